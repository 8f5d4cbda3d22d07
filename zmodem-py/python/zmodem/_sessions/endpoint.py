"""A session with no I/O of its own, and the delivery of its events."""

from __future__ import annotations

import collections
import contextlib
import dataclasses
import inspect
import logging
import os
import time
from collections.abc import Awaitable, Iterator
from typing import Callable, Literal

from .. import _native
from .._links.faults import Closed, Failed, fault_of
from .._traces.recorder import Recorder
from .._values.errors import public_errors
from .._values.events import Event, Offer, Progress
from .._values.options import Options, Reply
from .._values.results import Result
from .._values.text import decode_name
from .journal import Journal
from .preamble import Preamble

log = logging.getLogger("zmodem")

_OURS = ("progress", "observer", "trace", "pending", "encoding")
_REPLIES = ("continue", "skip", "cancel", "later")


def _native_options(options: Options) -> dict[str, object]:
    native: dict[str, object] = {
        name: value for name, value in options.items() if name not in _OURS
    }
    for name in ("max_bytes", "max_files"):
        # The core reads 0 as no limit, the opposite of what a spent quota means.
        if native.get(name) == 0:
            raise ValueError(f"{name} must be more than 0; leave it out for no limit")
    if native.get("challenge"):
        native["challenge"] = int.from_bytes(os.urandom(4), "little") or 1
    return native


