"""ZMODEM, YMODEM and XMODEM over a serial port, a socket, a subprocess or any other link.

    zmodem.send(port, ["firmware.bin"], progress=print)
    result = zmodem.receive(port, "downloads")

`Sender`, `Receiver` and `Zterm` are the sessions beneath those two, for any event loop.
`zmodem.wire` builds and parses frames, and `zmodem.testing` has a faulty line and a fake device.
"""

from . import _native
from ._links.link import Link, Port, ports
from ._sessions.detector import Detection, Detector
from ._sessions.files import Files
from ._sessions.roles import Receiver, Sender, Zterm
from ._sessions.session import Session
from ._sessions.transfer import receive, receive_async, send, send_async
from ._shell.command import CommandResult
from ._shell.copying import CopyResult
from ._shell.shell import Shell
from ._terminal.terminal import Terminal
from ._values.choices import Existing
from ._values.errors import (
    AbandonedError,
    AlteredBytesError,
    BadFileInfoError,
    CancelledError,
    CannotRewindError,
    ClosedError,
    CorruptError,
    FileError,
    LimitError,
    LinkError,
    NoAnswerError,
    PeerCancelledError,
    PeerFileError,
    ProtocolError,
    RefusedError,
    SevenBitPathError,
    SkippedError,
    StrippedZdleError,
    StuckError,
    SubpacketTooLongError,
    TimedOutError,
    TooLargeError,
    UnconfirmedError,
)
from ._values.events import (
    Command,
    CommandDone,
    Event,
    FreeSpace,
    Message,
    Offer,
    Progress,
    TransferBack,
    ZtermDelivered,
    ZtermEntered,
    ZtermMessage,
)
from ._values.file_info import FileInfo
from ._values.options import Observer, Options, Reply
from ._values.results import Finished, Result, ZmodemError
from ._values.text import printable

__version__: str = _native.VERSION

__all__ = [
    "AbandonedError",
    "AlteredBytesError",
    "BadFileInfoError",
    "CancelledError",
    "CannotRewindError",
    "ClosedError",
    "Command",
    "CommandDone",
    "CommandResult",
    "CopyResult",
    "CorruptError",
    "Detection",
    "Detector",
    "Event",
    "Existing",
    "FileError",
    "FileInfo",
    "Files",
    "Finished",
    "FreeSpace",
    "LimitError",
    "Link",
    "LinkError",
    "Message",
    "NoAnswerError",
    "Observer",
    "Offer",
    "Options",
    "PeerCancelledError",
    "PeerFileError",
    "Port",
    "Progress",
    "ProtocolError",
    "Receiver",
    "RefusedError",
    "Reply",
    "Result",
    "Sender",
    "Session",
    "SevenBitPathError",
    "Shell",
    "SkippedError",
    "StrippedZdleError",
    "StuckError",
    "SubpacketTooLongError",
    "Terminal",
    "TimedOutError",
    "TooLargeError",
    "TransferBack",
    "UnconfirmedError",
    "ZmodemError",
    "Zterm",
    "ZtermDelivered",
    "ZtermEntered",
    "ZtermMessage",
    "ports",
    "printable",
    "receive",
    "receive_async",
    "send",
    "send_async",
]

# A traceback then names the public place of each error.
for _error in (ZmodemError, *ZmodemError.__subclasses__()):
    _error.__module__ = __name__
del _error
