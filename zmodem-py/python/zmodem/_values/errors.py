"""Why a transfer failed: one class for each of the core's kinds of error."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from .. import _native
from .results import ZmodemError


class CancelledError(ZmodemError):
    """The caller cancelled."""

    kind = "cancelled"


class PeerCancelledError(ZmodemError):
    """The peer cancelled."""

    kind = "peer_cancelled"


class NoAnswerError(ZmodemError):
    """No peer spoke within `start_timeout`."""

    kind = "no_answer"


class TimedOutError(ZmodemError):
    """Nothing moved within `timeout`."""

    kind = "timed_out"


class ClosedError(ZmodemError):
    """The link reached its end."""

    kind = "closed"


class LinkError(ZmodemError):
    """The link could not be opened, read or written."""

    kind = "link"


class FileError(ZmodemError):
    """A local file could not be opened, read, written or closed."""

    kind = "file"


class PeerFileError(ZmodemError):
    """The peer could not store the file."""

    kind = "peer_file"


class AbandonedError(ZmodemError):
    """The peer left a file unfinished."""

    kind = "abandoned"


class StuckError(ZmodemError):
    """Every try at one place failed."""

    kind = "stuck"


class SevenBitPathError(ZmodemError):
    """The path seems to clear the top bit of each byte."""

    kind = "seven_bit_path"


class StrippedZdleError(ZmodemError):
    """Headers arrive without their ZDLE."""

    kind = "stripped_zdle"


class SubpacketTooLongError(ZmodemError):
    """The sender keeps sending subpackets that do not fit."""

    kind = "subpacket_too_long"


class ProtocolError(ZmodemError):
    """The peer does not follow the protocol."""

    kind = "protocol"


class CorruptError(ZmodemError):
    """What the receiver stored is not what was sent."""

    kind = "corrupt"


class CannotRewindError(ZmodemError):
    """Recovery needs to go back further than a stream can."""

    kind = "cannot_rewind"


class TooLargeError(ZmodemError):
    """The file has 4 GiB or more, and the peer cannot handle that."""

    kind = "too_large"


class LimitError(ZmodemError):
    """`max_bytes` or `max_files` was passed."""

    kind = "limit"


class BadFileInfoError(ZmodemError):
    """A file's name or information is unusable."""

    kind = "bad_file_info"


class RefusedError(ZmodemError):
    """The peer refused ZTERM mode, or a command ended with a status other than 0."""

    kind = "refused"


class SkippedError(ZmodemError):
    """A file was skipped, and `strict` is set."""

    kind = "skipped"


class UnconfirmedError(ZmodemError):
    """All was sent, but nothing shows that the peer took the end of it."""

    kind = "unconfirmed"


class AlteredBytesError(ZmodemError):
    """The path eats or adds bytes that X/YMODEM cannot escape, such as XON, XOFF or CR."""

    kind = "altered_bytes"


# The core calls a kind `TimedOut` where its class is `TimedOutError`.
_CLASSES = {error.__name__.removesuffix("Error"): error for error in ZmodemError.__subclasses__()}
# The caller's own mistakes have no class: a call raises Python's exceptions for them.
_MISTAKES = {"InvalidArgument": "invalid_argument", "WrongState": "wrong_state"}


def error_from(kind: str, message: str, offset: int | None, os_error: int | None) -> ZmodemError:
    """The exception for one of the core's errors."""
    error = _CLASSES.get(kind, ZmodemError)(message)
    error.kind = _MISTAKES.get(kind, error.kind)
    error.offset = offset
    error.os_error = os_error
    return error


@contextlib.contextmanager
def public_errors() -> Iterator[None]:
    """Raises a failure of the native module as its `ZmodemError`."""
    try:
        yield
    except _native.Failure as failure:
        raise error_from(*failure.args) from None
