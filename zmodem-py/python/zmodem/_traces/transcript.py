"""Both directions of a line as a list of what was said, in ZMODEM, XMODEM or YMODEM.

A capture does not name its protocol, and may hold several. Each direction is cut into blocks and
what lies between them; that goes to ZMODEM's decoder; and what it calls noise is console text or
the one-byte words of X/YMODEM. File data can look like anything, so no block is looked for while
ZMODEM moves files.
"""

from __future__ import annotations

import collections
import enum
import re
from collections.abc import Iterator
from typing import NamedTuple

from ..wire import Cancel, Damaged, Decoder, FrameType, Header, Noise, Token
from . import blocks
from .frames import FILLER, worth_showing
from .stream import StreamReader

_EOT = 0x04
_WORDS = {_EOT: "EOT", 0x06: "ACK", 0x15: "NAK", 0x18: "CAN"}
_WORD = re.compile(rb"[\x04\x06\x15\x18]")
_REQUESTS = {ord("C"): "C, a request for CRC-16", ord("G"): "G, a request to stream"}
_REQUESTS_ALONE = re.compile(rb"(?:\A|(?<=[^0-9A-Za-z\[]))[CG]+\Z")
_TEXT = re.compile(rb"[\x07-\x0d\x1b\x20-\x7e]*")
# A longer run of text or noise takes several lines, and longer requests are taken for text.
_LONGEST_RUN = 1 << 16
_MOST_REQUESTS = 64


class Entry(NamedTuple):
    """One line: a time or a place in the capture, a direction, and what was said."""

    label: str
    arrow: str
    text: str


class _Phase(enum.Enum):
    IDLE = "console text, or a handshake that could still lead to either protocol"
    ZMODEM = "ZMODEM's files"
    BLOCKS = "XMODEM or YMODEM"


class _Direction:
    """What one end has sent."""

    def __init__(self, arrow: str) -> None:
        self.arrow = arrow
        self.frames = Decoder()
        self.blocks = blocks.BlockReader()
        self.sends_blocks = False
        self.held = b""
        """The start of what may be a block."""
        self.time = ""
        self.position = 0

    def take_label(self, raw: bytes) -> str:
        """The label of the next bytes: their time, or where they are in a raw capture."""
        place = self.position + len(raw) - len(raw.lstrip(FILLER))
        self.position += len(raw)
        return self.time or str(place)


class _Run:
    """Noise from one end, joined across the reads that happened to split it."""

    def __init__(self, way: _Direction, label: str) -> None:
        self.way = way
        self.label = label
        self.raw = bytearray()
        self.last_labels: collections.deque[str] = collections.deque(maxlen=_MOST_REQUESTS)
        """The labels of its last bytes, which may prove to be requests."""


