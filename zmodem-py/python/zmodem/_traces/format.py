"""The text of a trace, as docs/traces.md specifies it."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from typing import IO, NamedTuple

from .._values.text import printable

_MAGIC = b"zmodem-trace "
FIRST_LINE = "zmodem-trace 1"
DECISION = "!"

_BYTES = re.compile(rb"(\d+\.\d+) ([<>]) ([0-9a-f]+)")
_DECISION = re.compile(rb"# (\d+\.\d+) ! (.*)")
# The most of a capture that is held at once.
_PIECE = 1 << 16


class Record(NamedTuple):
    """Bytes that crossed the line, or the text of a decision. A raw capture has only the bytes."""

    seconds: float | None
    arrow: str
    data: bytes


def records(capture: IO[bytes]) -> Iterator[Record]:
    """The records of a trace, or the pieces of a raw capture. A long one comes in pieces."""
    start = capture.readline(len(FIRST_LINE) + 16)
    if not start.startswith(_MAGIC):
        read = getattr(capture, "read1", capture.read)
        rest = iter(lambda: read(_PIECE), b"")
        yield from (Record(None, "", data) for data in itertools.chain([start], rest))
        return
    lines = itertools.chain([start], iter(lambda: capture.readline(_PIECE), b""))
    for number, first_piece in enumerate(lines, 1):
        line = first_piece.strip()
        more = _rest_of_line(first_piece, capture)
        if line.startswith(_MAGIC):
            if line != FIRST_LINE.encode():
                raise ValueError(f'this version cannot read "{printable(line)}"')
        elif found := _BYTES.fullmatch(line):
            for data in _decoded(itertools.chain([found[3]], more), number):
                yield Record(float(found[1]), found[2].decode(), data)
        elif found := _DECISION.fullmatch(line):
            yield Record(float(found[1]), DECISION, found[2])
        elif line and not line.startswith(b"#"):
            raise _no_record(number)
        for _ in more:
            pass


def _rest_of_line(piece: bytes, capture: IO[bytes]) -> Iterator[bytes]:
    while len(piece) == _PIECE and not piece.endswith(b"\n"):
        piece = capture.readline(_PIECE)
        yield piece.rstrip()


def _decoded(pieces: Iterator[bytes], number: int) -> Iterator[bytes]:
    odd_digit = b""
    for piece in pieces:
        digits = odd_digit + piece
        even = len(digits) - len(digits) % 2
        odd_digit = digits[even:]
        try:
            data = bytes.fromhex(digits[:even].decode())
        except ValueError:
            raise _no_record(number) from None
        yield data
    if odd_digit:
        raise _no_record(number)


def _no_record(number: int) -> ValueError:
    return ValueError(f"line {number} is not a record of a trace")
