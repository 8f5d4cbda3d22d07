"""Copies as text, in checked pieces, with a loop that runs on the board.

To put, we type a piece as comment lines and then ask `#=CHECK N`. The loop stores the piece if the
check is right, and answers with the number of pieces that it has. To get, we ask `#=FIRST+COUNT`,
twice over in one line, and the loop prints those lines of the encoded file with their check.

Pieces grow while they arrive whole, and shrink when they do not.
"""

from __future__ import annotations

import base64
import binascii
import re
import time
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import IO, Callable

from .._values.errors import TimedOutError
from . import reader, scripts
from .board import Reply, ended
from .checksums import check_of
from .copying import Copy, MethodFailed, Place, chunks_of

_GZIP = 16 + zlib.MAX_WBITS
_LINE = 76
_PIECE = r"zm\{(?P<text>(?P<first>\d+):(?P<lines>[^{}]*))\}(?P<check>[-\w]+);zm="
_FIRST_LINES = 32
_MOST_LINES = 192
_UNPACKED = 64 << 10
_ESCAPES = [bytes([byte]) if bytes([byte]).isalnum() else b"\\%03o" % byte for byte in range(256)]


@dataclass(frozen=True)
class Encoding:
    """How a file is typed."""

    name: str
    bytes_per_line: int
    encode: Callable[[bytes], bytes]
    code: str
    """Decodes the piece on the board."""


@dataclass(frozen=True)
class Dump:
    """How the board prints a file."""

    name: str
    decode_line: Callable[[bytes], bytes]
    code: str


def _escape(data: bytes) -> bytes:
    return b"".join(_ESCAPES[byte] for byte in data)


def _from_od(line: bytes) -> bytes:
    return bytes(int(word, 8) for word in line.split()[1:])


PUT_BASE64 = Encoding("base64", 57, base64.b64encode, scripts.DECODE_BASE64)
PUT_PRINTF = Encoding("printf", 24, _escape, scripts.DECODE_PRINTF)
GET_BASE64 = Dump("base64", binascii.a2b_base64, "base64")
GET_OD = Dump("od", _from_od, "od -v -b")


