"""Puts a file on the board: a temporary name, a method, a checksum, and then the real name."""

from __future__ import annotations

import contextlib
import functools
import io
import os
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Callable

from .._values.errors import CorruptError, FileError, PeerFileError, UnconfirmedError
from .._values.results import ZmodemError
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

_PLAIN_MODE = 0o644
_PRIVATE_MODE = 0o600
_SAMPLES = 16
_SAMPLE = 16 << 10
# Below this share, gzip makes up for the third that base64 adds, and beats rx.
_GZIP_BEATS_RX = 0.7


@dataclass(frozen=True)
class Source:
    """The file to put."""

    file: IO[bytes]
    size: int
    mode: int


@contextlib.contextmanager
def opened(content: str | os.PathLike[str] | bytes | bytearray | memoryview) -> Iterator[Source]:
    """A path or bytes, ready to be read more than once."""
    if isinstance(content, (bytes, bytearray, memoryview)):
        yield Source(io.BytesIO(content), memoryview(content).nbytes, _PLAIN_MODE)
        return
    path = os.fspath(content)
    with contextlib.ExitStack() as stack:
        with local_errors(path):
            status = os.stat(path)
            require_regular(status)
            file = stack.enter_context(open(path, "rb"))
        # Files in /sys and /proc do not know their own size.
        size = sum(map(len, chunks_of(file)))
        yield Source(file, size, status.st_mode & 0o777 if os.name == "posix" else _PLAIN_MODE)


class Upload:
    """One `put`."""

    def __init__(self, copy: Copy, source: Source, mode: int | None) -> None:
        self._copy = copy
        self._board = copy.board
        self._file = source.file
        self._size = source.size
        self._source_mode = source.mode
        self._wanted_mode = mode
        self._folder = copy.place.folder
        self._temporary = temporary_name()
        self._failure = f"cannot put {copy.place}"
        # Without chmod, a file must be born with its mode.
        born = (source.mode if mode is None else mode) & 0o666
        self._first_mode = _PRIVATE_MODE if "chmod" in copy.tools else born

    def run(self) -> CopyResult:
        """Leaves the new file in place, or else the old one and some litter."""
        copy = self._copy
        if missing := {"mv", "rm"} - copy.tools:
            raise PeerFileError(f"{self._failure}: the board has no {' or '.join(sorted(missing))}")
        size = self._size
        copy.size = size
        # Summed first, so that a file which changes on its way is not called verified.
        expected = copy.checksum.of(chunks_of(self._file)) if copy.checksum else None
        old = self._prepare()
        mode = self._mode_after(old)
        method = self._fill(expected)
        copy.report(size, size)
        self._commit(mode, old.owner)
        copy.litter.places.pop()
        return CopyResult(method, expected is not None, size)

    def _prepare(self) -> Description:
        self._copy.litter.places.append(Place(self._folder, self._temporary))
        umask = f"{0o777 & ~self._first_mode:o}"
        arguments = (self._folder, self._copy.place.name, self._temporary, umask)
        return Description.parse(self._board.ask(scripts.PREPARE, *arguments).check(self._failure))

    def _mode_after(self, old: Description) -> int:
        mode = self._wanted_mode
        if mode is None:
            is_program = old.is_executable or bool(self._source_mode & 0o111)
            mode = kept_mode(old.mode, self._source_mode, is_program)
        if "chmod" not in self._copy.tools and mode != self._first_mode:
            raise PeerFileError(f"{self._failure}: the board has no chmod to set mode {mode:o}")
        return mode

    def _fill(self, expected: str | None) -> str:
        """Tries each method until the temporary file is right, and returns the last one's name."""
        failures: list[str] = []
        for name, method in self._methods():
            if failures:
                self._copy.litter.sweep(self._board)
                self._prepare()
            try:
                method()
                self._verify(name, expected)
                return name
            except MethodFailed as failure:
                log.info("%s", failure)
                failures.append(str(failure))
            # rz does not notice a full disk.
            self._check_room()
        raise CorruptError(f"{self._failure}: {'; '.join(dict.fromkeys(failures))}")

    def _methods(self) -> Iterator[tuple[str, Callable[[], None]]]:
        copy = self._copy
        into = (self._file, self._temporary, self._first_mode)
        # With nothing to measure its file by, rz's silence about a full disk would be a success.
        if (program := copy.first_of("rz", "lrz")) and (copy.checksum or "wc" in copy.tools):
            yield "rz", functools.partial(by_protocol.put_with_rz, copy, program, *into)
        share = _share_after_gzip(self._file, self._size) if "gzip" in copy.tools else 1
        has_base64 = "base64" in copy.tools
        if (
            {"rx", "dd"} <= copy.tools
            and copy.checksum
            and not (has_base64 and share < _GZIP_BEATS_RX)
        ):
            yield "rx", functools.partial(by_protocol.put_with_rx, copy, *into)
        encoding = by_text.PUT_BASE64 if has_base64 else by_text.PUT_PRINTF
        use_gzip = share <= GZIP_HELPS
        name = "gzip+" * use_gzip + encoding.name
        # A flipped bit can be a key that stops the board's loop, so the last method has two tries.
        for _ in range(2):
            yield name, functools.partial(self._as_text, encoding, use_gzip)

    def _as_text(self, encoding: by_text.Encoding, use_gzip: bool) -> None:
        reply = by_text.put(self._copy, encoding, use_gzip, self._file, self._temporary)
        if reply.status:
            self._check_room()
            reply.check(self._failure)

    def _verify(self, method: str, expected: str | None) -> None:
        temporary = Place(self._folder, self._temporary)
        if expected is not None:
            if self._copy.sum_on_board(temporary) != expected:
                self._check_source(expected)
                raise MethodFailed(f"what {method} stored has another checksum")
        elif "wc" in self._copy.tools:
            reply = self._board.ask(scripts.INSPECT, temporary.folder, temporary.name)
            if reply.check(self._failure).partition(" ")[0] != str(self._copy.size):
                raise MethodFailed(f"what {method} stored has another size")

    def _check_source(self, expected: str) -> None:
        if self._copy.checksum and self._copy.checksum.of(chunks_of(self._file)) != expected:
            raise FileError(f"{self._failure}: the local file changed while it was read")

    def _check_room(self) -> None:
        self._board.ask(scripts.TRY_TO_GROW, self._folder, self._temporary).check(self._failure)

    def _commit(self, mode: int, owner: str) -> None:
        copy = self._copy
        digits = f"{mode:o}" if "chmod" in copy.tools else ""
        arguments = (self._folder, self._temporary, copy.place.name, digits, owner)
        try:
            reply = self._board.ask(scripts.COMMIT, *arguments, extra_seconds=copy.extra_seconds)
        except ZmodemError as cause:
            raise UnconfirmedError(
                f"{self._failure}: it is the old file or the whole new one; {cause}"
            ) from cause
        reply.check(self._failure)


def _share_after_gzip(file: IO[bytes], size: int) -> float:
    """An estimate from samples across the file."""
    before = 0
    after = 0
    for start in range(0, size, max(_SAMPLE, size // _SAMPLES)):
        file.seek(start)
        sample = file.read(_SAMPLE)
        before += len(sample)
        after += len(zlib.compress(sample, 1)) + 16
    return after / before if before else 1
