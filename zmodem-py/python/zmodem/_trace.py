"""Traces: recording them, and reading them or a raw capture as frames."""

from __future__ import annotations

import collections
import itertools
import logging
import os
import re
import time
from collections.abc import Iterable, Iterator
from typing import IO, Callable

from ._errors import FileError
from ._options import TraceTarget
from ._text import printable
from .wire import Damaged, Decoder, Header, Noise, Token

log = logging.getLogger("zmodem.wire")

_MAGIC = "zmodem-trace "
_FIRST_LINE = _MAGIC + "1"
_RECORD = re.compile(rb"(\d+\.\d+) ([<>]) ([0-9a-f]+)")
# What the line adds around frames: the ends of hex headers, and flow control.
_FILLER = b"\r\n\x8a\x8d\x11\x13\x91\x93"

# A time, a direction and bytes; a raw capture has only the bytes.
Record = tuple[str, str, bytes]


def worth_showing(tokens: Iterable[Token]) -> Iterator[Token]:
    """Leaves out the noise that is only the trailer of a frame or of a cancel."""
    for token in tokens:
        if not isinstance(token, Noise):
            yield token
        elif token.raw.strip(_FILLER + b"\x18\x08"):
            yield Noise(token.raw.lstrip(_FILLER))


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
        self._file.write(_FIRST_LINE + "\n")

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


def _records(capture: IO[bytes]) -> Iterator[Record]:
    start = capture.readline(len(_FIRST_LINE) + 16)
    if not start.startswith(_MAGIC.encode()):
        read = getattr(capture, "read1", capture.read)
        rest = iter(lambda: read(1 << 16), b"")
        yield from (("", "", data) for data in itertools.chain([start], rest))
        return
    for number, whole_line in enumerate(itertools.chain([start], capture), 1):
        line = whole_line.strip()
        if line.startswith(_MAGIC.encode()):
            if line != _FIRST_LINE.encode():
                raise ValueError(f'this version cannot read "{printable(line)}"')
        elif (record := _RECORD.fullmatch(line)) and len(record[3]) % 2 == 0:
            yield record[1].decode(), record[2].decode(), bytes.fromhex(record[3].decode())
        elif line and not line.startswith(b"#"):
            raise ValueError(f"line {number} is not a record of a trace")


def _tokens(
    records: Iterable[Record], decoders: dict[str, Decoder]
) -> Iterator[tuple[str, str, Token]]:
    """Each token with its time or place, and its direction, which names its decoder."""
    position = 0
    for seconds, arrow, data in records:
        for token in decoders[arrow].feed(data):
            lead = len(token.raw) - len(token.raw.lstrip(_FILLER))
            label = f"{float(seconds):.3f}" if seconds else str(position + lead)
            position += len(token.raw)
            yield label, arrow, token


def _joined(tokens: Iterable[tuple[str, str, Token]]) -> Iterator[tuple[str, str, Token]]:
    """Joins the noise that reads happened to split."""
    for (arrow, is_noise), run in itertools.groupby(
        tokens, lambda item: (item[1], isinstance(item[2], Noise))
    ):
        if is_noise:
            labels, _, pieces = zip(*run)
            joined = Noise(b"".join(piece.raw for piece in pieces))
            yield from ((labels[0], arrow, token) for token in worth_showing([joined]))
        else:
            yield from run


def explain(capture: IO[bytes]) -> Iterator[str]:
    """The lines that show a trace or a raw capture, and then a summary."""
    headers = errors = 0
    decoders: dict[str, Decoder] = collections.defaultdict(Decoder)
    for label, arrow, token in _joined(_tokens(_records(capture), decoders)):
        headers += isinstance(token, Header)
        errors += isinstance(token, Damaged)
        yield f"{label:>9} {arrow or ' '} {token}"
    for arrow, decoder in decoders.items():
        if decoder.in_frame:
            yield f"{'':>9} {arrow or ' '} !! the capture ends within a frame"
    yield f"{headers} headers, {errors} damaged"
