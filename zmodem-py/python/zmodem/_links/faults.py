"""Tells the failure of a link or a file from an exception that only passed through its code.

A signal handler runs within whatever call is waiting, so the `TimeoutError` of a deadline seems to
come from the link, and must not be taken for its silence or its failure. Once they are told apart,
a link's own trouble travels as `Closed` or `Failed`, and any other exception is the caller's.
"""

from __future__ import annotations

import contextlib
import errno
import signal
import sys
import traceback
from collections.abc import Iterator
from types import FrameType

from .._native import Closed, Failed
from .._values.errors import ClosedError, LinkError
from .._values.text import printable

__all__ = ["Closed", "Failed", "blaming", "fault_of", "is_from_signal", "link_errors"]


@contextlib.contextmanager
def blaming(
    only: type[Exception] = Exception, sparing: tuple[type[Exception], ...] = ()
) -> Iterator[None]:
    """Raises an exception as `Closed` or `Failed`, unless a signal handler raised it."""
    handled_before = sys.exc_info()[1]
    try:
        yield
    except Exception as error:
        # pyserial, for one, raises its own exception in the place of any OSError.
        causes = _causes(error, handled_before)
        for cause in causes:
            if is_from_signal(cause):
                raise cause from None
        if not isinstance(error, only) or isinstance(error, (Closed, Failed, *sparing)):
            raise
        raise fault_of(*causes) from error


def fault_of(error: BaseException, *causes: BaseException) -> Closed | Failed:
    """What a link's exception says about the line."""
    is_end = isinstance(error, (EOFError, ConnectionError))
    text = str(error) if isinstance(error, OSError) else f"{type(error).__name__}: {error}"
    fault = Closed(str(error)) if is_end else Failed(text.removesuffix(": "))
    fault.errno = next(filter(None, map(_os_error, (error, *causes))), None)
    fault.__cause__ = error
    return fault


@contextlib.contextmanager
def link_errors() -> Iterator[None]:
    """Raises the trouble of a `Line` as a `ClosedError` or a `LinkError`."""
    try:
        yield
    except Closed as fault:
        raise ClosedError("the line closed") from fault.__cause__
    except Failed as fault:
        error = LinkError(f"the line failed: {printable(str(fault))}")
        error.os_error = fault.errno
        raise error from fault.__cause__


def is_from_signal(error: BaseException) -> bool:
    """Whether a signal handler raised `error`."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    return any(map(_is_handler, frames[1:], frames))


def _is_handler(frame: FrameType, below: FrameType) -> bool:
    # A handler is given the frame that it interrupts. One that deletes that is known by its code.
    for value in frame.f_locals.values():
        if value is below or (type(value) is tuple and value and value[-1] is below):
            return True
    arguments = frame.f_code.co_varnames[: frame.f_code.co_argcount or 1]
    if all(name in frame.f_locals for name in arguments):
        return False
    handlers = map(signal.getsignal, signal.valid_signals())
    return any(getattr(handler, "__code__", None) is frame.f_code for handler in handlers)


def _causes(error: BaseException | None, stop: BaseException | None) -> list[BaseException]:
    causes: list[BaseException] = []
    while error is not None and error is not stop and error not in causes:
        causes.append(error)
        error = error.__context__
    return causes


def _os_error(error: BaseException) -> int | None:
    # An SSLError has a number of OpenSSL's in the same place.
    if isinstance(error, OSError) and type(error).__module__ != "ssl":
        return error.errno if error.errno in errno.errorcode else None
    return None
