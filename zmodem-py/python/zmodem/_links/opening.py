"""Turns whatever the caller has into a link, and leaves it as it was."""

from __future__ import annotations

import contextlib
import io
import os
import socket
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any, cast

from .. import _native
from .._values.errors import LinkError
from .._values.text import printable
from . import adapters
from .line import Line
from .link import Link, Port

# The link, and the bytes that a buffer had already taken from it.
Opened = tuple[Link, bytes]

_KINDS = (
    "a pyserial port, a port's name, a socket, a channel, a descriptor, a subprocess, "
    "a (reader, writer) or (getc, putc) pair, or a zmodem.Link"
)


@contextlib.contextmanager
def open_link(link: Any) -> Iterator[Line]:
    """Opens `link` for as long as the block runs. A `Line` is open already, and stays so."""
    if isinstance(link, Line):
        yield link
        return
    with contextlib.ExitStack() as stack:
        try:
            opened = stack.enter_context(_choose(link))
        except OSError as cause:
            error = LinkError(f"cannot open the line: {printable(str(cause))}")
            error.os_error = cause.errno
            raise error from cause
        yield Line(*opened)


def _has(thing: object, *names: str) -> bool:
    # Reading pyserial's `in_waiting` would touch the port, so the class is asked first.
    return all(hasattr(type(thing), name) or hasattr(thing, name) for name in names)


def _choose(link: Any) -> AbstractContextManager[Opened]:
    if isinstance(link, Link):
        return _adapted(link)
    if isinstance(link, (str, os.PathLike)):
        return _port(Port(os.fspath(link)))
    if isinstance(link, Port):
        return _port(link)
    if isinstance(link, (tuple, list)) and len(link) == 2:
        return _adapted(adapters.GetcPutc(*link)) if all(map(callable, link)) else _files(*link)
    if _has(link, "in_waiting", "read", "write", "timeout"):
        return _pyserial(link)
    if _has(link, "recv", "send", "settimeout", "gettimeout"):
        # TLS sockets and paramiko channels have a descriptor too, but the data is not on it.
        if os.name == "posix" and getattr(type(link), "recv", None) is socket.socket.recv:
            return _descriptors(link.fileno(), link.fileno())
        return _adapted(adapters.Channel(link))
    if _has(link, "stdin", "stdout", "pid"):
        if link.stdin is None or link.stdout is None:
            raise ValueError("a subprocess needs stdin=PIPE and stdout=PIPE to be a link")
        return _files(link.stdout, link.stdin)
    return _files(link, link)


@contextlib.contextmanager
def _adapted(link: Link) -> Iterator[Opened]:
    with link._in_use():
        yield link, b""


@contextlib.contextmanager
def _descriptors(reader: int, writer: int) -> Iterator[Opened]:
    if sys.platform == "win32":
        with _adapted(adapters.GetcPutc.over_descriptors(reader, writer)) as opened:
            yield opened
    else:
        with contextlib.closing(_native.Descriptors(reader, writer)) as native:
            yield cast(Link, native), b""


@contextlib.contextmanager
def _port(port: Port) -> Iterator[Opened]:
    if port.baud <= 0:
        raise ValueError("baud must be more than 0")
    try:
        serial = _native.Serial(**vars(port))
    except OSError as cause:
        raise OSError(f"{port.name}: {cause}") from None
    with contextlib.closing(serial):
        if sys.platform == "win32":
            yield cast(Link, serial), b""
        else:
            with _descriptors(serial.fileno(), serial.fileno()) as opened:
                yield opened


def _pyserial(port: Any) -> AbstractContextManager[Opened]:
    if not getattr(port, "is_open", True):
        raise OSError("the port is not open")
    # These two keep no buffer, so their descriptor serves and no setting need change. A class that
    # has a read or a write of its own (RS-485, spy://, a mock) gets to run it.
    plain = {"serial.serialposix", "serial.urlhandler.protocol_socket"}
    homes = {getattr(method, "__module__", None) for method in (port.read, port.write)}
    if os.name == "posix" and homes <= plain:
        with contextlib.suppress(AttributeError, OSError):
            return _descriptors(port.fileno(), port.fileno())
    return _adapted(adapters.Pyserial(port))


def _descriptor_of(file: Any) -> int:
    if isinstance(file, io.TextIOBase):
        raise TypeError("a link carries bytes: use the binary file, not the text one")
    if isinstance(file, int) and not isinstance(file, bool):
        return file
    with contextlib.suppress(AttributeError, io.UnsupportedOperation):
        return int(file.fileno())
    raise TypeError(f"a link is {_KINDS}; not {type(file).__name__}")


@contextlib.contextmanager
def _files(reader: Any, writer: Any) -> Iterator[Opened]:
    descriptors = _descriptor_of(reader), _descriptor_of(writer)
    if isinstance(writer, io.IOBase):
        writer.flush()
    with _raw(descriptors[0]), _raw(descriptors[1]), _descriptors(*descriptors) as (link, _):
        yield link, _buffered(reader)


def _buffered(reader: Any) -> bytes:
    """Takes what an earlier `readline` left in the file's buffer, without waiting for more."""
    if not isinstance(reader, io.BufferedIOBase) or os.name != "posix":
        return b""
    was_blocking = os.get_blocking(reader.fileno())
    os.set_blocking(reader.fileno(), False)
    try:
        return reader.read1() or b""
    except OSError:
        return b""
    finally:
        os.set_blocking(reader.fileno(), was_blocking)


@contextlib.contextmanager
def _raw(descriptor: int) -> Iterator[None]:
    """Stops a terminal from editing, echoing and translating. The line's settings stay."""
    if sys.platform == "win32" or not _is_own_terminal(descriptor):
        yield
        return
    import termios

    saved = termios.tcgetattr(descriptor)
    input_flags, _, control_flags, _, *speeds, characters = termios.tcgetattr(descriptor)
    characters[termios.VMIN], characters[termios.VTIME] = 1, 0
    raw = [input_flags & termios.IXOFF, 0, control_flags, 0, *speeds, characters]
    termios.tcsetattr(descriptor, termios.TCSANOW, raw)
    try:
        yield
    finally:
        with contextlib.suppress(termios.error):
            termios.tcsetattr(descriptor, termios.TCSANOW, saved)


def _is_own_terminal(descriptor: int) -> bool:
    # The modes of a pseudo-terminal's master are those of the program on its other side.
    try:
        return os.path.basename(os.ttyname(descriptor)) != "ptmx"
    except OSError:
        return False
