"""What a session tells its caller. A peer's text is raw: show it with `printable`."""

from __future__ import annotations

import builtins
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from . import _native

if TYPE_CHECKING:
    from ._errors import ZmodemError
    from ._options import Existing


@dataclass(frozen=True)
class FileInfo:
    """What a sender says about a file. A field that it leaves out is `None`."""

    name: bytes
    """In the sender's encoding, with `/` between folders."""
    size: int | None = None
    modified: int | None = None
    """Seconds since 1970 UTC."""
    mode: int | None = None
    serial: int | None = None
    files_left: int | None = None
    bytes_left: int | None = None
    file_type: int | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name == "name":
                if not isinstance(value, bytes):
                    raise TypeError(f"a FileInfo's name is bytes, not {type(value).__name__}")
            elif value is not None and not isinstance(value, int):
                raise TypeError(f"a FileInfo's {name} is an int, not {type(value).__name__}")
            elif value is not None and value < 0:
                raise ValueError(f"a FileInfo's {name} cannot be negative")

    @classmethod
    def parse(cls, subpacket: bytes) -> FileInfo:
        """Reads the data of a ZFILE subpacket."""
        return cls(**_native.parse_file_info(subpacket))

    def encode(self) -> bytes:
        """The data of a ZFILE subpacket."""
        return _native.encode_file_info(vars(self))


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
