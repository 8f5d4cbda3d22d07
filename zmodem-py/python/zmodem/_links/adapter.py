"""What the links share that must be reached through their Python methods."""

from __future__ import annotations

import contextlib
import queue
import threading
import time
from typing import Callable

from .link import Link

# The longest that a port or a getc is asked to wait.
SLICE = 0.02
# How long the last write is waited for even after Ctrl-C. Flow control may hold it for ever.
_LAST_WRITE = 0.1
# The most that one call writes, so that a write which is given up leaves little to follow.
_PIECE = 4096


class Adapter(Link):
    """A link that has something to put back."""

    def close(self) -> None:
        """Leaves what it wraps open, and as it was."""

    def _in_use(self) -> contextlib.AbstractContextManager[object]:
        return contextlib.closing(self)


class Writer:
    """Runs a write that may block for ever on a thread, so that timeouts and Ctrl-C still work."""

    def __init__(self, write: Callable[[bytes], int | None]) -> None:
        self._write = write
        self._jobs: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._idle = threading.Event()
        self._idle.set()
        self._closed = False
        self._error: BaseException | None = None
        threading.Thread(target=self._work, name="zmodem writer", daemon=True).start()

    def _work(self) -> None:
        while (data := self._jobs.get()) is not None:
            try:
                while data and not self._closed:
                    # Most putc functions return nothing when they have written it all.
                    count = self._write(data[:_PIECE])
                    data = data[_PIECE if count is None or count is True else count :]
                    if count == 0:
                        time.sleep(SLICE)
            except BaseException as error:
                self._error = error
            self._idle.set()

    def wait(self, timeout: float) -> bool:
        """Returns whether all is written, or raises what the write raised."""
        idle = self._idle.wait(timeout)
        error = self._error
        self._error = None
        if error:
            raise error
        return idle

    def write(self, data: bytes, timeout: float) -> int:
        if not self.wait(timeout):
            return 0
        self._idle.clear()
        self._jobs.put(data)
        self.wait(timeout)
        return len(data)

    def settle(self, patience: float) -> None:
        self._idle.wait(patience)

    def close(self) -> None:
        self.settle(_LAST_WRITE)
        self._closed = True
        self._jobs.put(None)
