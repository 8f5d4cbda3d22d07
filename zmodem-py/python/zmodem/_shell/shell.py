"""The public face: one call for a command, and one for a file in each direction."""

from __future__ import annotations

import contextlib
import os
import posixpath
from collections.abc import Iterator
from pathlib import Path
from typing import Callable

from .._links.faults import Closed, Failed
from .._links.line import Line
from .._links.link import Port
from .._links.opening import open_link
from .._values.events import Progress
from .._values.results import ZmodemError
from . import command as commands
from . import getting, greeting, putting, scripts
from .board import Board, log
from .command import CommandResult
from .console import Console
from .copying import Copy, CopyResult, Litter, Place
from .pace import Pace

_MOST_IN_MEMORY = 256 << 20


class Shell:
    """A board's logged-in POSIX shell, at the far end of any link.

        shell = zmodem.Shell(port)
        shell.put("firmware.bin", "/tmp/firmware.bin")
        print(shell.run("uname -r").output)
        shell.get("/var/log/messages", "board.log")

    No prompt has to be known. Between calls the link is yours, and as it was. A port that is given
    by name is opened by the first call, and stays open until `close` or the end of a `with` block.

    `timeout` is the most seconds that a command may take, or a copy may go without progress.
    `start_timeout` is the most seconds to wait for the shell to answer.

    A failure raises a `ZmodemError` and leaves the console ready for the next call.
    """

    def __init__(self, link: object, *, timeout: float = 60, start_timeout: float = 15) -> None:
        self._link = link
        self._timeout = _seconds("timeout", timeout)
        self._start_timeout = _seconds("start_timeout", start_timeout)
        self._held = contextlib.ExitStack()
        self._port: Line | None = None
        self._pace = Pace()
        self._litter = Litter()
        self._has_answered = False
        self._is_in_call = False

    def __enter__(self) -> Shell:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Closes a port that was given by name. Any other link stays open."""
        self._port = None
        self._held.close()

    def run(self, command: str, *, timeout: float | None = None) -> CommandResult:
        """Runs `command` once, in the shell itself, and returns its status and output.

        So `cd` and variables last. Standard input is empty. A status other than 0 is no error.
        After `timeout` seconds the command is interrupted and `TimedOutError` is raised, with the
        output so far in its `result.preamble`.
        """
        if not isinstance(command, str):
            raise TypeError(f"a command is a str, not {type(command).__name__}")
        if "\0" in command:
            raise ValueError("a command cannot hold a NUL")
        seconds = self._timeout if timeout is None else _seconds("timeout", timeout)
        log.debug("running %r", command)
        with self._board() as board:
            return commands.run(board, command, seconds)

    def put(
        self,
        local: str | os.PathLike[str] | bytes | bytearray | memoryview,
        remote: str | os.PathLike[str],
        *,
        mode: int | None = None,
        progress: Callable[[Progress], object] | None = None,
        allow_unverified: bool = False,
    ) -> CopyResult:
        """Replaces the board's file `remote` with `local`, a path or the bytes themselves.

        The old file stays until the new one is whole, verified and synced. It passes on its owner
        and mode; a new file takes the mode of `local`, and a program stays executable. `mode`
        overrides that. A `remote` that ends with `/` is the folder to put the file in.

        `progress` is called with a `Progress` as the file moves on. On a board with no checksum,
        `UnconfirmedError` is raised before any data unless `allow_unverified` is set.
        """
        path = os.fsdecode(remote)
        if path.endswith("/") and isinstance(local, (str, os.PathLike)):
            path += os.path.basename(local)
        place = Place.of(path)
        if mode is not None and not 0 <= mode <= 0o7777:
            raise ValueError("mode is from 0 to 0o7777")
        with putting.opened(local) as source, self._copy(place, progress, allow_unverified) as copy:
            return _logged(place, putting.Upload(copy, source, mode).run())

    def get(
        self,
        remote: str | os.PathLike[str],
        local: str | os.PathLike[str] | None = None,
        *,
        progress: Callable[[Progress], object] | None = None,
        allow_unverified: bool = False,
        max_bytes: int | None = None,
    ) -> CopyResult:
        """Replaces `local` with the board's file `remote`, or without it returns the `data`.

        A `local` that ends with `/` is the folder to put the file in. `max_bytes` is the most to
        fetch: into memory, 256 MiB by default. The rest is as for `put`.
        """
        place = Place.of(os.fsdecode(remote))
        target = None if local is None else _target(os.fsdecode(local), place)
        if max_bytes is not None and max_bytes <= 0:
            raise ValueError("max_bytes must be more than 0")
        if max_bytes is None and target is None:
            max_bytes = _MOST_IN_MEMORY
        with (
            getting.workroom(target) as room,
            self._copy(place, progress, allow_unverified) as copy,
        ):
            return _logged(place, getting.Download(copy, room, max_bytes).run(target))

    @contextlib.contextmanager
    def _copy(
        self, place: Place, progress: Callable[[Progress], object] | None, allow_unverified: bool
    ) -> Iterator[Copy]:
        if progress is not None and not callable(progress):
            raise TypeError("progress must be callable")
        with self._board() as board:
            # Asked each time, since a command or a copy may have changed the answer.
            tools = frozenset(board.ask(scripts.SURVEY).check("cannot look for tools").split())
            copy = Copy(board, self._litter, tools, place, progress)
            if not allow_unverified:
                copy.require_checksum()
            yield copy

    @contextlib.contextmanager
    def _board(self) -> Iterator[Board]:
        """The shell, for one call."""
        if self._is_in_call:
            raise RuntimeError("a Shell does one thing at a time")
        self._is_in_call = True
        try:
            with self._line() as line:
                console = Console(line, self._pace, self._timeout)
                if not self._has_answered:
                    greeting.look(console)
                self._has_answered = False
                board = Board(console, self._start_timeout)
                try:
                    self._litter.sweep(board)
                    yield board
                finally:
                    with contextlib.suppress(ZmodemError):
                        if board.is_busy:
                            board.regain()
                        self._litter.sweep(board)
                    self._has_answered = not board.is_busy
        finally:
            self._is_in_call = False

    @contextlib.contextmanager
    def _line(self) -> Iterator[Line]:
        if isinstance(self._link, (str, os.PathLike, Port)):
            # Opening a port anew would drop its input, and resets some boards.
            self._port = self._port or self._held.enter_context(open_link(self._link))
            yield self._port
        else:
            with open_link(self._link) as line:
                try:
                    yield line
                finally:
                    with contextlib.suppress(Closed, Failed):
                        line.release()


def _seconds(name: str, value: float) -> float:
    if not value > 0:
        raise ValueError(f"{name} must be more than 0")
    return value


def _target(local: str, place: Place) -> Path:
    if not local:
        raise ValueError("local is empty: give a path or None")
    if local.endswith(("/", os.sep)):
        return Path(local, posixpath.basename(place.name))
    return Path(local)


def _logged(place: Place, result: CopyResult) -> CopyResult:
    log.info("%s: %d bytes with %s", place, result.size, result.method)
    return result
