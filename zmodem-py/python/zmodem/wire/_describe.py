"""Tokens as lines for people to read."""

from __future__ import annotations

from .._values.file_info import FileInfo
from .._values.text import printable
from . import _numbered

# The payload length of this library's long headers: offset, the file's tag, and an extra word.
EXTENDED = 13

_CAPABILITIES = "CANFDX CANOVIO CANBRK CANRLE CANLZW CANFC32 ESCCTL ESC8"
_ZRINIT_ZF0 = {1 << bit: name for bit, name in enumerate(_CAPABILITIES.split())}
_ZRINIT_ZF1 = {0x01: "CANVHDR", 0x40: "CAN_EXTEND"}
_ZSINIT_ZF0 = {0x40: "TESCCTL", 0x80: "TESC8"}
_CONVERSIONS = {1: "ZCBIN", 2: "ZCNL", 3: "ZCRESUM"}
_MANAGEMENT = "ZMNEWL ZMCRC ZMAPND ZMCLOB ZMNEW ZMDIFF ZMPROT ZMCHNG"
_MANAGEMENTS = dict(enumerate(_MANAGEMENT.split(), 1))
_TRANSPORTS = {1: "ZTLZW", 2: "ZTCRYPT", 3: "ZTRLE"}
_ZFILE_ZF3 = {0x01: "ZCANVHDR", 0x40: "ZXSPARS"}
_GRANT = {0x01: "RAW_FLOW_CONTROL", 0x02: "DEFLATE", 0x04: "OFFERS_AHEAD"}
_DAMAGES = {
    "header": "CRC ERROR or a bad byte in a header",
    "crc": "CRC ERROR in a subpacket",
    "escape": "ERROR: a bad escape in a subpacket",
    "too_long": "ERROR: a subpacket with no end",
    "rle": "ERROR: a bad run-length token in a subpacket",
}
_LONGEST_QUOTE = 60


def _bits(field: str, value: int, names: dict[int, str]) -> list[str]:
    unknown = value & ~sum(names)
    words = [name for bit, name in names.items() if value & bit]
    return [*words, f"{field}={unknown:#04x}"] if unknown else words


def _choice(field: str, value: int, names: dict[int, str]) -> list[str]:
    return [names.get(value, f"{field}={value:#04x}")] if value else []


def _payload(name: str, value: int, offset: int, length: int | None) -> list[str]:
    number = value & 0xFFFFFFFF
    zf0, zf1, zf2, zf3 = number.to_bytes(4, "big")
    if name == "ZRQINIT":
        return _choice("ZF0", zf0, {18: "ZCOMMAND"}) + _bits("ZF3", zf3, {0x80: "CANVHDR"})
    if name == "ZRINIT" and length != EXTENDED:
        buffer = [f"buffer={number & 0xFFFF}"] if number & 0xFFFF else []
        return _bits("ZF0", zf0, _ZRINIT_ZF0) + _bits("ZF1", zf1, _ZRINIT_ZF1) + buffer
    if name == "ZSINIT":
        return _bits("ZF0", zf0, _ZSINIT_ZF0)
    if name == "ZFILE":
        return (
            _choice("ZF0", zf0, _CONVERSIONS)
            + _choice("ZF1", zf1 & 0x7F, _MANAGEMENTS)
            + _bits("ZF1", zf1 & 0x80, {0x80: "ZMSKNOLOC"})
            + _choice("ZF2", zf2, _TRANSPORTS)
            + _bits("ZF3", zf3, _ZFILE_ZF3)
        )
    if name == "ZCOMMAND":
        return _choice("ZF0", zf0, {1: "ZCACK1"})
    if name == "ZCOMPL":
        return [f"status={number}"]
    if name in ("ZRPOS", "ZDATA", "ZEOF", "ZACK"):
        return [f"offset={offset}"]
    return [f"value={offset:#x}"] if offset or name == "ZCRC" else []


def tag_of(value: int) -> int:
    """The file that a long header is about."""
    return value >> 64 & 0xFF


def _extra(name: str, word: int) -> list[str]:
    if name != "ZRPOS" or not word:
        return [f"extra={word:#x}"]
    room = [f"room={word >> 24}KiB"] if word >> 24 else []
    return [f"subpacket={word & 0xFFFF}", *room, *_bits("flags", word >> 16 & 0xFF, _GRANT)]


def header(name: str, value: int, offset: int, encoding: str, length: int | None) -> str:
    """A header's type, its payload by name, and its form."""
    words = [name, *(_numbered.payload(name, value) or _payload(name, value, offset, length))]
    if length == EXTENDED:
        words += [f"tag={tag_of(value)}", *_extra(name, value >> 72)]
    size = "" if length is None else f", {length} bytes"
    return f"{' '.join(words)} [{encoding}{size}]"


def _quote(text: bytes) -> str:
    return f'"{printable(text[:_LONGEST_QUOTE])}"' + "..." * (len(text) > _LONGEST_QUOTE)


def file(data: bytes) -> str:
    """A file's name and fields, as ZMODEM and YMODEM send them."""
    fields = vars(FileInfo.parse(data)).copy()
    words = [_quote(fields.pop("name"))]
    for field, value in fields.items():
        if value is not None:
            words.append(f"{field}={value:o}" if field == "mode" else f"{field}={value}")
    return " ".join(words)


def subpacket(data: bytes, end: str, frame: str, offset: int | None) -> str:
    """A subpacket's end and length, and what it says unless it is a file's data."""
    if frame == "ZSEQ":
        return f"  {end} {_numbered.subpacket(data)}"
    start = f"  {end} {len(data)} bytes"
    if frame == "ZDATA":
        return start if offset is None else f"{start} at {offset}"
    text = file(data) if frame == "ZFILE" else _quote(data.rstrip(b"\0"))
    return f"{start} {text}"


def damaged(damage: str, offset: int | None) -> str:
    """What went wrong, and where."""
    place = "" if offset is None else f" at {offset}"
    return f"!! {_DAMAGES[damage]}{place}"


def noise(raw: bytes) -> str:
    """Text, or the amount of anything else."""
    is_text = sum(byte < 0x7F for byte in raw) > len(raw) * 0.9
    return f"text {_quote(raw)}" if is_text else f"noise {len(raw)} bytes"
