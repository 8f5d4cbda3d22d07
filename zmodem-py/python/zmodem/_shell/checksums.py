"""The checksums that a board may have, each with the same one made here."""

from __future__ import annotations

import functools
import hashlib
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Callable

from . import scripts

_MIRROR = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_ALL_ONES = 0xFFFF_FFFF


@dataclass(frozen=True)
class Checksum:
    """One way to sum a file."""

    tool: str
    """The program that the board must have."""
    code: str
    """Shell code that sums its standard input."""
    of: Callable[[Iterable[bytes]], str]
    """The first word that the code prints for that input."""


def _digest(name: str, chunks: Iterable[bytes]) -> str:
    digest = hashlib.new(name, usedforsecurity=False)
    for chunk in chunks:
        digest.update(chunk)
    return digest.hexdigest()


def _cksum(chunks: Iterable[bytes]) -> str:
    """POSIX's CRC is zlib's with the bits in the other order, over the data and its length."""
    crc = _ALL_ONES
    size = 0
    for chunk in chunks:
        crc = zlib.crc32(chunk.translate(_MIRROR), crc)
        size += len(chunk)
    length = size.to_bytes((size.bit_length() + 7) // 8, "little")
    crc = zlib.crc32(length.translate(_MIRROR), crc)
    return str(int(f"{crc:032b}"[::-1], 2))


def _adler(chunks: Iterable[bytes]) -> str:
    total = 1
    for chunk in chunks:
        total = zlib.adler32(chunk, total)
    return f"{total:08x}"


CHECKSUMS = [
    *(
        Checksum(f"{name}sum", f"{name}sum", functools.partial(_digest, name))
        for name in ("sha256", "sha1", "md5")
    ),
    Checksum("cksum", "cksum", _cksum),
    Checksum("od", scripts.ADLER, _adler),
]
"""The best comes first."""


def check_of(piece: bytes, checksum: Checksum | None) -> str:
    """What the board makes of a piece of text: its length, and the start of its checksum."""
    return f"{len(piece)}-{checksum.of([piece])[:8] if checksum else ''}"
