"""How a file and a session ended. A result holds its error, and an error its result."""

from __future__ import annotations

import builtins
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from .events import Event
from .file_info import FileInfo


@dataclass(frozen=True)
class Finished(Event):
    """How a file ended."""

    name: str
    info: FileInfo
    outcome: Literal["done", "skipped", "failed"]
    skip_reason: Literal["caller", "peer", "exists", "identical", "absent"] | None
    error: ZmodemError | None
    bytes: int
    """How much of it the receiver is known to hold."""
    retries: int
    stored_as: Path | None
    """In a directory: where the file went, or the part that was kept."""
    data: builtins.bytes | None = field(repr=False)
    """In memory: the content of a file that is done."""
    verified: bool = False
    """A checksum of the whole file was the same at both ends. That needs the extension."""
    resumed_at: int = 0
    """The offset at which the file resumed; 0 if it was sent from its start."""
    not_resumed: Literal["no_part", "differs", "unchecked", "converted", "declined"] | None = None
    """Why it was sent from its start, though a resume was asked for."""
    converted: bool = False
    """The receiver changed its line ends. At a sender: the receiver was asked to."""


@dataclass(frozen=True)
class Result:
    """How a session ended."""

    files: tuple[Finished, ...] = ()
    leftover: bytes = b""
    """Bytes that were read but followed the session, such as the start of a prompt."""
    error: ZmodemError | None = None
    """`None` means that every file is done or skipped."""
    preamble: bytes = b""
    """Up to 64 KiB of text that was read before the session began, such as a command's echo."""
    unlisted: int = 0
    """How many skipped or failed offers `files` leaves out, because a sender made so many."""


class ZmodemError(Exception):
    """A transfer failed. The message is one line that is safe to print."""

    kind: str = "unknown"
    """The cause, such as `"timed_out"` for a `TimedOutError`."""
    result: Result = Result()
    """What had been done by then."""
    offset: int | None = None
    """The file offset at which the transfer stood."""
    os_error: int | None = None
    """The operating system's error number."""
