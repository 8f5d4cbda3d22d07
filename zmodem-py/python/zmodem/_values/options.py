"""The keyword arguments that every session takes.

Each is declared once, here: its type, `help()` and the command's flag all come from that line.
"""

import os
from collections.abc import Awaitable, Iterable
from typing import (
    IO,
    Annotated,
    Any,
    Callable,
    Literal,
    NamedTuple,
    Optional,
    TypedDict,
    Union,
    get_args,
)

from .choices import Check, Compress, Escape, Existing, Profile, Protocol, names_of
from .events import Event, Progress

Reply = Union[Literal["continue", "skip", "cancel", "later"], int, None]
Observer = Callable[[Event], Union[Reply, Awaitable[Reply]]]
TraceTarget = Optional[Union[str, "os.PathLike[str]", IO[str]]]
Role = Union[Literal["sender"], Literal["receiver"]]


class About(NamedTuple):
    """What users are told about an option."""

    text: str
    default: object = None
    role: Optional[Role] = None
    """The only role that it concerns."""
    unit: str = "BYTES"
    """What its value is called in the command's help, if it is a number or text."""
    has_flag: bool = True


class Options(TypedDict, total=False):
    """The keyword arguments of `send`, `receive` and the sessions.

    A role ignores the options of the other. One that cannot work is a `ValueError`, before any
    byte is sent.
    """

    progress: Annotated[
        Optional[Callable[[Progress], object]],
        About("Called with a `Progress` as each file moves on", has_flag=False),
    ]
    observer: Annotated[
        Optional[Observer],
        About('Called with each `Event`; may return "skip", "cancel" or "later"', has_flag=False),
    ]
    pending: Annotated[
        bytes, About("Bytes already read from the link that belong to this session", has_flag=False)
    ]
    trace: Annotated[
        TraceTarget,
        About("A file in which to record both directions, for `zmodem trace`", unit="FILE"),
    ]
    encoding: Annotated[str, About("The encoding of file names on the line", "utf-8", unit="NAME")]
    timeout: Annotated[
        Optional[float],
        About("The most seconds without progress; 110 in the physio profile", 60, unit="SECONDS"),
    ]
    start_timeout: Annotated[
        Optional[float],
        About("The most seconds to wait for the peer to start, if not the timeout", unit="SECONDS"),
    ]
    protocol: Annotated[Protocol, About("The protocol to speak", "zmodem")]
    fallback: Annotated[bool, About("Fall back to YMODEM when the peer does not speak ZMODEM")]
    profile: Annotated[Profile, About("The dialect of ZMODEM", "standard")]
    extension: Annotated[bool, About("Use this library's extension when the peer has it", True)]
    deflate: Annotated[
        bool, About("Deflate data between two ends of this library, while that is quicker", True)
    ]
    escape: Annotated[Escape, About("The bytes to keep off the line", "standard")]
    check: Annotated[Check, About("The strongest error check to use", "crc32")]
    existing: Annotated[
        Optional[Existing],
        About("What to do if the receiver has the file: it decides, and renames by default"),
    ]
    only_existing: Annotated[bool, About("Transfer only files that the receiver already has")]
    strict: Annotated[bool, About("Fail a file that would be skipped, by either end")]
    resume: Annotated[bool, About("Continue from a .zmpart file whose CRC matches")]
    recursive: Annotated[bool, About("Send folders, or create those in a name")]
    text: Annotated[bool, About("Convert line ends to the receiver's convention")]
    sparse: Annotated[bool, About("Leave runs of zeros unsent; both ends must ask")]
    window: Annotated[
        int, About("A sender's most unacknowledged bytes; a receiver's buffer, up to 65,535")
    ]
    half_duplex: Annotated[bool, About("The line carries one direction at a time")]

    compress: Annotated[
        Compress, About("Compress, if the receiver can expand it", "none", "sender")
    ]
    subpacket: Annotated[
        int,
        About(
            "The longest subpacket, 32 to 8,192; or X/YMODEM's block, 128 or 1,024", role="sender"
        ),
    ]
    padding: Annotated[
        int,
        About("The byte that fills X/YMODEM's last block, if not 0x1A", role="sender", unit="BYTE"),
    ]
    fixed_blocks: Annotated[
        bool, About("Give every X/YMODEM block of data the same length", role="sender")
    ]
    pace: Annotated[int, About("The most bytes a second", role="sender")]
    adaptive: Annotated[bool, About("Measure the line and follow it", True, "sender")]
    invite: Annotated[
        bool, About("Begin with `rz` and CR, which starts a receiver at a shell", True, "sender")
    ]
    attention: Annotated[
        bytes,
        About(
            "How the receiver should interrupt; 0xDD is a break, 0xDE a pause",
            role="sender",
            unit="TEXT",
        ),
    ]
    free_space: Annotated[bool, About("Ask for the receiver's free space first", role="sender")]

    sync: Annotated[
        bool,
        About("Sync each file and its folder to disk before the sender is told", True, "receiver"),
    ]
    binary: Annotated[bool, About("Never convert, whatever the sender asks", role="receiver")]
    resume_existing: Annotated[
        bool,
        About("When resuming, also extend a shorter file under its final name", role="receiver"),
    ]
    resume_unchecked: Annotated[
        bool, About("When resuming, do not compare CRCs first", role="receiver")
    ]
    challenge: Annotated[bool, About("Have the sender echo a random number first", role="receiver")]
    commands: Annotated[
        bool,
        About(
            "Pass commands to the observer instead of refusing them",
            role="receiver",
            has_flag=False,
        ),
    ]
    can_break: Annotated[
        bool, About("Tell the sender that the link can send a break", role="receiver")
    ]
    max_bytes: Annotated[
        int, About("The most bytes to store; into memory, 256 MiB by default", role="receiver")
    ]
    max_files: Annotated[int, About("The most files to be offered", role="receiver", unit="COUNT")]


class Option(NamedTuple):
    """One line of `Options`."""

    name: str
    type: Any
    about: About


OPTIONS = [Option(name, *get_args(hint)) for name, hint in Options.__annotations__.items()]


def options_of(role: Role) -> list[Option]:
    """The options that concern `role`."""
    return [option for option in OPTIONS if option.about.role in (None, role)]


def document(target: object, options: Iterable[Option]) -> None:
    """Lists `options` at the end of a docstring, for `help()`."""
    first, _, rest = (target.__doc__ or "").partition("\n")
    # Python 3.13 strips a docstring's indentation, and earlier versions keep it.
    lines = [first, *(line.removeprefix("    ") for line in rest.rstrip().splitlines()), ""]
    for name, hint, about in options:
        default = "" if about.default is None else f"={about.default!r}"
        role = f" ({about.role})" if about.role else ""
        lines += [f"{name}{default}{role}", f"    {about.text}."]
        if names := names_of(hint):
            lines.append(f"    One of: {', '.join(names)}.")
    target.__doc__ = "\n".join(lines)


document(Options, OPTIONS)
