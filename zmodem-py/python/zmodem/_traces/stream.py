"""What a numbered stream says about files: their offers, data, ends and verdicts."""

from __future__ import annotations

import zlib
from collections.abc import Iterator

from ..wire import FrameType, Header, Subpacket, Token, _describe, _numbered

_HEAD = 3
_FLAGS = 4
# Four times the room of a receiver. A capture that lacks a piece ends the reading here.
_MOST_AHEAD = 1 << 20
_INFLATE_STEP = 1 << 16


class _Stream:
    """Puts the subpackets of one stream in order, and reads its records."""

    def __init__(self, tag: int, offset: int | None) -> None:
        self.first_tag = tag
        self.undecided_tag = tag
        self._tag = tag
        # That of the first file is known only to someone who saw the other direction.
        self._offset = offset
        # From the start of the next record: the bytes, and a 1 for each that has come.
        self._start = 0
        self._bytes = bytearray()
        self._has_come = bytearray()
        self._inflater = zlib.decompressobj(-zlib.MAX_WBITS)

    def add(self, subpacket: bytes) -> Iterator[str]:
        """A line for each record that this subpacket completes."""
        data = subpacket[_numbered.POSITION_SIZE :]
        half = _numbered.POSITIONS // 2
        place = (_numbered.position_of(subpacket) - self._start + half) % (2 * half) - half
        if place < 0:
            data = data[-place:]
            place = 0
        end = place + len(data)
        if not data or end > _MOST_AHEAD:
            return
        for held, new in ((self._bytes, data), (self._has_come, b"\1" * len(data))):
            held.extend(bytes(max(0, end - len(held))))
            held[place:end] = new
        while record := self._take_record():
            yield self._describe(record[:1], record[_HEAD:])

    def _take_record(self) -> bytes:
        size = _HEAD + int.from_bytes(self._bytes[1:_HEAD], "little")
        if size > len(self._bytes) or self._has_come.find(0, 0, size) >= 0:
            return b""
        record = bytes(self._bytes[:size])
        del self._bytes[:size], self._has_come[:size]
        self._start += size
        return record

    def _describe(self, kind: bytes, body: bytes) -> str:
        if kind == b"D":
            return self._data(len(body))
        if kind == b"Z":
            try:
                return f"{self._data(self._inflated_size(body))}, deflated to {len(body)}"
            except zlib.error:
                return "!! a record that cannot be inflated"
        if kind == b"E":
            return f"tag {self._tag} ends at {int.from_bytes(body[:8], 'little')}"
        if kind == b"S":
            return f"tag {self._tag} is left unfinished"
        if kind == b"F":
            self._tag = (self._tag + 1) % 256
            self._offset = 0
            return f"tag {self._tag} is {_describe.file(body[_FLAGS:])}"
        return f"!! a record of unknown kind {kind.hex()}"

    def _data(self, size: int) -> str:
        text = f"tag {self._tag} has {size} bytes"
        if self._offset is None:
            return text
        self._offset += size
        return f"{text} at {self._offset - size}"

    def _inflated_size(self, body: bytes) -> int:
        size = 0
        while data := self._inflater.decompress(body, _INFLATE_STEP):
            size += len(data)
            body = self._inflater.unconsumed_tail
        return size


class StreamReader:
    """Follows the tokens of both directions."""

    def __init__(self) -> None:
        self._stream: _Stream | None = None
        self._accepted_at: dict[int, int] = {}

    def lines(self, token: Token) -> Iterator[str]:
        """What `token` adds to the story of the files."""
        if isinstance(token, Header):
            yield from self._header(token)
        elif isinstance(token, Subpacket) and token.kind == FrameType.ZSEQ and self._stream:
            yield from self._stream.add(token.data)

    def _header(self, header: Header) -> Iterator[str]:
        stream = self._stream
        if header.kind == FrameType.ZFILE:
            self._stream = None
        elif header.kind == FrameType.ZRPOS and header.length == _describe.EXTENDED:
            self._accepted_at[_describe.tag_of(header.value)] = header.offset
        elif header.kind in (FrameType.ZSEQ, FrameType.ZGOT):
            tag = header.value & 0xFF
            if stream is None or stream.first_tag != tag:
                self._stream = _Stream(tag, self._accepted_at.pop(tag, None))
        elif header.kind == FrameType.ZSTORED and stream:
            for verdict in _numbered.verdicts(header.value, stream.undecided_tag):
                yield f"tag {stream.undecided_tag} {verdict}"
                stream.undecided_tag = (stream.undecided_tag + 1) % 256
