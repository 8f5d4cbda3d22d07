"""How fast to type on a line, and how long to wait for an answer."""

from __future__ import annotations

import itertools
from collections.abc import Iterator


class Pace:
    """What has been learnt about a line."""

    # Bytes typed at once, with a pause after each burst. A UART's FIFO holds 16, or only one.
    _BURSTS = (None, 64, 32, 16, 8, 4, 2, 1)
    _PAUSE = 0.004
    _FAILURES_TO_SLOW_DOWN = 3
    # Two lost ends with fewer answers than this between them are no chance.
    _SOON = 3
    # The successes that show a higher speed to be good, and the fewest before one is tried.
    _TRIAL = 4
    _CALM = 4
    _LONGEST_CALM = 64
    _LEAST_PATIENCE = 0.5

    def __init__(self) -> None:
        self._level = 0
        self._failures = 0
        self._since_lost_end = self._SOON
        self._successes = self._TRIAL
        self._calm = self._CALM
        # Until it is measured, the line is taken for 9600 baud.
        self._seconds_per_byte = 1 / 960
        self._round_trip = 0.0

    def bursts(self, data: bytes, slowly: bool = False) -> Iterator[tuple[bytes, float]]:
        """Each part of `data`, with the pause that follows it."""
        size = self._BURSTS[-1 if slowly else self._level]
        if size is None:
            yield data, 0
        else:
            yield from ((data[at : at + size], self._PAUSE) for at in range(0, len(data), size))

    def damaged(self) -> None:
        """Even one line did not arrive whole. That may be noise, unless it goes on."""
        self._failures += 1
        if self._failures >= self._FAILURES_TO_SLOW_DOWN:
            self._slow_down()

    def lost_end(self) -> None:
        """The end of what was typed is gone. Noise seldom hits that twice; a full FIFO does."""
        if self._since_lost_end < self._SOON:
            self._slow_down()
        self._since_lost_end = 0

    def _slow_down(self) -> None:
        if self._level + 1 < len(self._BURSTS):
            self._level += 1
            # A speed that fails as soon as it is tried is tried less and less often.
            was_on_trial = self._successes < self._TRIAL
            self._calm = min(2 * self._calm, self._LONGEST_CALM) if was_on_trial else self._CALM
            self._successes = self._TRIAL

    def intact(self) -> None:
        """What was typed arrived whole."""
        self._failures = 0
        self._successes += 1
        if self._level and self._successes >= self._TRIAL + self._calm:
            self._successes = 0
            self._level -= 1

    def answered(self, size: int, typing: float, waiting: float) -> None:
        """An exchange of `size` bytes took so many seconds."""
        self._since_lost_end += 1
        self._round_trip = min(waiting, 2 * self._round_trip or waiting)
        self._seconds_per_byte = (self._seconds_per_byte + (typing + waiting) / size) / 2

    def waits(self, size: int) -> Iterator[float]:
        """How long to wait for an exchange of `size` bytes, and then for each repeated question."""
        least = self._LEAST_PATIENCE + 2 * self._round_trip
        yield least + 2 * size * self._seconds_per_byte
        yield from (least * 1.5**repeat for repeat in itertools.count())
