"""The progress bar."""

from __future__ import annotations

import os
import sys
from typing import TYPE_CHECKING, NoReturn

from .._values.events import Progress
from .._values.text import printable

if TYPE_CHECKING:
    from tqdm import tqdm

_LONGEST_NAME = 20
_SIZED = (
    "{desc} {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt} {rate_fmt}, {remaining} left{postfix}"
)
_UNSIZED = "{desc} {n_fmt} {rate_fmt}{postfix}"


class Bar:
    """Shows the current file's confirmed bytes, rate, time left and retries, then vanishes."""

    def __init__(self) -> None:
        self._meter: tqdm[NoReturn] | None = None
        self._file_number = 0
        self._notice = ""

    def wait_for(self, peer: str) -> None:
        """Says so, until there is progress to show."""
        self._notice = f"waiting for the {peer}"
        print(self._notice, end="", file=sys.stderr, flush=True)

    def show(self, progress: Progress) -> None:
        """Moves the bar."""
        if self._meter is None or progress.file_number != self._file_number:
            self.close()
            self._meter, self._file_number = _meter_for(progress), progress.file_number
        self._meter.set_postfix_str(f"retries {progress.retries}", refresh=False)
        if progress.size and progress.confirmed > (self._meter.total or 0):
            self._meter.total = progress.confirmed
        self._meter.update(progress.confirmed - self._meter.n)

    def close(self) -> None:
        """Clears the bar's line."""
        if self._notice:
            print(f"\r{' ' * len(self._notice)}\r", end="", file=sys.stderr, flush=True)
            self._notice = ""
        if self._meter is not None:
            self._meter.close()
            self._meter = None


def _meter_for(progress: Progress) -> tqdm[NoReturn]:
    from tqdm import tqdm

    name = printable(progress.name)
    if len(name) > _LONGEST_NAME:
        name = "..." + name[3 - _LONGEST_NAME :]
    if (progress.batch_files or 0) > 1:
        name = f"{progress.file_number}/{progress.batch_files} {name}"
    # A serial console has no size, and tqdm would draw nothing on it.
    has_size = os.get_terminal_size(sys.stderr.fileno()).columns > 0
    return tqdm(
        desc=name,
        total=progress.size,
        initial=progress.start,
        unit="B",
        unit_scale=True,
        bar_format=_SIZED if progress.size else _UNSIZED,
        miniters=0,
        smoothing=0,
        leave=False,
        dynamic_ncols=has_size,
        ncols=None if has_size else 79,
        nrows=None if has_size else 24,
    )
