"""Runs the caller's command, and picks its output from all else on the console.

The output stands between start marks and end marks. Each comes three times, numbered and between
the bytes 1E and 1F, so that other text can split two and we still know where the output lies.

The kernel ends its messages with CR LF whatever the terminal's modes. So the terminal adds no CR
while the command runs, which tells those messages from the same lines in the output of `dmesg`.
"""

from __future__ import annotations

import contextlib
import re
import time
from dataclasses import dataclass, field

from .._values.errors import LimitError, TimedOutError, UnconfirmedError
from .._values.results import Result, ZmodemError
from .._values.text import printable
from . import scripts
from .board import Board
from .console import KERNEL_LINE, OVERLAP, new_tag

_OPEN = b"\x1e"
_CLOSE = b"\x1f"
_COPIES = 3
_MOST_OUTPUT = 64 << 20
_QUOTED = 160


@dataclass(frozen=True)
class CommandResult:
    """How a command on the board ended."""

    status: int
    """Its exit status."""
    output: str
    """Its standard output and error, with LF line ends. Bytes that are not UTF-8 become U+FFFD."""
    kernel_messages: str = field(default="", compare=False)
    """The lines that were taken for the kernel's, and left out of `output`."""


def run(board: Board, command: str, timeout: float) -> CommandResult:
    """See `Shell.run`."""
    tag = new_tag()
    question = board.begin(tag, scripts.command(tag, command, board.adds_cr))
    heard = bytearray(board.console.heard)
    try:
        status = _wait(board, tag, heard, timeout)
    except BaseException as error:
        if isinstance(error, ZmodemError):
            error.result = Result(preamble=_output(bytes(heard), tag, question) or b"")
        with contextlib.suppress(ZmodemError):
            _stop(board)
        raise
    board.is_busy = False
    output = _output(bytes(heard), tag, question)
    if output is None:
        raise UnconfirmedError(f"the command gave status {status}, but its output was lost")
    messages = KERNEL_LINE.findall(heard) if _kernel_stands_out(heard, tag) else []
    left_out = b"".join(messages).replace(b"\r\n", b"\n")
    return CommandResult(status, output.decode(errors="replace"), left_out.decode(errors="replace"))


def _wait(board: Board, tag: str, heard: bytearray, timeout: float) -> int:
    console = board.console
    give_up = time.monotonic() + timeout
    while not (end := console.find(rf"{tag}>\d:(\d+):\1;\x1f")):
        if time.monotonic() >= give_up:
            said = b" ".join((_output(bytes(heard), tag, "") or b"")[-_QUOTED:].split())
            after = f' after "{printable(said)}"' if said else ""
            raise TimedOutError(f"timed out: the command did not end within {timeout:g} s{after}")
        if len(heard) > _MOST_OUTPUT:
            raise LimitError(f"the command printed more than {_MOST_OUTPUT >> 20} MiB")
        del console.heard[:-OVERLAP]
        heard += console.listen(give_up - time.monotonic())
    return int(end[1])


def _stop(board: Board) -> None:
    board.regain()
    # A command that ignores signals has been suspended instead.
    end_job = scripts.KILL_JOB if board.console.find(r"\^Z.*Stopped") else scripts.NOTHING
    restore = scripts.ADD_CR if board.adds_cr else scripts.NOTHING
    tag = new_tag()
    board.begin(tag, f"{end_job};{restore};{scripts.step(tag, scripts.NOTHING)}")
    board.finish(tag)


def _kernel_stands_out(heard: bytes | bytearray, tag: str) -> bool:
    """Without stty, or once the command has set the modes, its lines look like any other."""
    return not re.search(tag.encode() + rb"[<>][\d:]+;\r\n\x1f", heard)


def _output(heard: bytes, tag: str, question: str) -> bytes | None:
    """What lies between the marks, or `None` if no start mark is left."""
    if _kernel_stands_out(heard, tag):
        heard = KERNEL_LINE.sub(b"", heard)
    if end := _mark(tag, ">").search(heard):
        heard = heard[: end.start()].rsplit(_OPEN, int(end[1]))[0]
    starts = list(_mark(tag, "<").finditer(heard))
    if not starts:
        return None
    output = heard[starts[-1].end() :].split(_CLOSE, _COPIES + 1 - int(starts[-1][1]))[-1]
    if question:
        output = re.sub(question.encode() + rb" \d+\r?\n", b"", output)
    return re.sub(rb"\r+\n", b"\n", output)


def _mark(tag: str, kind: str) -> re.Pattern[bytes]:
    """A mark up to its number, even if the kernel's lines split it."""
    gap = rb"(?:(?:\r\n)?%s)*" % KERNEL_LINE.pattern
    return re.compile(gap.join([*(bytes([byte]) for byte in (tag + kind).encode()), b"([123])"]))