class _Loop:
    """A loop on the board, and the size of its next piece."""

    def __init__(self, copy: Copy, script: str, *arguments: str) -> None:
        self.lines = _FIRST_LINES
        self._copy = copy
        self._console = copy.board.console
        self._tag = copy.board.start(script, *arguments)
        self._give_up = time.monotonic() + self._console.timeout
        self._whole_in_a_row = 0
        # If this is lost, the first question finds the loop just as well.
        ready = f"{self._tag}<.*zm=0=0=|{ended(self._tag)}"
        self._console.expect(ready, next(self._console.pace.waits(0)))

    def ask(self, lines: bytes, question: str, size: int = 0) -> int | None:
        """The loop's answer, or `None` if it has ended."""
        if self._console.find(ended(self._tag)):
            return None
        self._console.forget()
        try:
            return reader.ask(self._console, lines, question, ended(self._tag), size)
        except reader.LostContact:
            raise MethodFailed("the board stopped answering") from None

    def whole(self) -> None:
        self._give_up = time.monotonic() + self._console.timeout
        self._whole_in_a_row += 1
        if self._whole_in_a_row >= 2 or not self._copy.retries:
            self._whole_in_a_row = 0
            self.lines = min(2 * self.lines, _MOST_LINES)

    def damaged(self) -> None:
        if time.monotonic() >= self._give_up:
            raise TimedOutError("timed out: no piece of the file arrives whole")
        self._copy.retries += 1
        self._whole_in_a_row = 0
        self.lines = max(1, self.lines // 2)

    def finish(self) -> Reply:
        for _, wait in zip(range(8), self._console.pace.waits(0)):
            if self._console.find(ended(self._tag)):
                break
            self._console.type(b"#\n" + reader.QUIT)
            self._console.expect(ended(self._tag), wait)
        return self._copy.board.finish(self._tag, self._copy.extra_seconds)


def _packed(chunks: Iterable[bytes], use_gzip: bool) -> Iterator[tuple[int, bytes]]:
    """The bytes to send, each with the count of the file's own that they stand for."""
    packer = zlib.compressobj(wbits=_GZIP)
    for chunk in chunks:
        packed = packer.compress(chunk) + packer.flush(zlib.Z_SYNC_FLUSH) if use_gzip else chunk
        yield len(chunk), packed
    if use_gzip:
        yield 0, packer.flush()


def put(copy: Copy, encoding: Encoding, use_gzip: bool, source: IO[bytes], temporary: str) -> Reply:
    """Fills the temporary file, and returns how the board's loop ended."""
    pace = copy.board.console.pace
    unpack = "gzip -d" if use_gzip else ""
    arguments = (copy.place.folder, temporary, copy.checksum_code, encoding.code, unpack)
    loop = _Loop(copy, scripts.TAKE_PIECES, *arguments)
    step = encoding.bytes_per_line
    chunks = _packed(chunks_of(source), use_gzip)
    waiting = b""
    # The count of the file's own bytes that `waiting` stands for, and of those before it.
    owed = 0
    done = 0
    stored = 0
    while True:
        while len(waiting) < loop.lines * step and (chunk := next(chunks, None)):
            owed += chunk[0]
            waiting += chunk[1]
        piece = waiting[: loop.lines * step]
        if not piece:
            break
        lines = [encoding.encode(piece[at : at + step]) for at in range(0, len(piece), step)]
        check = check_of(b"".join(lines), copy.checksum)
        count = loop.ask(b"".join(b"# %s\n" % line for line in lines), f"#={check}")
        if count is None:
            break
        if count != stored + 1:
            if len(lines) == 1:
                pace.damaged()
            loop.damaged()
            continue
        pace.intact()
        loop.whole()
        stored += 1
        share = owed * len(piece) // len(waiting)
        owed -= share
        done += share
        waiting = waiting[len(piece) :]
        copy.report(done, done)
    reply = loop.finish()
    if waiting and not reply.status:
        raise MethodFailed("the board stopped taking the file")
    return reply


def get(copy: Copy, dump: Dump, use_gzip: bool, place: Place) -> Iterator[bytes]:
    """The file's content."""
    code = f"gzip|{dump.code}" if use_gzip else dump.code
    arguments = (place.folder, place.name, copy.checksum_code, code, str(2 * _MOST_LINES))
    loop = _Loop(copy, scripts.GIVE_PIECES, *arguments)
    try:
        pieces = (b"".join(map(dump.decode_line, lines)) for lines in _lines(copy, loop))
        yield from _unpacked(pieces) if use_gzip else pieces
    except (ValueError, zlib.error):
        raise MethodFailed(f"{dump.name} printed something else than the file") from None
    reply = loop.finish()
    if reply.status or reply.text:
        raise MethodFailed(f"{dump.name} failed: {reply.quoted()}")


def _lines(copy: Copy, loop: _Loop) -> Iterator[list[bytes]]:
    first = 0
    while True:
        wanted = loop.lines
        request = f"{first}+{wanted}"
        if loop.ask(b"", f"#={request}/{request}", wanted * _LINE) is None:
            raise MethodFailed(f"the board stopped sending: {loop.finish().quoted()}")
        piece = copy.board.console.find(_PIECE)
        is_whole = piece and piece["check"].decode() == check_of(piece["text"], copy.checksum)
        if not (piece and is_whole and int(piece["first"]) == first):
            loop.damaged()
            continue
        loop.whole()
        lines = re.findall(rb"([^,]*),", piece["lines"])
        yield lines
        if len(lines) < wanted:
            return
        first += wanted


def _unpacked(pieces: Iterable[bytes]) -> Iterator[bytes]:
    unpacker = zlib.decompressobj(_GZIP)
    for piece in pieces:
        while data := unpacker.decompress(piece, _UNPACKED):
            yield data
            piece = unpacker.unconsumed_tail
    if not unpacker.eof:
        raise zlib.error
