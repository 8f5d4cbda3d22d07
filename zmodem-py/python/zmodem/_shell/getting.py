"""Gets a file from the board: a method, a checksum, and then its name here."""

from __future__ import annotations

import contextlib
import functools
import os
import stat
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Callable

from .._values.errors import CorruptError, LimitError, PeerFileError
from . import by_protocol, by_text, scripts
from .board import log
from .copying import (
    GZIP_HELPS,
    Copy,
    CopyResult,
    Description,
    MethodFailed,
    Place,
    chunks_of,
    kept_mode,
    local_errors,
    require_regular,
    temporary_name,
)

# Below this size, asking whether gzip helps takes longer than it could save.
_WORTH_GZIP = 1024


@contextlib.contextmanager
def workroom(target: Path | None) -> Iterator[Path]:
    """A private folder for the file on its way, from which a rename reaches `target`."""
    with local_errors(target or tempfile.gettempdir()):
        if target and target.exists():
            require_regular(target.stat())
        folder = tempfile.TemporaryDirectory(prefix="zmodem-", dir=target and target.parent)
    with folder:
        yield Path(folder.name)


class Download:
    """One `get`."""

    def __init__(self, copy: Copy, room: Path, max_bytes: int | None) -> None:
        self._copy = copy
        self._board = copy.board
        self._room = room
        self._max_bytes = max_bytes
        self._failure = f"cannot get {copy.place}"
        # The file itself, or a snapshot of one that keeps changing.
        self._place = copy.place

    def run(self, target: Path | None) -> CopyResult:
        """Replaces `target` with the verified file, or else changes nothing."""
        copy = self._copy
        reply = self._board.ask(scripts.INSPECT, copy.place.folder, copy.place.name)
        count, _, listing = reply.check(self._failure).partition(" ")
        copy.size = int(count) if count.isdigit() else None
        self._check_limit(copy.size or 0)
        method, path = self._fetch()
        size = path.stat().st_size
        copy.size = size
        copy.report(size, size)
        if target is None:
            return CopyResult(method, copy.checksum is not None, size, path.read_bytes())
        with local_errors(target):
            _commit(path, target, Description.parse(listing))
        return CopyResult(method, copy.checksum is not None, size)

    def _check_limit(self, size: int) -> None:
        if self._max_bytes is not None and size > self._max_bytes:
            raise LimitError(f"{self._failure}: it has more than {self._max_bytes} bytes")

    def _fetch(self) -> tuple[str, Path]:
        """Tries each method until the file is right. Returns the last one's name, and the file."""
        failures = []
        for name, method in self._methods():
            try:
                path = method()
                while not self._matches(path):
                    if not self._freeze():
                        raise MethodFailed(f"what {name} sent is not what the board has")
                    path = method()
                return name, path
            except MethodFailed as failure:
                log.info("%s", failure)
                failures.append(str(failure))
        if not failures:
            raise PeerFileError(f"{self._failure}: the board has none of sz, base64 and od")
        raise CorruptError(f"{self._failure}: {'; '.join(dict.fromkeys(failures))}")

    def _methods(self) -> Iterator[tuple[str, Callable[[], Path]]]:
        copy = self._copy
        if program := copy.first_of("sz", "lsz"):
            yield "sz", functools.partial(self._with_sz, program)
        if copy.first_of("base64", "od"):
            dump = by_text.GET_BASE64 if "base64" in copy.tools else by_text.GET_OD
            use_gzip = self._does_gzip_help()
            # As for a put, the last method has two tries.
            for _ in range(2):
                yield (
                    "gzip+" * use_gzip + dump.name,
                    functools.partial(self._as_text, dump, use_gzip),
                )

    def _does_gzip_help(self) -> bool:
        copy = self._copy
        if "gzip" not in copy.tools or copy.size is None or copy.size < _WORTH_GZIP:
            return False
        arguments = (self._place.folder, self._place.name)
        reply = self._board.ask(scripts.GZIPPED_SIZE, *arguments, extra_seconds=copy.extra_seconds)
        return reply.text.isdigit() and int(reply.text) <= GZIP_HELPS * copy.size

    def _with_sz(self, program: str) -> Path:
        return by_protocol.get_with_sz(
            self._copy, program, self._place, self._room, self._max_bytes
        )

    def _as_text(self, dump: by_text.Dump, use_gzip: bool) -> Path:
        path = self._room / temporary_name()
        size = 0
        with local_errors(path):
            path.touch()
        with open(path, "wb", buffering=0) as file:
            for data in by_text.get(self._copy, dump, use_gzip, self._place):
                size += len(data)
                self._check_limit(size)
                with local_errors(path):
                    while data:
                        data = data[file.write(data) :]
                self._copy.report(size, size)
        return path

    def _matches(self, path: Path) -> bool:
        copy = self._copy
        size = path.stat().st_size
        has_all = copy.size is not None and size >= copy.size
        if not copy.checksum:
            return has_all or copy.size is None
        with open(path, "rb") as file:
            ours = copy.checksum.of(chunks_of(file))
        if copy.sum_on_board(self._place) == ours:
            return True
        # A log may have grown since.
        return has_all and "head" in copy.tools and copy.sum_on_board(self._place, size) == ours

    def _freeze(self) -> bool:
        """Turns to a snapshot if the file keeps changing, as those in /proc do. Says if it did."""
        copy = self._copy
        if not copy.checksum or self._place != copy.place:
            return False
        if copy.sum_on_board(copy.place) == copy.sum_on_board(copy.place):
            return False
        name = temporary_name()
        arguments = (copy.place.folder, copy.place.name, name)
        reply = self._board.ask(scripts.SNAPSHOT, *arguments, extra_seconds=copy.extra_seconds)
        self._place = Place(reply.check(f"{self._failure}, which keeps changing"), name)
        copy.litter.places.append(self._place)
        return True


def _commit(path: Path, target: Path, remote: Description) -> None:
    old = stat.S_IMODE(target.stat().st_mode) if target.exists() else None
    # The umask shows in a new folder's mode. Asking for it would change it for other threads.
    probe = path.parent / temporary_name()
    probe.mkdir()
    new = (0o666 if remote.mode is None else remote.mode) & probe.stat().st_mode
    with open(path, "rb+") as file:
        os.chmod(path, kept_mode(old, new, remote.is_executable))
        os.fsync(file.fileno())
    os.replace(path, target)
    # Not every system can sync a folder, and the file has its name by now.
    with contextlib.suppress(OSError):
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
