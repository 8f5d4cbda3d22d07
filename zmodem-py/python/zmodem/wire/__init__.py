"""Frames, built and parsed with the codec that the sessions use.

    line = Header(FrameType.ZDATA, 1024, encoding="bin32").encode()
    line += Subpacket(b"data", FrameEnd.ZCRCW, encoding="bin32").encode()
    for token in Decoder().feed(line):
        print(token)

Each token prints as one safe line, and one that was decoded has its bytes in `raw`.
"""

from __future__ import annotations

import enum
from dataclasses import dataclass, field
from typing import Any, Literal, Union

from .. import _native
from .._values.choices import Escape
from . import _describe

__all__ = [
    "Cancel",
    "Damaged",
    "Decoder",
    "Encoding",
    "Escape",
    "FrameEnd",
    "FrameType",
    "Header",
    "Noise",
    "Subpacket",
    "Token",
]

Encoding = Union[Literal["hex"], Literal["bin16", "bin32", "rle32"]]


class FrameType(enum.IntEnum):
    """The type byte of a header."""

    ZRQINIT = 0
    ZRINIT = 1
    ZSINIT = 2
    ZACK = 3
    ZFILE = 4
    ZSKIP = 5
    ZNAK = 6
    ZABORT = 7
    ZFIN = 8
    ZRPOS = 9
    ZDATA = 10
    ZEOF = 11
    ZFERR = 12
    ZCRC = 13
    ZCHALLENGE = 14
    ZCOMPL = 15
    ZCAN = 16
    ZFREECNT = 17
    ZCOMMAND = 18
    ZSTDERR = 19
    ZSEQ = 64
    """This and the next two are of this library's numbered stream."""
    ZGOT = 65
    ZSTORED = 66


class FrameEnd(enum.IntEnum):
    """How a subpacket ends."""

    ZCRCE = ord("h")
    """The frame ends, with no answer."""
    ZCRCG = ord("i")
    """The frame goes on, with no answer."""
    ZCRCQ = ord("j")
    """The frame goes on, and wants a ZACK."""
    ZCRCW = ord("k")
    """The frame ends, and the sender waits for a ZACK."""


def _raw() -> Any:
    return field(default=b"", compare=False, repr=False)


@dataclass(frozen=True)
class Header:
    """The start of every frame."""

    kind: int
    """A `FrameType`, or a number that has no name."""
    value: int = 0
    """The payload as a number, low byte first."""
    encoding: Encoding = "hex"
    length: int | None = None
    """For a variable-length header, the bytes of payload: 0 to 16. A usual one has 4."""
    raw: bytes = _raw()

    @classmethod
    def with_flags(cls, kind: int, *flags: int, encoding: Encoding = "hex") -> Header:
        """A header whose payload is ZF0, ZF1, ZF2 and ZF3; those left out are 0."""
        if len(flags) > 4:
            raise ValueError("a header has four bytes of flags")
        return cls(kind, int.from_bytes(bytes(flags).ljust(4, b"\0"), "big"), encoding)

    @property
    def payload(self) -> bytes:
        """The payload, in wire order."""
        try:
            return self.value.to_bytes(4 if self.length is None else self.length, "little")
        except OverflowError:
            raise ValueError(f"{self.value} does not fit the header") from None

    @property
    def flags(self) -> bytes:
        """ZF0 to ZF3."""
        return (self.value & 0xFFFFFFFF).to_bytes(4, "big")

    @property
    def offset(self) -> int:
        """The value as a file offset, which has 64 bits between two ends of this library."""
        return self.value % (1 << (64 if self.length == _describe.EXTENDED else 32))

    def encode(self, escape: Escape = "standard") -> bytes:
        """The header's bytes. A hex one has its CR, LF and, unless it is ZACK or ZFIN, XON."""
        variable = self.length is not None
        return _native.encode_header(self.kind, self.payload, self.encoding, variable, escape)

    def __str__(self) -> str:
        name = _NAMES.get(self.kind, f"type {self.kind}")
        return _describe.header(name, self.value, self.offset, self.encoding, self.length)


@dataclass(frozen=True)
class Subpacket:
    """Data that follows a header."""

    data: bytes
    end: FrameEnd = FrameEnd.ZCRCW
    encoding: Encoding = "bin16"
    """That of its header."""
    kind: int = field(default=FrameType.ZDATA, compare=False)
    """When decoded: its header's type."""
    offset: int | None = field(default=None, compare=False)
    """When decoded in a ZDATA frame: where in the file it starts."""
    raw: bytes = _raw()

    def encode(self, escape: Escape = "standard") -> bytes:
        """The subpacket's bytes, without the XON that usually follows ZCRCW."""
        return _native.encode_subpacket(self.data, self.end, self.encoding, escape)

    def __str__(self) -> str:
        return _describe.subpacket(self.data, self.end.name, _NAMES.get(self.kind, ""), self.offset)


@dataclass(frozen=True)
class Damaged:
    """A frame went wrong. The decoder looks for a header next."""

    damage: Literal["header", "crc", "escape", "too_long", "rle"]
    offset: int | None = field(default=None, compare=False)
    """In a ZDATA frame: where in the file the subpacket started."""
    raw: bytes = _raw()

    def __str__(self) -> str:
        return _describe.damaged(self.damage, self.offset)


@dataclass(frozen=True)
class Cancel:
    """Five CANs in a row."""

    raw: bytes = _raw()

    def __str__(self) -> str:
        return "cancel"


@dataclass(frozen=True)
class Noise:
    """Bytes that belong to no frame."""

    raw: bytes

    def __str__(self) -> str:
        return _describe.noise(self.raw)


Token = Union[Header, Subpacket, Damaged, Cancel, Noise]

_NAMES: dict[int, str] = {kind: kind.name for kind in FrameType}


class Decoder:
    """Turns one direction of a line into tokens. Its input may be split anywhere."""

    # No frame is longer, so more than this is only padding or flow control.
    _LONGEST_RAW = 1 << 16

    def __init__(self) -> None:
        self._native = _native.Decoder()
        self._raw = b""
        self._header = Header(FrameType.ZRQINIT)
        self._offset: int | None = None

    @property
    def in_frame(self) -> bool:
        """Whether a header or a frame of subpackets has begun and not ended."""
        return self._native.in_frame()

    def feed(self, data: bytes) -> list[Token]:
        """Returns the tokens that end in `data`."""
        tokens: list[Token] = []
        start = 0
        for name, fields, end in self._native.feed(data):
            token = self._token(name, fields, self._raw + data[start:end])
            self._raw, start = b"", end
            if isinstance(token, Noise) and tokens and isinstance(tokens[-1], Noise):
                token = Noise(tokens.pop().raw + token.raw)
            tokens.append(token)
        self._raw = (self._raw + data[start:])[-self._LONGEST_RAW :]
        return tokens

    def _token(self, name: str, fields: Any, raw: bytes) -> Token:
        offset = self._offset
        if name == "Header":
            kind, payload, encoding, variable = fields
            kind = FrameType(kind) if kind in _NAMES else kind
            value, length = int.from_bytes(payload, "little"), len(payload) if variable else None
            self._header = Header(kind, value, encoding, length, raw)
            self._offset = self._header.offset if kind == FrameType.ZDATA else None
            return self._header
        if name == "Subpacket":
            data, end = fields
            self._offset = None if offset is None else offset + len(data)
            header = self._header
            return Subpacket(data, FrameEnd(end), header.encoding, header.kind, offset, raw)
        if name == "Damaged":
            return Damaged(fields[0], None if fields[0] == "header" else offset, raw)
        return Cancel(raw) if name == "Cancel" else Noise(raw)
