"""Finds the blocks of XMODEM and YMODEM in one direction of a capture.

A block is SOH for 128 bytes or STX for 1,024, its number, that number's complement, the data, and
a CRC-16 or a one-byte sum. Nothing in it says which check it has, so both are tried.
"""

from __future__ import annotations

import binascii
import re
from dataclasses import dataclass

from ..wire import _describe

_HEAD = 3
_SIZES = {0x01: 128, 0x02: 1024}
_NUMBERS = b"|".join(re.escape(bytes([number, number ^ 0xFF])) for number in range(256))
START = re.compile(rb"[\x01\x02](?:" + _NUMBERS + rb"|.?\Z)", re.DOTALL)
"""The head of a block, or the first bytes of one at the end of the input."""


@dataclass(frozen=True)
class Block:
    """One block. Without a `check` it is damaged."""

    number: int
    size: int
    check: str | None
    raw: bytes

    @property
    def data(self) -> bytes:
        """What it carries."""
        return self.raw[_HEAD : _HEAD + self.size]


class BlockReader:
    """Reads the blocks of one sender, and describes each in the light of those before."""

    def __init__(self) -> None:
        self._last: Block | None = None
        self._last_was_header = False

    def read(self, input: bytes, start: int, has_paused: bool) -> Block | None:
        """The block whose head is at `start`, or `None` if more must come first.

        `has_paused` says that the other end has spoken since, so that no CRC's second byte is due.
        """
        size = _SIZES[input[start]]
        summed = _HEAD + size + 1
        raw = input[start : start + summed + 1]
        data = raw[_HEAD : _HEAD + size]
        if len(raw) > summed and binascii.crc_hqx(raw[_HEAD:], 0) == 0:
            return Block(raw[1], size, "crc16", raw)
        known = self._last and self._last.check
        is_whole = len(raw) > summed or (
            len(raw) == summed and known != "crc16" and (has_paused or known == "sum")
        )
        if not is_whole:
            return None
        if known != "crc16" and sum(data) & 0xFF == raw[summed - 1]:
            return Block(raw[1], size, "sum", raw[:summed])
        # If bytes were lost, the block's repeat has begun within its length.
        repeat = input.find(raw[:_HEAD], start + _HEAD, start + len(raw) + _HEAD - 1)
        length = repeat - start if repeat >= 0 else summed if known == "sum" else len(raw)
        return Block(raw[1], size, None, raw[:length])

    def end_file(self) -> None:
        """The sender has said EOT, so its numbers start again."""
        self._last = None

    def describe(self, block: Block) -> str:
        """One line about `block`."""
        if block.check is None:
            if len(block.raw) <= _HEAD + block.size:
                return f"!! ERROR: block {block.number} is cut short"
            return f"!! CHECK ERROR in block {block.number}"
        is_repeat = self._last is not None and self._last.raw == block.raw
        if not is_repeat:
            # The numbers of a long file pass through 0 as well.
            self._last_was_header = block.number == 0 and not (
                self._last and self._last.number == 255
            )
        self._last = block
        words = [f"block {block.number}", f"{block.size} bytes"]
        if self._last_was_header:
            words.append(_describe.file(block.data) if block.data[0] else "end of batch")
        return " ".join([*words, f"[{block.check}{', again' * is_repeat}]"])
