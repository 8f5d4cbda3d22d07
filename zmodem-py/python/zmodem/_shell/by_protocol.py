"""Copies with a program on the board: rz, sz or rx."""

from __future__ import annotations

import itertools
import time
from pathlib import Path
from typing import IO, TYPE_CHECKING

from .._links.link import Link
from .._sessions.roles import Receiver, Sender
from .._sessions.session import Session
from .._values.errors import FileError, LimitError
from .._values.events import Progress
from .._values.file_info import FileInfo
from .._values.options import Options
from .._values.results import Result, ZmodemError
from . import scripts
from .board import Board, Reply, ended
from .console import Console, new_tag
from .copying import Copy, MethodFailed, Place, chunks_of

if TYPE_CHECKING:
    from typing_extensions import Unpack

_FIRST_HEADER = r"\x18B0"
_FIRST_REQUEST = r"\x1f[C\x15]"
_CANCEL = b"\x18" * 10
_BLOCK = 1024
_REGULAR_FILE = 0o100000
# The longest wait for a program's first word, in seconds.
_STARTING = 10


class _Program(Link):
    """The console, while a program has it. It closes when the program ends."""

    def __init__(self, console: Console, tag: str) -> None:
        self._console = console
        self._last_words = f"{tag}.".encode()
        self._has_ended = False

    def read(self, size: int, timeout: float) -> bytes:
        if self._has_ended:
            raise EOFError
        data = self._console.line.read(size, timeout)
        self._console.keep(data)
        self._has_ended = (
            self._last_words in self._console.heard[-len(data) - len(self._last_words) :]
        )
        return data

    def write(self, data: bytes, timeout: float) -> int:
        burst, pause = next(self._console.pace.bursts(data))
        count = self._console.line.write(burst, timeout)
        if pause:
            time.sleep(pause)
        return count


def _options(copy: Copy, **more: Unpack[Options]) -> Options:
    def report(progress: Progress) -> None:
        # rx is sent more than the file.
        most = copy.size if copy.size and progress.size is None else progress.sent
        copy.report(min(progress.sent, most), min(progress.confirmed, most), progress.retries)

    return {"progress": report, "timeout": copy.board.console.timeout, **more}


def _converse(
    copy: Copy, folder: str, umask: int, command: list[str], first_word: str, session: Session
) -> Result:
    """Runs `session` against `command`. No data is sent unless that has asked for it."""
    console = copy.board.console
    tag = new_tag()
    copy.board.start(scripts.PROGRAM, folder, tag, f"{umask:o}", *command, tag=tag)
    over = rf"{tag}[.)]"
    console.expect(f"{first_word}|{over}", min(console.timeout, _STARTING))
    failure = "it did not start"
    result = None
    if console.find(first_word) and not console.find(over):
        # Only what follows the start marks: an XMODEM request that comes amid text is not heeded.
        console.line.unread(bytes(console.heard.rpartition(b"\x1f")[2]))
        console.forget()
        try:
            result = session.run(_Program(console, tag))
        except (FileError, LimitError):
            raise
        except ZmodemError as error:
            failure = "it ended early" if error.kind == "closed" else str(error)
    reply = _leave(copy.board, tag, over)
    if result and [file.outcome for file in result.files] == ["done"]:
        copy.retries += result.files[0].retries
        return result
    failure = "it passed the file over" if result else failure
    raise MethodFailed(f"{command[0]} failed: {failure}, and {reply.quoted()}")


def _leave(board: Board, tag: str, over: str) -> Reply:
    """Waits for the program to end, and then ends the swallowing that follows it."""
    console = board.console
    for _, wait in zip(range(2), console.pace.waits(0)):
        console.type(b"\n\n\n" if console.expect(over, wait) else _CANCEL + b"\n\n\n")
        if console.expect(ended(tag), wait):
            break
    else:
        # The program hangs, or a Ctrl-C in the data has made the shell drop the reply.
        board.start(scripts.NOTHING, tag=tag)
    return board.finish(tag)


def put_with_rz(copy: Copy, program: str, source: IO[bytes], temporary: str, mode: int) -> None:
    """Fills the temporary file."""
    source.seek(0)
    file = (FileInfo(temporary.encode(), mode=_REGULAR_FILE | mode), source)
    sender = Sender(file, **_options(copy, invite=False))
    command = [program, "-b", "-y"]
    _converse(copy, copy.place.folder, 0o777 & ~mode, command, _FIRST_HEADER, sender)


def put_with_rx(copy: Copy, source: IO[bytes], temporary: str, mode: int) -> None:
    """Fills the temporary file. rx guesses at padding, so we add zeros and cut them off."""
    size = copy.size or 0
    blocks = itertools.chain(chunks_of(source), [bytes(_BLOCK - size % _BLOCK)])
    sender = Sender((temporary, blocks), **_options(copy, protocol="xmodem", subpacket=_BLOCK))
    _converse(copy, copy.place.folder, 0o777 & ~mode, ["rx", temporary], _FIRST_REQUEST, sender)
    reply = copy.board.ask(scripts.TRUNCATE, copy.place.folder, temporary, str(size))
    if reply.status:
        raise MethodFailed(f"dd failed: {reply.quoted()}")


def get_with_sz(copy: Copy, program: str, place: Place, folder: Path, limit: int | None) -> Path:
    """Fetches the file into `folder`, and returns where it is."""
    options = _options(copy, binary=True, max_files=1)
    if limit:
        options["max_bytes"] = limit
    receiver = Receiver(folder, **options)
    command = [program, "-b", "-q", place.name]
    stored_as = (
        _converse(copy, place.folder, 0o77, command, _FIRST_HEADER, receiver).files[0].stored_as
    )
    assert stored_as is not None
    # It has the board's mode, which may not let us read it.
    stored_as.chmod(0o600)
    return stored_as
