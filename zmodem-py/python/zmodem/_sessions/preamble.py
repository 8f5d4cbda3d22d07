"""Keeps the console text that comes before a session."""

from __future__ import annotations

import re

_LIMIT = 64 << 10
_ZMODEM_START = re.compile(rb"\*{0,2}\x18")
# A block, an end of file, a request, an answer to one or a cancel.
_BLOCK_START = re.compile(rb"[\x01\x02\x04\x18]|[CG]*[\x06\x15]")


class Preamble:
    """The input up to the protocol's first byte."""

    def __init__(self, has_blocks: bool) -> None:
        self._start = _BLOCK_START if has_blocks else _ZMODEM_START
        self._early = bytearray()

    def add(self, data: bytes) -> None:
        self._early += data[: _LIMIT - len(self._early)]

    def text(self, leftover: bytes) -> bytes:
        """If the protocol never began, the end of the input may be `leftover` already."""
        start = self._start.search(self._early)
        return bytes(self._early[: start.start()] if start else self._early.removesuffix(leftover))
