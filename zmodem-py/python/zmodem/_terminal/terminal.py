"""The far end's bytes go in, and text for the screen comes out."""

from __future__ import annotations

import collections
import contextlib
import dataclasses
import functools
import time
from typing import TYPE_CHECKING, Callable, Literal, Union

from .. import _native
from .._sessions.files import Files, PathName
from .._sessions.roles import Receiver, Sender
from .._values.errors import error_from
from .._values.options import Options
from .._values.results import Result

if TYPE_CHECKING:
    from typing_extensions import Unpack

Question = Union[Literal["download"], Literal["upload"]]


class Terminal:
    """Shows a far end's text, and runs the transfers that it starts. It does no I/O of its own.

    `feed` it what arrives. After that and every other call, whenever the line has room, and at the
    `deadline`, call `take_output`. These callbacks run within its calls, and may use it:

    - `show(text)` gets the bytes for the screen.
    - `ask(question)` gets "download" when the far end runs `sz`, and "upload" when it runs `rz`.
      Answer then or later, with `receive`, `send`, `cancel` or `dismiss`; nothing is sent before.
      `None` withdraws the question: the far end gave up, or its header was only part of a text.
    - `ended(result)` gets the `Result` of a transfer, also of one that either side refused. The
      text that follows the transfer is shown next.

    After a cancel or a failure no file data is shown. If the far end's prompt was lost among the
    data, the terminal types Ctrl-C to get another.

    Use it from one thread at a time. Times are seconds of `time.monotonic()`, unless every call
    is given a `now` from another clock.
    """

    def __init__(
        self,
        show: Callable[[bytes], object],
        *,
        ask: Callable[[Question | None], object] | None = None,
        ended: Callable[[Result], object] | None = None,
    ) -> None:
        if not callable(show) or not all(call is None or callable(call) for call in (ask, ended)):
            raise TypeError("show, ask and ended must be callable")
        self._show = show
        self._ask = ask
        self._ended = ended
        self._native = _native.Terminal()
        self._session: Sender | Receiver | None = None
        # What a callback's exception holds up is delivered by the next call.
        self._undelivered: collections.deque[Callable[[], object]] = collections.deque()

    @property
    def state(self) -> Literal["text", "download", "upload", "transfer"]:
        """What it does or asks. Only in "text" should the user's keys go to the far end."""
        state: Literal["text", "download", "upload", "transfer"] = self._native.state()
        return state

    def feed(self, data: bytes, now: float | None = None) -> None:
        """Takes bytes from the far end, split anywhere."""
        now = time.monotonic() if now is None else now
        self._record(False, self._native.pending() + data, now)
        with self._cancelling_on_error():
            self._native.feed(self._running, now, bytes(data))
        self._deliver()

    def take_output(self, size: int = 4096, now: float | None = None) -> bytes:
        """Runs the timers, and returns up to `size` bytes for the far end. A full line passes 0."""
        now = time.monotonic() if now is None else now
        self._record(False, self._native.pending(), now)
        with self._cancelling_on_error():
            output = self._native.take_output(self._running, now, size)
        self._record(True, output, now)
        self._deliver()
        return output

    def take_signal(self) -> Literal["break", "purge"] | None:
        """As `Session.take_signal`."""
        signal: Literal["break", "purge"] | None = self._native.take_signal(self._running)
        return signal

    @property
    def deadline(self) -> float | None:
        """When to call `take_output` if nothing else happens first. It may have passed."""
        return 0.0 if self._undelivered else self._native.deadline(self._running)

    def receive(self, directory: PathName | None = None, **options: Unpack[Options]) -> Receiver:
        """Answers a download, as `zmodem.receive` would. After an error the question stands."""
        receiver = Receiver(directory, **options)
        self._start(receiver)
        return receiver

    def send(self, files: Files, **options: Unpack[Options]) -> Sender:
        """Answers an upload, as `zmodem.send` would. After an error the question stands."""
        sender = Sender(files, **options)
        self._start(sender)
        return sender

    def dismiss(self) -> None:
        """Answers that the header was only text, as in a log that is shown. Nothing is sent."""
        self._native.dismiss()
        self._deliver()

    def cancel(self) -> None:
        """Refuses the transfer that is asked about, or cancels the one that runs, if any."""
        self._native.cancel(self._running)
        self._deliver()

    def disconnect(self, cause: OSError | None = None) -> None:
        """The line has closed, or failed with `cause`. All that was held back is shown."""
        self._native.disconnect(self._running, None if cause is None else str(cause))
        self._deliver()

    @property
    def _running(self) -> _native.Session | None:
        return self._session._native if self._session else None

    def _cancelling_on_error(self) -> contextlib.AbstractContextManager[None]:
        return self._session._cancelling_on_error() if self._session else contextlib.nullcontext()

    def _start(self, session: Sender | Receiver) -> None:
        if session._pending:
            raise ValueError("pending is not for a Terminal, which has the far end's bytes itself")
        session._recorder.open()
        try:
            self._native.accept(session._native)
        except RuntimeError:
            session._recorder.close()
            raise
        self._session = session

    def _record(self, outgoing: bool, data: bytes, now: float) -> None:
        if self._session:
            self._session._recorder.set_clock(now)
            self._session._recorder.record(outgoing, data)

    def _deliver(self) -> None:
        """Runs the session's callbacks, and then those for what followed its end."""
        session = self._session
        for kind, detail in self._native.take_notices():
            if kind == "text":
                self._undelivered.append(functools.partial(self._show, detail))
            elif kind == "ask" and self._ask:
                self._undelivered.append(functools.partial(self._ask, detail))
            elif kind == "end":
                result = self._session and self._session.result
                result = result or Result(error=error_from(*detail))
                self._session = None
                if self._ended:
                    result = dataclasses.replace(result, leftover=b"")
                    self._undelivered.append(functools.partial(self._ended, result))
        if session:
            session._deliver()
        while self._undelivered:
            self._undelivered.popleft()()
