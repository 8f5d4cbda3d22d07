"""Records a session in a trace and in the log."""

from __future__ import annotations

import logging
import os
import time
from typing import IO, Callable

from .._values.errors import FileError
from .._values.options import TraceTarget
from .._values.text import printable
from ..wire import Decoder
from .format import FIRST_LINE
from .frames import worth_showing

log = logging.getLogger("zmodem.wire")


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
        self._decoders = (Decoder(), Decoder()) if log.isEnabledFor(logging.DEBUG) else None

    def share(self, outer: Recorder) -> None:
        """Without a trace of its own, this session goes into that of the one around it."""
        if self._target is None:
            self._outer = outer

    def open(self) -> None:
        """Starts the trace, so that a bad path is known before any byte is sent."""
        if self._file or self._target is None:
            return
        if isinstance(self._target, (str, os.PathLike)):
            try:
                self._file = open(self._target, "w", encoding="ascii")  # noqa: SIM115
            except OSError as cause:
                error = FileError(f"cannot write the trace: {printable(str(cause))}")
                error.os_error = cause.errno
                raise error from cause
        else:
            self._file = self._target
        self._file.write(FIRST_LINE + "\n")

    def tap(self) -> Callable[[bool, bytes], None] | None:
        """What to call with each read and write, if anything."""
        if self._outer:
            return self._outer.tap()
        return self.record if self._file or self._decoders else None

    def record(self, outgoing: bool, data: bytes, now: float | None = None) -> None:
        """Notes bytes that went out or came in."""
        if self._outer:
            return self._outer.record(outgoing, data, now)
        arrow = ">" if outgoing else "<"
        if self._decoders:
            for token in worth_showing(self._decoders[outgoing].feed(data)):
                log.debug("%s %s", arrow, token)
        self.open()
        if self._file and data:
            now = time.monotonic() if now is None else now
            self._origin = now if self._origin is None else self._origin
            self._file.write(f"{max(0, now - self._origin):.6f} {arrow} {data.hex()}\n")
            # A trace matters most when the program has to be killed.
            self._file.flush()

    def close(self) -> None:
        """Ends the trace. A file that the caller opened stays open."""
        if self._file and self._file is not self._target:
            self._file.close()
        self._file = self._target = None
