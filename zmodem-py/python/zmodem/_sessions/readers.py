"""Python's files and iterables, as the native session reads them."""

from __future__ import annotations

import contextlib
import io
import os
import select
import stat
import time
import weakref
from collections.abc import Iterable
from typing import Any

from .._links.faults import blaming


def status_of(file: Any) -> os.stat_result | None:
    """The status of a file that is open on the disk or on a pipe."""
    # A wrapper such as gzip's has a descriptor too, but of other content.
    if isinstance(getattr(file, "raw", file), io.FileIO):
        with contextlib.suppress(OSError):
            return os.fstat(file.fileno())
    return None


class Reader:
    """A file as the native session calls it.

    Its `OSError` fails the file, and so does a change on disk once it is being read. Any other
    exception is the caller's.
    """

    def __init__(self, file: Any) -> None:
        self._file = file
        self._first_version: tuple[int, int] | None = None

    def _version(self) -> tuple[int, int] | None:
        status = status_of(self._file)
        # The files of /proc have no size, and their date is not that of their content.
        if status and stat.S_ISREG(status.st_mode) and status.st_size:
            return status.st_size, status.st_mtime_ns
        return None

    def read(self, size: int) -> bytes | None:
        with blaming(OSError):
            self._first_version = self._first_version or self._version()
            data: bytes | None = self._file.read(size)
            if self._version() != self._first_version:
                raise OSError("it changed while it was being sent")
            return data

    def seek(self, offset: int, whence: int) -> int:
        with blaming(OSError):
            # Not every file object's `seek` returns the position.
            self._file.seek(offset, whence)
            return int(self._file.tell())


class Pipe:
    """Reads only when that cannot block, so that the session goes on answering the peer."""

    def __init__(self, file: Any) -> None:
        self._read = getattr(file, "read1", file.read)
        self._poll = select.poll()
        self._poll.register(file, select.POLLIN)

    def read(self, size: int) -> bytes | None:
        return self._read(size) if self._poll.poll(5) else None


class Chunks:
    """An iterable of bytes. An empty chunk means that there is nothing yet."""

    def __init__(self, chunks: Iterable[bytes]) -> None:
        self._chunks = iter(chunks)
        self._rest = memoryview(b"")

    def read(self, size: int) -> bytes | None:
        if not self._rest:
            try:
                self._rest = memoryview(next(self._chunks)).cast("B")
            except StopIteration:
                return b""
        data = self._rest[:size]
        self._rest = self._rest[size:]
        return bytes(data) or None


class Fifo:
    """A named pipe, opened at its turn. A writer may pause for any time, but one must come."""

    def __init__(self, path: str | os.PathLike[str], patience: float) -> None:
        self._path = path
        self._patience = patience
        self._pipe: io.FileIO | None = None
        self._give_up: float | None = None

    def read(self, size: int) -> bytes | None:
        if self._pipe is None:
            self._pipe = io.FileIO(os.open(self._path, os.O_RDONLY | os.O_NONBLOCK))
            weakref.finalize(self, self._pipe.close)
            self._give_up = time.monotonic() + self._patience
        poll = select.poll()
        poll.register(self._pipe, select.POLLIN)
        is_ready = poll.poll(5)
        data: bytes | None = self._pipe.read(size)
        # Before its first writer comes, a FIFO reads as if it had ended, but does not poll so.
        if is_ready or data != b"":
            self._give_up = None
        if self._give_up is None:
            return data
        if time.monotonic() > self._give_up:
            raise OSError("nothing opened it for writing")
        return None