class Transcript:
    """Takes the bytes of a line in order, and gives its entries. Its memory is bounded."""

    def __init__(self) -> None:
        self._ways: dict[str, _Direction] = {}
        self._phase = _Phase.IDLE
        self._run: _Run | None = None
        self._stream = StreamReader()
        self._counts = collections.Counter(headers=0, blocks=0, damaged=0)

    def add(self, time: str, arrow: str, data: bytes) -> Iterator[Entry]:
        """The entries that end in `data`. Without a time, a label is a place in the capture."""
        if not data:
            return
        if arrow not in self._ways:
            self._ways[arrow] = _Direction(arrow)
        way = self._ways[arrow]
        for other in self._ways.values():
            if other is not way and other.held:
                yield from self._cut(other, b"", has_paused=True)
        way.time = time
        yield from self._cut(way, data, has_paused=False)

    def flush(self) -> Iterator[Entry]:
        """The text that waited in case more of it followed."""
        run = self._run
        self._run = None
        if run is None:
            return
        raw = bytes(run.raw)
        count = self._count_requests(raw, run.way)
        for token in worth_showing([Noise(raw[: len(raw) - count])]):
            yield Entry(run.label, run.way.arrow, str(token))
        for place in range(-count, 0):
            yield Entry(run.last_labels[place], run.way.arrow, _REQUESTS[raw[place]])

    def finish(self) -> Iterator[Entry]:
        """The entries that waited for more, once there is no more."""
        for way in self._ways.values():
            yield from self._cut(way, b"", has_paused=True)
            if self._phase is not _Phase.BLOCKS:
                yield from self._between_blocks(way, way.held)
        yield from self.flush()
        for way in self._ways.values():
            if way.held and self._phase is _Phase.BLOCKS:
                yield Entry("", way.arrow, "!! the capture ends within a block")
            elif way.frames.in_frame:
                yield Entry("", way.arrow, "!! the capture ends within a frame")

    def summary(self) -> str:
        """How much there was, and how much of it was damaged."""
        counts = dict(self._counts)
        if not counts["blocks"]:
            del counts["blocks"]
        elif not counts["headers"]:
            del counts["headers"]
        return ", ".join(f"{count} {name}" for name, count in counts.items())

    def _cut(self, way: _Direction, data: bytes, has_paused: bool) -> Iterator[Entry]:
        """Cuts the input into blocks and what lies between them."""
        data = way.held + data
        way.held = b""
        done = searched = 0
        while head := blocks.START.search(data, searched):
            yield from self._between_blocks(way, data[done : head.start()])
            done = head.start()
            searched = done + 1
            if self._phase is _Phase.ZMODEM or way.frames.in_frame:
                continue
            block = way.blocks.read(data, done, has_paused)
            if block is None:
                way.held = data[done:]
                return
            if self._phase is _Phase.BLOCKS or block.number <= 1 or block.check == "crc16":
                yield from self._block(way, block)
                done = searched = done + len(block.raw)
        yield from self._between_blocks(way, data[done:])

    def _block(self, way: _Direction, block: blocks.Block) -> Iterator[Entry]:
        self._phase = _Phase.BLOCKS
        yield from self.flush()
        way.sends_blocks = True
        self._counts["blocks"] += 1
        self._counts["damaged"] += block.check is None
        yield Entry(way.take_label(block.raw), way.arrow, way.blocks.describe(block))

    def _between_blocks(self, way: _Direction, data: bytes) -> Iterator[Entry]:
        for token in way.frames.feed(data):
            if isinstance(token, Noise):
                yield from self._noise(way, token.raw)
            else:
                yield from self._frame(way, token)

    def _frame(self, way: _Direction, token: Token) -> Iterator[Entry]:
        yield from self.flush()
        self._counts["headers"] += isinstance(token, Header)
        self._counts["damaged"] += isinstance(token, Damaged)
        if isinstance(token, Header):
            # A ZRINIT comes before any file, and also between two.
            if token.kind in (FrameType.ZRQINIT, FrameType.ZFIN):
                self._phase = _Phase.IDLE
            elif token.kind != FrameType.ZRINIT:
                self._phase = _Phase.ZMODEM
        elif isinstance(token, Cancel) and self._phase is _Phase.ZMODEM:
            self._phase = _Phase.IDLE
        label = way.take_label(token.raw)
        yield Entry(label, way.arrow, str(token))
        for line in self._stream.lines(token):
            yield Entry(label, way.arrow, f"    {line}")

    def _noise(self, way: _Direction, raw: bytes) -> Iterator[Entry]:
        done = 0
        for word in _WORD.finditer(raw) if self._phase is not _Phase.ZMODEM else ():
            yield from self._extend_run(way, raw[done : word.start()])
            done = word.start()
            if self._is_word(way, raw[done]):
                yield from self.flush()
                if raw[done] == _EOT:
                    way.blocks.end_file()
                yield Entry(way.take_label(word[0]), way.arrow, _WORDS[raw[done]])
                done += 1
        yield from self._extend_run(way, raw[done:])

    def _is_word(self, way: _Direction, byte: int) -> bool:
        """Whether a control byte was said, and is no part of damaged data or ZMODEM's cancel."""
        if self._phase is _Phase.BLOCKS and not way.sends_blocks:
            return True
        if self._phase is _Phase.IDLE and _WORDS[byte] == "CAN":
            return False
        run = self._run
        return run is None or run.way is not way or bool(_TEXT.fullmatch(run.raw[-_MOST_REQUESTS:]))

    def _extend_run(self, way: _Direction, raw: bytes) -> Iterator[Entry]:
        if not raw:
            return
        if self._run and (self._run.way is not way or len(self._run.raw) >= _LONGEST_RUN):
            yield from self.flush()
        label = way.take_label(raw)
        run = self._run = self._run or _Run(way, label)
        run.raw += raw
        places = range(way.position - min(len(raw), _MOST_REQUESTS), way.position)
        run.last_labels.extend(way.time or str(place) for place in places)

    def _count_requests(self, raw: bytes, way: _Direction) -> int:
        """How many of a run's last bytes are a receiver's requests, and not the end of its text."""
        if self._phase is _Phase.ZMODEM or way.sends_blocks:
            return 0
        requests = _REQUESTS_ALONE.search(raw, max(0, len(raw) - _MOST_REQUESTS))
        return len(requests[0]) if requests else 0
