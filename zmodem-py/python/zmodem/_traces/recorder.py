"""Records a session in a trace and in the log."""

from __future__ import annotations

import logging
import os
import time
from typing import IO, Callable

from .._values.errors import FileError
from .._values.options import TraceTarget
from .._values.text import printable
from .format import FIRST_LINE
from .transcript import Transcript

wire_log = logging.getLogger("zmodem.wire")
decision_log = logging.getLogger("zmodem.decisions")


def create(path: str | os.PathLike[str]) -> IO[str]:
    """Opens an empty file for a trace."""
    try:
        return open(path, "w", encoding="ascii")
    except OSError as cause:
        error = FileError(f"cannot write the trace: {printable(str(cause))}")
        error.os_error = cause.errno
        raise error from cause


class Recorder:
    """Writes what crosses the line to a trace, and to the log if that is at debug level."""

    def __init__(self, target: TraceTarget) -> None:
        if not (
            target is None or isinstance(target, (str, os.PathLike)) or hasattr(target, "write")
        ):
            raise TypeError("trace is a path or a text file")
        self._target = target
        self._file: IO[str] | None = None
        self._origin: float | None = None
        self._outer: Recorder | None = None
        self._now: float | None = None
        self._transcript = Transcript() if wire_log.isEnabledFor(logging.DEBUG) else None

    def share(self, outer: Recorder) -> None:
        """Without a trace of its own, this session goes into that of the one around it."""
        if self._target is None:
            self._outer = outer

    def open(self) -> None:
        """Starts the trace, so that a bad path is known before any byte is sent."""
        if self._file or self._target is None:
            return
        target = self._target
        self._file = create(target) if isinstance(target, (str, os.PathLike)) else target
        self._file.write(FIRST_LINE + "\n")

    def tap(self) -> Callable[[bool, bytes], None] | None:
        """What to call with each read and write as it happens, if anything."""
        self._now = None
        if self._outer:
            return self._outer.tap()
        return self.record if self._file or self._transcript else None

    def listener(self) -> Callable[[str], None] | None:
        """What to call with each of the core's decisions, if anything."""
        if self._outer:
            return self._outer.listener()
        is_wanted = self._target is not None or decision_log.isEnabledFor(logging.DEBUG)
        return self._decide if is_wanted else None

    def set_clock(self, now: float) -> None:
        """Gives the time of what follows, for a session on its caller's clock."""
        self._now = now

    def record(self, outgoing: bool, data: bytes) -> None:
        """Notes bytes that went out or came in."""
        if self._outer:
            return self._outer.record(outgoing, data)
        arrow = ">" if outgoing else "<"
        if self._transcript:
            for entry in (*self._transcript.add("", arrow, data), *self._transcript.flush()):
                wire_log.debug("%s %s", entry.arrow, entry.text)
        self.open()
        if self._file and data:
            self._write(self._file, "", f"{arrow} {data.hex()}")

    def _decide(self, text: str) -> None:
        decision_log.debug("%s", text)
        self.open()
        if self._file:
            self._write(self._file, "# ", f"! {text.encode('ascii', 'backslashreplace').decode()}")

    def _write(self, file: IO[str], before: str, after: str) -> None:
        now = time.monotonic() if self._now is None else self._now
        self._origin = now if self._origin is None else self._origin
        file.write(f"{before}{max(0, now - self._origin):.6f} {after}\n")
        # A trace matters most when the program has to be killed.
        file.flush()

    def close(self) -> None:
        """Ends the trace. A file that the caller opened stays open."""
        if self._file and self._file is not self._target:
            self._file.close()
        self._file = self._target = None
