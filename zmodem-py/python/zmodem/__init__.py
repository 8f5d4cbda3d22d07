"""ZMODEM, YMODEM and XMODEM over a serial port, a socket, a subprocess or any other link.

    zmodem.send(port, ["firmware.bin"], progress=print)
    result = zmodem.receive(port, "downloads")

`Sender`, `Receiver` and `Zterm` are the sessions beneath those two, for any event loop.
`zmodem.wire` builds and parses frames, and `zmodem.testing` has a faulty line and a fake device.
"""

from . import _native
from ._detector import Detection, Detector
from ._errors import (
    AbandonedError,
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
    StrippedZdleError,
    StuckError,
    SubpacketTooLongError,
    TimedOutError,
    TooLargeError,
    ZmodemError,
)
from ._events import (
    Command,
    CommandDone,
    Event,
    FileInfo,
    Finished,
    FreeSpace,
    Message,
    Offer,
    Progress,
    Result,
    TransferBack,
    ZtermDelivered,
    ZtermEntered,
    ZtermMessage,
)
from ._files import Files
from ._link import Link, Port, ports
from ._options import Existing, Observer, Options, Reply
from ._roles import Receiver, Sender, Zterm
from ._session import Session
from ._text import printable
from ._transfer import receive, receive_async, send, send_async

__version__: str = _native.VERSION

__all__ = [
    "AbandonedError",
    "BadFileInfoError",
    "CancelledError",
    "CannotRewindError",
    "ClosedError",
    "Command",
    "CommandDone",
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
    "StrippedZdleError",
    "StuckError",
    "SubpacketTooLongError",
    "TimedOutError",
    "TooLargeError",
    "TransferBack",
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