class Endpoint:
    """All of a `Session` but the loops that run it over a link."""

    _answers: tuple[type[Event], ...] = ()
    """The events that wait for the observer's reply."""

    def __init__(
        self,
        create: Callable[[dict[str, object]], _native.Session],
        options: Options,
        journal: Journal | None = None,
    ) -> None:
        self._progress = options.get("progress")
        self._observer = options.get("observer")
        if not all(call is None or callable(call) for call in (self._progress, self._observer)):
            raise TypeError("progress and observer must be callable")
        if inspect.iscoroutinefunction(self._progress):
            raise TypeError("progress is never awaited: use an async observer")
        self._encoding = options.get("encoding") or "utf-8"
        try:
            decode_name(b"name", self._encoding)
        except LookupError as error:
            raise ValueError(str(error)) from None
        self._pending = bytes(memoryview(options.get("pending") or b""))
        with public_errors():
            self._native = create(_native_options(options))
        self._is_watched = bool(self._progress or self._observer)
        # Either callback may call `skip`.
        self._native.watch(self._is_watched, bool(self._observer), self._is_watched)
        self._journal = journal or Journal(self._encoding)
        self._recorder = Recorder(options.get("trace"))
        self._listen()
        self._undelivered: collections.deque[Event] = collections.deque()
        self._awaited: collections.deque[tuple[Event, Awaitable[Reply]]] = collections.deque()
        self._is_async = False
        self._offers_delivered = 0
        self._preamble = Preamble(options.get("protocol") not in (None, "zmodem"))
        self._unused = b""
        self._result: Result | None = None

    def feed(self, data: bytes, now: float | None = None) -> None:
        """Takes bytes from the peer. Those that follow the session's end become its leftover."""
        now = time.monotonic() if now is None else now
        self._feed(bytes(data), now)

    def take_output(self, size: int = 4096, now: float | None = None) -> bytes:
        """Runs the timers, and returns up to `size` bytes for the peer. A full line passes 0."""
        now = time.monotonic() if now is None else now
        if self._pending:
            self._feed(b"", now)
        self._recorder.set_clock(now)
        with self._cancelling_on_error():
            output = self._native.take_output(now, size)
        self._recorder.record(True, output)
        self._deliver()
        return output

    def take_signal(self) -> Literal["break", "purge"] | None:
        """What the line should do now, if it can: send a break, or drop its unsent output.

        Ask before each `take_output`, which forgets it.
        """
        signal: Literal["break", "purge"] | None = self._native.take_signal()
        return signal

    @property
    def deadline(self) -> float | None:
        """When to call `take_output` if nothing else happens first. It may have passed."""
        return self._native.deadline()

    @property
    def result(self) -> Result | None:
        """How the session ended; `None` while it runs."""
        if self._result is None and (ended := self._native.result()):
            self._collect()
            cause, leftover = ended
            error = cause and self._journal.error(cause)
            self._recorder.close()
            log.info("session ended: %s", error or "ok")
            preamble = self._preamble.text(leftover + self._unused)
            self._result = Result(
                tuple(self._journal.files), leftover, error, preamble, self._journal.unlisted
            )
        if self._result and self._unused:
            leftover = self._result.leftover + self._unused
            self._unused = b""
            self._result = dataclasses.replace(self._result, leftover=leftover)
        if self._result and self._result.error:
            self._result.error.result = dataclasses.replace(self._result)
        return self._result

    def skip(self) -> None:
        """Skips the current file, if it is not too late."""
        self._native.skip(self._offers_delivered)

    def cancel(self) -> None:
        """Tells the peer to stop, then swallows what it had sent. A second call ends that."""
        self._native.cancel()

    def reply(self, reply: Reply) -> None:
        """Answers the event for which the observer returned "later"."""
        self._native.reply("continue" if reply is None else reply)

    def disconnect(self, cause: OSError | None = None) -> None:
        """Ends the session at once: the line has closed, or has failed with `cause`."""
        self._journal.line_fault = None if cause is None else fault_of(cause)
        self._native.disconnect(None if cause is None else str(cause))
        self._deliver()

    def _lose_line(self, fault: Closed | Failed) -> None:
        self._journal.line_fault = fault
        self._native.disconnect(None if isinstance(fault, Closed) else str(fault))
        self._deliver()

    def _listen(self) -> None:
        """Has the core tell of its decisions, if a trace or the log will take them."""
        self._native.listen(self._recorder.listener())

    def _only_look_on(self) -> None:
        """For callbacks that neither answer nor skip. No event and no file then waits for them."""
        self._answers = ()
        self._native.watch(self._is_watched, False, False)

    def _take_leftover(self) -> bytes:
        """Takes the leftover out of the result, for a link that can have it back."""
        result = self.result
        if result is None:
            return b""
        self._result = dataclasses.replace(result, leftover=b"")
        return result.leftover

    def _feed(self, data: bytes, now: float) -> None:
        data = self._pending + data
        self._pending = b""
        self._recorder.set_clock(now)
        self._recorder.record(False, data)
        self._preamble.add(data)
        used = 0
        # The native session stops wherever the observer may have to answer first.
        while True:
            with self._cancelling_on_error():
                count, has_ended = self._native.feed(now, data, used)
            used += count
            if has_ended:
                self._unused += data[used:]
            self._deliver()
            if has_ended or used == len(data):
                return

    def _collect(self) -> None:
        for name, fields in self._native.take_events():
            self._undelivered.append(self._journal.event(name, fields or {}))

    def _deliver(self) -> None:
        """Runs the callbacks. One that raises cancels the session, and none is called again."""
        self._collect()
        with self._cancelling_on_error():
            while self._undelivered:
                self._deliver_one(self._undelivered.popleft())
                if not self._undelivered:
                    self._collect()
            self._send_queued()

    @contextlib.contextmanager
    def _cancelling_on_error(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self._abandon()
            raise

    def _deliver_one(self, event: Event) -> None:
        self._offers_delivered += isinstance(event, Offer)
        if self._progress and isinstance(event, Progress):
            self._progress(event)
        if not self._observer:
            return
        reply = self._observer(event)
        if not inspect.isawaitable(reply):
            self._obey(event, reply)
        elif self._is_async:
            self._awaited.append((event, reply))
        else:
            _discard(reply)
            raise TypeError("an async observer needs run_async, send_async or receive_async")

    def _obey(self, event: Event, reply: Reply) -> None:
        if isinstance(reply, str) and reply not in _REPLIES:
            raise ValueError(f"{reply!r} is not one of {', '.join(_REPLIES)}")
        if reply == "cancel":
            self.cancel()
        elif reply == "later":
            pass
        elif isinstance(event, self._answers):
            if isinstance(reply, bool) or (isinstance(event, Offer) and isinstance(reply, int)):
                raise TypeError(f"{reply!r} is no reply to {type(event).__name__}")
            try:
                self.reply(reply)
            except RuntimeError:
                log.debug("a reply came after its event had lapsed")
        elif reply == "skip":
            self.skip()

    def _abandon(self) -> None:
        """Cancels the session on behalf of an exception that is on its way to the caller."""
        if not self._abandoned:
            self._abandoned = True
            self._progress = self._observer = None
            while self._awaited:
                _discard(self._awaited.pop()[1])
            self.cancel()

    _abandoned = False

    def _send_queued(self) -> None:
        """Passes on whatever waited for the session to be ready."""


def _discard(awaitable: Awaitable[Reply]) -> None:
    if inspect.iscoroutine(awaitable):
        awaitable.close()
