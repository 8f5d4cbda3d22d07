"""The frames of the numbered stream in words. docs/extension.md has their format."""

from __future__ import annotations

POSITION_SIZE = 3
POSITIONS = 1 << 8 * POSITION_SIZE
_VERDICTS = ("verified", "resumed", "skipped", "failed")
_MOST_VERDICTS = 24


def position_of(data: bytes) -> int:
    """The low bits of a subpacket's place in the stream, or the number of a poll."""
    return int.from_bytes(data[:POSITION_SIZE], "little")


def subpacket(data: bytes) -> str:
    """A subpacket of a ZSEQ frame."""
    size = len(data) - POSITION_SIZE
    if size < 0:
        return f"{len(data)} bytes"
    start = position_of(data)
    return (
        f"{size} bytes, stream {start}..{(start + size) % POSITIONS}" if size else f"poll {start}"
    )


def payload(name: str, value: int) -> list[str]:
    """The payload by name, if the header is one of the stream's."""
    tag = value & 0xFF
    if name == "ZSEQ":
        return [f"tag={tag}"]
    if name == "ZGOT":
        taken, *ends = ((value >> 8) // POSITIONS**place % POSITIONS for place in range(5))
        runs = [(ends[2], ends[3]), (ends[0], ends[1])]
        return [f"tag={tag}", f"taken={taken}", *(f"{a}..{b}" for a, b in runs if a != b)]
    if name == "ZSTORED":
        return [f"poll={value >> 8 & 0xFF}", f"next_tag={(tag + 1) % 256}", f"stored={value >> 64}"]
    return []


def verdicts(value: int, first: int) -> list[str]:
    """Those that a ZSTORED holds, from the file with the tag `first` to the latest."""
    count = (value + 1 - first) % 256
    ages = reversed(range(count if count <= _MOST_VERDICTS else 0))
    return [_VERDICTS[value >> 16 + 2 * age & 3] for age in ages]
