"""What the command says about a transfer, as lines or as JSON."""

from __future__ import annotations

from collections.abc import Iterator

from .._values.events import CommandDone, Event, FreeSpace, Message, ZtermMessage
from .._values.results import Finished, Result, ZmodemError
from .._values.text import printable

_MOST_FREE_SPACE = 0xFFFF_FFFE
_SKIP_REASONS = {
    "caller": "by request",
    "peer": "by the peer",
    "exists": "the file exists",
    "identical": "it is already there",
    "absent": "there is no such file to replace",
}
_NOT_RESUMED = {
    "no_part": "there is no part",
    "differs": "the part is of another file",
    "unchecked": "the sender gave no CRC for the part",
    "converted": "its offsets are changed by conversion",
    "declined": "the receiver asked for all of it",
}


class Notes:
    """What the peer said beside its files. It may say any amount, so only the start is kept."""

    _ROOM = 256 << 10

    def __init__(self) -> None:
        self._kept: list[str] = []
        self._room = self._ROOM
        self._left_out = 0

    def add(self, event: Event) -> None:
        """Takes any event, and keeps those that say something."""
        note = _note(event)
        if note and self._room > 0:
            self._kept.append(note)
            self._room -= len(note)
        elif note:
            self._left_out += 1

    def lines(self) -> list[str]:
        """A safe line for each."""
        return self._kept + [f"{self._left_out} more messages are left out"] * bool(self._left_out)


def _note(event: Event) -> str | None:
    if isinstance(event, (Message, ZtermMessage)):
        return f"message: {printable(event.text.rstrip())}"
    if isinstance(event, CommandDone):
        refusal = ", which is how a receiver refuses" * (event.status == -1)
        return f"command: status {event.status}{refusal}"
    if isinstance(event, FreeSpace):
        free = "unknown" if event.bytes is None else f"{event.bytes} bytes"
        return f"free space: {'4 GiB or more' if event.bytes == _MOST_FREE_SPACE else free}"
    return None


def error_as_json(error: ZmodemError | None) -> dict[str, object] | None:
    if error is None:
        return None
    fields = {"offset": error.offset, "os_error": error.os_error}
    return {"kind": error.kind, "message": str(error), **fields}


def _file_as_json(file: Finished) -> dict[str, object]:
    return {
        "name": file.name,
        "outcome": file.outcome,
        "skip_reason": file.skip_reason,
        "error": error_as_json(file.error),
        "bytes": file.bytes,
        "size": file.info.size,
        "retries": file.retries,
        "stored_as": file.stored_as and str(file.stored_as),
        "verified": file.verified,
        "resumed_at": file.resumed_at,
        "not_resumed": file.not_resumed,
        "converted": file.converted,
    }


def file_as_line(file: Finished) -> str:
    name = file.name or "the file"
    if file.skip_reason:
        return f"{name}: skipped, {_SKIP_REASONS[file.skip_reason]}"
    if file.error:
        kept = f"; {file.bytes} bytes are kept in {file.stored_as}" if file.stored_as else ""
        return f"{name}: failed, {file.error}{kept}"
    line = f"{name}: done, {file.bytes} bytes"
    if file.converted:
        line += ", converted"
    if file.resumed_at:
        line += f", resumed at {file.resumed_at}"
    if file.not_resumed:
        line += f", not resumed since {_NOT_RESUMED[file.not_resumed]}"
    if file.retries:
        line += f", {file.retries} {'retry' if file.retries == 1 else 'retries'}"
    if file.stored_as and not file.stored_as.as_posix().endswith(name):
        line += f", stored as {file.stored_as}"
    return line


def as_json(result: Result, notes: Notes) -> dict[str, object]:
    """All that is known."""
    return {
        "files": [_file_as_json(file) for file in result.files],
        "unlisted": result.unlisted,
        "error": error_as_json(result.error),
        "notes": notes.lines(),
        "preamble": result.preamble.decode(errors="replace"),
        "leftover": result.leftover.decode(errors="replace"),
    }


def as_lines(result: Result, notes: Notes) -> Iterator[str]:
    """The notes, and a safe line for each file."""
    yield from notes.lines()
    for file in result.files:
        yield printable(file_as_line(file))
    if result.unlisted:
        yield f"{result.unlisted} more files were skipped or failed"
