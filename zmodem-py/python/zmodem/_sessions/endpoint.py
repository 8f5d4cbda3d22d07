"""A session with no I/O of its own, and the delivery of its events."""

from __future__ import annotations

import collections
import dataclasses
import inspect
import logging
import os
import time
from collections.abc import Awaitable
from pathlib import Path
from typing import Any, Callable, Literal

from .. import _native
from .._traces.recorder import Recorder
from .._values import events
from .._values.errors import error_from, public_errors
from .._values.events import Event, Offer, Progress
from .._values.file_info import FileInfo
from .._values.options import Options, Reply
from .._values.results import Finished, Result
from .._values.text import decode_name, printable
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
    _directory: Path | None = None

    def __init__(
        self, create: Callable[[dict[str, object]], _native.Session], options: Options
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
        self._native.watch(bool(self._progress or self._observer), bool(self._observer))
        self._recorder = Recorder(options.get("trace"))
        self._undelivered: collections.deque[Event] = collections.deque()
        self._awaited: collections.deque[tuple[Event, Awaitable[Reply]]] = collections.deque()
        self._is_async = False
        self._files: list[Finished] = []
        self._offer: Offer | None = None
        self._offers_delivered = 0
        self._preamble = Preamble(options.get("protocol") not in (None, "zmodem"))
        self._unused = b""
        self._result: Result | None = None

    def feed(self, data: bytes, now: float | None = None) -> None:
        """Takes bytes from the peer. Those that follow the session's end become its leftover."""
        now = time.monotonic() if now is None else now
        self._recorder.record(False, bytes(data), now)
        self._feed(bytes(data), now)

    def take_output(self, size: int = 4096, now: float | None = None) -> bytes:
        """Runs the timers, and returns up to `size` bytes for the peer. A full line passes 0."""
        now = time.monotonic() if now is None else now
        if self._pending:
            self._feed(b"", now)
        output = self._native.take_output(now, size)
        self._recorder.record(True, output, now)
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
            error = error_from(*cause) if cause else None
            self._recorder.close()
            log.info("session ended: %s", error or "ok")
            preamble = self._preamble.text(leftover + self._unused)
            self._result = Result(tuple(self._files), leftover, error, preamble)
        if self._result and self._unused:
            leftover, self._unused = self._result.leftover + self._unused, b""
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
        self._native.disconnect(None if cause is None else str(cause))
        self._deliver()

    def _take_leftover(self) -> bytes:
        """Takes the leftover out of the result, for a link that can have it back."""
        result = self.result
        if result is None:
            return b""
        self._result = dataclasses.replace(result, leftover=b"")
        return result.leftover

    def _feed(self, data: bytes, now: float) -> None:
        pending, self._pending = self._pending, b""
        self._recorder.record(False, pending, now)
        data = pending + data
        self._preamble.add(data)
        self._unused += data[self._native.feed(now, data) :]
        self._deliver()

    def _collect(self) -> None:
        for name, fields in self._native.take_events():
            event = self._event(name, fields or {})
            if not isinstance(event, (Progress, Finished)):
                log.debug("%r", event)
            self._undelivered.append(event)

    def _name_of(self, raw: bytes) -> str:
        return decode_name(raw, self._encoding)

    def _event(self, name: str, fields: dict[str, Any]) -> Event:
        if name == "Offer":
            info = FileInfo(**fields.pop("info"))
            self._offer = Offer(self._name_of(info.name), info, **fields)
            return self._offer
        if self._offer and name == "Progress":
            return Progress(self._offer.name, **fields)
        if self._offer and name == "Finished":
            return self._finished(self._offer, fields)
        event: Event = getattr(events, name)(**fields)
        return event

    def _finished(self, offer: Offer, fields: dict[str, Any]) -> Finished:
        skipped, cause, stored_as = fields["skip_reason"], fields["error"], fields["stored_as"]
        fields["outcome"] = "failed" if cause else "skipped" if skipped else "done"
        fields["error"] = cause and error_from(*cause)
        fields["stored_as"] = self._directory and stored_as and self._directory / stored_as.decode()
        file = Finished(offer.name, offer.info, **fields)
        if log.isEnabledFor(logging.INFO):
            detail = file.error or skipped or f"{file.bytes} bytes, {file.retries} retries"
            log.info("%s: %s (%s)", printable(file.name), file.outcome, detail)
        self._files.append(file)
        return file

    def _deliver(self) -> None:
        """Runs the callbacks. One that raises cancels the session, and none is called again."""
        self._collect()
        try:
            while self._undelivered:
                self._deliver_one(self._undelivered.popleft())
                if not self._undelivered:
                    self._collect()
            self._send_queued()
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
