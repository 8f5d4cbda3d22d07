"""A slow, noisy line around any link."""

from __future__ import annotations

import collections
import contextlib
import math
import random
import time
from collections.abc import Iterator

from .._links.faults import Closed, Failed
from .._links.line import Line
from .._links.link import Link
from .._links.opening import open_link

# What a serial driver holds before a write has to wait.
_QUEUE = 4096
# A slow line delivers its bytes in pieces of about this many seconds.
_PIECE = 0.002


class _Fault:
    """Picks the bytes to strike by their place in the stream, however that is split."""

    def __init__(self, probability: float, seed: str) -> None:
        if not 0 <= probability < 1:
            raise ValueError("flips and drops are a chance for each byte: from 0 to below 1")
        self.random = random.Random(seed)
        self._probability = probability
        self._next = self._gap()

    def _gap(self) -> float:
        if self._probability == 0:
            return math.inf
        return int(self.random.expovariate(-math.log1p(-self._probability)))

    def strikes(self, length: int) -> Iterator[int]:
        while self._next < length:
            yield int(self._next)
            self._next += 1 + self._gap()
        self._next -= length


class _Way:
    """One direction."""

    def __init__(
        self, seed: str, rate: float, delay: float, flips: float, drops: float, room: float
    ) -> None:
        self._flips, self._drops = _Fault(flips, seed + "flips"), _Fault(drops, seed + "drops")
        self._rate, self._delay = rate, delay
        self._busy_until = 0.0
        self.room = room
        self.in_flight: collections.deque[tuple[float, bytes]] = collections.deque()
        self.arrived = bytearray()

    def is_full(self) -> bool:
        backlog = self._busy_until - time.monotonic()
        return backlog > 0 and backlog * self._rate >= _QUEUE

    def put(self, data: bytes) -> None:
        data = data[: int(min(self.room, len(data)))]
        self.room -= len(data)
        self._busy_until = max(self._busy_until, time.monotonic())
        step = int(max(1, min(self._rate * _PIECE, len(data))))
        for start in range(0, len(data), step):
            piece = bytearray(data[start : start + step])
            self._busy_until += len(piece) / self._rate
            for place in self._flips.strikes(len(piece)):
                piece[place] ^= 1 << self._flips.random.randrange(8)
            for place in reversed(list(self._drops.strikes(len(piece)))):
                del piece[place]
            self.in_flight.append((self._busy_until + self._delay, bytes(piece)))

    def advance(self) -> float:
        """Lands what is due, and returns the seconds until more is."""
        now = time.monotonic()
        while self.in_flight and self.in_flight[0][0] <= now:
            self.arrived += self.in_flight.popleft()[1]
        return self.in_flight[0][0] - now if self.in_flight else math.inf


class FaultyLine(Link):
    """Wraps any link, and damages both directions in a way that `seed` repeats.

    `rate` is in bytes a second and `delay` in seconds each way. `flips` and `drops` are the chance
    that a byte has a bit flipped or is lost. The line closes once `cut_at` bytes have crossed in
    either direction; the link beneath stays open.

    Pass it to a transfer, or use `read` and `write` within a `with` block.
    """

    def __init__(
        self,
        link: object,
        *,
        seed: int = 0,
        rate: float | None = None,
        delay: float = 0,
        flips: float = 0,
        drops: float = 0,
        cut_at: int | None = None,
    ) -> None:
        if (rate is not None and rate <= 0) or delay < 0 or (cut_at or 0) < 0:
            raise ValueError("rate must be more than 0, and delay and cut_at at least 0")
        room = math.inf if cut_at is None else cut_at
        self._out, self._in = (
            _Way(f"{seed}{way}", rate or math.inf, delay, flips, drops, room) for way in "><"
        )
        self._wrapped = link
        self._stack = contextlib.ExitStack()
        self._users = 0
        self._link = Line(Link())
        self._end: BaseException | None = None

    def __enter__(self) -> FaultyLine:
        if not self._users:
            self._link = self._stack.enter_context(open_link(self._wrapped))
            self._in.put(self._link.take_unread())
        self._users += 1
        return self

    def __exit__(self, *exception: object) -> None:
        self._users -= 1
        if not self._users:
            self._stack.close()

    def _in_use(self) -> FaultyLine:
        return self

    def read(self, size: int, timeout: float) -> bytes:
        """See `Link.read`."""
        give_up = time.monotonic() + timeout
        self._move(0)
        while not self._in.arrived:
            if self._is_cut():
                raise EOFError("the line was cut")
            if self._end and not self._in.in_flight:
                raise self._end
            if time.monotonic() >= give_up:
                break
            self._move(give_up - time.monotonic())
        data = bytes(self._in.arrived[:size])
        del self._in.arrived[:size]
        return data

    def write(self, data: bytes, timeout: float) -> int:
        """See `Link.write`."""
        give_up = time.monotonic() + timeout
        self._move(0)
        while self._out.is_full() or self._out.arrived or not self._out.room:
            if self._is_cut():
                raise EOFError("the line was cut")
            if time.monotonic() >= give_up or self._in.arrived:
                return 0
            self._move(min(_PIECE, give_up - time.monotonic()))
        self._out.put(data[:_QUEUE])
        self._move(0)
        return min(len(data), _QUEUE)

    def send_break(self) -> None:
        """See `Link.send_break`."""
        self._link.send_break()

    def _is_cut(self) -> bool:
        ways = (self._in, self._out)
        return any(not (way.room or way.in_flight or way.arrived) for way in ways)

    def _move(self, patience: float) -> None:
        """Moves what is due, waiting for input until more is, or for `patience` seconds."""
        if not self._users:
            raise RuntimeError("outside a transfer, use a FaultyLine in a `with` block")
        wait = max(0, min(patience, self._out.advance(), self._in.advance()))
        if self._out.arrived:
            try:
                del self._out.arrived[: self._link.write(bytes(self._out.arrived), wait)]
            except (Closed, Failed):
                # The next read says so, after whatever the peer sent first.
                self._out.arrived.clear()
            wait = 0
        if self._end or self._in.is_full() or not self._in.room or len(self._in.arrived) > _QUEUE:
            time.sleep(min(wait, _PIECE))
        else:
            try:
                self._in.put(self._link.read(_QUEUE, 0 if self._in.arrived else wait))
            except (Closed, Failed) as end:
                self._end = end
        self._in.advance()

    def _settle(self, patience: float) -> bytes:
        give_up = time.monotonic() + patience + self._out.advance() if self._out.in_flight else 0
        while (self._out.in_flight or self._out.arrived) and time.monotonic() < give_up:
            self._move(_PIECE)
        unread = bytes(self._in.arrived) + b"".join(piece for _, piece in self._in.in_flight)
        self._in.arrived.clear()
        self._in.in_flight.clear()
        return unread

    def _give_back(self, data: bytes) -> bytes:
        if self._users > 1:
            return data
        self._link.unread(data)
        return b"" if self._link is self._wrapped else self._link.release()
