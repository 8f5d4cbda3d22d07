"""What every method of copying needs: the board's tools, the file's place, and progress."""

from __future__ import annotations

import contextlib
import os
import posixpath
import re
import stat
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO, Callable

from .._links.faults import is_from_signal
from .._values.errors import FileError, UnconfirmedError
from .._values.events import Progress
from .._values.text import printable
from . import scripts
from .board import Board
from .checksums import CHECKSUMS, Checksum
from .console import new_tag

_CHUNK = 16 << 10
# The slowest that a board is expected to sum or sync a file, in bytes a second.
_SLOWEST_BOARD = 10_000
# gzip is used if it leaves at most this share of a file.
GZIP_HELPS = 0.9


@dataclass(frozen=True)
class CopyResult:
    """How a file was copied."""

    method: str
    """`rz`, `sz`, `rx`, `base64`, `printf` or `od`; the last three perhaps after `gzip+`."""
    verified: bool
    """Whether a checksum that the board made of its file matched."""
    size: int
    """In bytes."""
    data: bytes | None = field(default=None, repr=False)
    """The content, from a `get` into memory."""


class MethodFailed(Exception):
    """This method did not get the file across. Another may."""


@dataclass(frozen=True)
class Place:
    """A file on the board. Neither part can be taken for an option."""

    folder: str
    name: str

    @classmethod
    def of(cls, path: str) -> Place:
        """Splits `path`, which must name a file."""
        folder, name = posixpath.split(path)
        if not name or "\0" in path:
            raise ValueError(f"{path!r} is not the path of a file")
        return cls(posixpath.join(".", folder), f"./{name}")

    def __str__(self) -> str:
        return shown(posixpath.join(self.folder, self.name[2:]).removeprefix("./"))


def shown(text: str) -> str:
    """A path for a message."""
    return printable(text.encode(errors="surrogateescape"))


def temporary_name() -> str:
    """Not hidden and in lower case, because `rz` may refuse or change other names."""
    return f"zmodem-{new_tag()}.tmp"


@dataclass(frozen=True)
class Description:
    """What the board can tell of a file that it has."""

    mode: int | None
    owner: str
    is_executable: bool

    @classmethod
    def parse(cls, text: str) -> Description:
        """Reads a line of `ls -ln`. A board without `ls` says only `x`, or nothing."""
        listing = re.match(r"-([-rwxsStT]{9})\S* \d+ (\d+) (\d+)", text)
        if not listing:
            return cls(None, "", text == "x")
        mode = int("".join("0" if letter in "-ST" else "1" for letter in listing[1]), 2)
        return cls(mode, f"{listing[2]}:{listing[3]}", bool(mode & 0o111))


def kept_mode(old: int | None, new: int, is_executable: bool) -> int:
    """A file that is replaced keeps its mode, but a program stays a program."""
    mode = (new if old is None else old) & 0o777
    if is_executable and not mode & 0o111:
        mode |= (mode & 0o444) >> 2
    return mode


@contextlib.contextmanager
def local_errors(path: object) -> Iterator[None]:
    """Raises the failure of a local file as a `FileError`."""
    try:
        yield
    except OSError as cause:
        if is_from_signal(cause):
            raise
        error = FileError(f"file error: {shown(str(path))}: {cause.strerror or cause}")
        error.os_error = cause.errno
        raise error from cause


def require_regular(status: os.stat_result) -> None:
    """Refuses a folder, a device or a FIFO."""
    if not stat.S_ISREG(status.st_mode):
        raise OSError("not a regular file")


def chunks_of(file: IO[bytes]) -> Iterator[bytes]:
    """The whole of `file`, from its start."""
    with local_errors(getattr(file, "name", "")):
        file.seek(0)
        while chunk := file.read(_CHUNK):
            yield chunk


class Litter:
    """Our temporary files on a board. One that cannot be reached is left for the next call."""

    def __init__(self) -> None:
        self.places: list[Place] = []

    def sweep(self, board: Board) -> None:
        """Removes them."""
        while self.places:
            board.ask(scripts.REMOVE, self.places[-1].folder, self.places[-1].name)
            self.places.pop()


class Copy:
    """One file on its way, in either direction."""

    def __init__(
        self,
        board: Board,
        litter: Litter,
        tools: frozenset[str],
        place: Place,
        progress: Callable[[Progress], object] | None,
    ) -> None:
        self.board = board
        self.litter = litter
        self.tools = tools
        self.place = place
        self.checksum: Checksum | None = next((c for c in CHECKSUMS if c.tool in tools), None)
        self.size: int | None = None
        self.retries = 0
        self._name = place.name[2:]
        self._progress = progress

    @property
    def checksum_code(self) -> str:
        """Empty if the board has no checksum."""
        return self.checksum.code if self.checksum else ""

    @property
    def extra_seconds(self) -> float:
        """What a step that goes through the whole file may take, beyond the timeout."""
        return (self.size or 0) / _SLOWEST_BOARD

    def first_of(self, *programs: str) -> str | None:
        """The first of these that the board has."""
        return next((program for program in programs if program in self.tools), None)

    def require_checksum(self) -> None:
        """Raises unless the copy can be verified."""
        if not self.checksum:
            names = ", ".join(checksum.tool for checksum in CHECKSUMS)
            raise UnconfirmedError(
                f"a copy cannot be verified, as the board has none of {names}; "
                "allow an unverified one to go on"
            )

    def sum_on_board(self, place: Place, size: int | None = None) -> str:
        """The checksum of a file, or of its first `size` bytes."""
        arguments = (
            place.folder,
            place.name,
            self.checksum_code,
            "" if size is None else str(size),
        )
        reply = self.board.ask(scripts.CHECKSUM, *arguments, extra_seconds=self.extra_seconds)
        return reply.check(f"cannot verify {self.place}").partition(" ")[0]

    def report(self, sent: int, confirmed: int, retries: int = 0) -> None:
        """Tells the caller how far the file is."""
        if self._progress:
            self._progress(
                Progress(
                    name=self._name,
                    sent=sent,
                    confirmed=confirmed,
                    size=self.size,
                    start=0,
                    file_number=1,
                    batch_files=1,
                    batch_confirmed=confirmed,
                    batch_size=self.size,
                    retries=self.retries + retries,
                )
            )
