"""The keyword arguments that every session takes."""

from __future__ import annotations

import os
from collections.abc import Awaitable
from typing import IO, Callable, Literal, Optional, TypedDict, Union

from .choices import Check, Compress, Escape, Existing, Profile, Protocol
from .events import Event, Progress

Reply = Union[Literal["continue", "skip", "cancel", "later"], int, None]
Observer = Callable[[Event], Union[Reply, Awaitable[Reply]]]
TraceTarget = Optional[Union[str, "os.PathLike[str]", IO[str]]]


class Options(TypedDict, total=False):
    """The keyword arguments of `send`, `receive` and the sessions.

    A role ignores the options of the other. One that cannot work is a `ValueError`, before any
    byte is sent.
    """

    progress: Callable[[Progress], object] | None
    """Called as each file moves on."""
    observer: Observer | None
    """Called with every event. It may return "skip", "cancel", "later" or a command's status."""
    trace: TraceTarget
    """A path or a text file in which to record both directions, for `zmodem trace`."""
    pending: bytes
    """Bytes that were already read from the link, and belong to this session."""
    encoding: str
    """The encoding of file names on the line. The default is UTF-8."""

    protocol: Protocol
    fallback: bool
    """Fall back to YMODEM when the peer does not speak ZMODEM."""
    profile: Profile
    extension: bool
    """Use this library's extension when the peer has it. On by default."""
    escape: Escape
    check: Check
    """The strongest error check to use."""
    compress: Compress
    """Sender: used only towards a receiver that can expand it."""
    text: bool
    """Convert line ends to the receiver's convention."""
    binary: bool
    """Receiver: never convert, whatever the sender asks."""
    resume: bool
    """Continue from a `.zmpart` file whose CRC matches the start of the sender's file."""
    resume_existing: bool
    """Receiver: with `resume`, also extend a shorter file under its final name."""
    resume_unchecked: bool
    """Receiver: with `resume`, do not compare CRCs first."""
    existing: Existing | None
    """What to do about an existing file. A receiver's choice is binding; it renames by default."""
    only_existing: bool
    """Transfer only files that the receiver already has."""
    recursive: bool
    """Sender: walk into folders. Receiver: create the folders in a name."""
    sparse: bool
    """Leave runs of zeros unsent. Both ends must ask."""
    subpacket: int
    """Sender: the longest subpacket, 32 to 8,192; or the X/YMODEM block, 128 or 1,024."""
    window: int
    """Sender: the most bytes left unacknowledged. Receiver: its buffer, up to 65,535."""
    pace: int
    """Sender: the most bytes a second."""
    adaptive: bool
    """Sender: measure the line and follow it. On by default."""
    half_duplex: bool
    invite: bool
    """Sender: begin with `rz` and CR, which starts a receiver at a shell. On by default."""
    attention: bytes
    """Sender: what the receiver should send to interrupt it. 0xDD is a break, 0xDE a pause."""
    free_space: bool
    """Sender: ask for the receiver's free space first."""
    challenge: bool
    """Receiver: have the sender echo a random number first."""
    commands: bool
    """Receiver: pass commands to the observer instead of refusing them."""
    can_break: bool
    """Receiver: tell the sender that the link can send a break."""
    max_bytes: int
    """Receiver: the most bytes to store. Into memory, the default is 256 MiB."""
    max_files: int
    """Receiver: the most files to be offered."""
    timeout: float | None
    """The most seconds without progress: 60, or 110 in the physio profile."""
    start_timeout: float | None
    """The most seconds to wait for the peer's first header. The default is `timeout`."""
