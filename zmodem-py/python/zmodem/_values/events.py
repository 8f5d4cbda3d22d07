"""What a session tells its caller. A peer's text is raw: show it with `printable`."""

from __future__ import annotations

from dataclasses import dataclass

from .choices import Existing
from .file_info import FileInfo


class Event:
    """Something that happened in a session. An observer should ignore those it does not know."""


@dataclass(frozen=True)
class Offer(Event):
    """A file begins; exactly one `Finished` follows. The flags are what the sender asks for."""

    name: str
    info: FileInfo
    text: bool
    resume: bool
    existing: Existing | None
    only_existing: bool
    lzw: bool
    sparse: bool


@dataclass(frozen=True)
class Progress(Event):
    """How far a file is. Counts are in bytes of the file, and include what a resume saved."""

    name: str
    sent: int
    """Bytes handed to the line; for a receiver, the same as `confirmed`."""
    confirmed: int
    """Bytes that the receiver is known to hold."""
    size: int | None
    start: int
    """The offset at which this file started: not 0 after a resume."""
    file_number: int
    """The file's place in the batch, from 1."""
    batch_files: int | None
    batch_confirmed: int
    batch_size: int | None
    retries: int


@dataclass(frozen=True)
class Message(Event):
    """The peer's text for the user."""

    text: bytes


@dataclass(frozen=True)
class FreeSpace(Event):
    """The receiver's free space; `None` if it sets no limit or does not say."""

    bytes: int | None


@dataclass(frozen=True)
class Command(Event):
    """The sender's command, with `commands=True`. Reply with its status; `None` refuses it."""

    text: bytes


@dataclass(frozen=True)
class CommandDone(Event):
    """The status of the command that was sent."""

    status: int


@dataclass(frozen=True)
class TransferBack(Event):
    """The command that was sent is sending files back: `receive` them on the same link."""


@dataclass(frozen=True)
class ZtermEntered(Event):
    """ZTERM mode began."""


@dataclass(frozen=True)
class ZtermMessage(Event):
    """A ZTERM message. One whose acknowledgement was lost arrives twice."""

    text: bytes


@dataclass(frozen=True)
class ZtermDelivered(Event):
    """The peer acknowledged a ZTERM message."""
