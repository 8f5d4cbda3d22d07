"""Descriptors as a link, and the files that are no more than a descriptor."""

from __future__ import annotations

import contextlib
import io
import os
import socket
import sys
from collections.abc import Iterator
from typing import Any, cast

from .. import _native
from .getc_putc import GetcPutc
from .line import Line, line_over
from .link import Link

_BUFFERS = (io.BufferedReader, io.BufferedWriter, io.BufferedRandom)
# The modules whose `read` and `write` keep no buffer and change no byte.
_PLAIN_MODULES = {
    "serial.serialposix",
    "serial.urlhandler.protocol_socket",
    "ptyprocess.ptyprocess",
}


def is_plain(thing: Any) -> bool:
    """Whether the descriptor of `thing` carries just the bytes that its own methods would."""
    if isinstance(thing, socket.SocketIO):
        return is_plain(socket_of(thing))
    names = ("read", "write", "recv", "send")
    return all(
        _is_plain_method(getattr(thing, name), thing) for name in names if hasattr(thing, name)
    )


def _is_plain_method(method: Any, thing: object) -> bool:
    owner = getattr(method, "__self__", thing)
    if owner is not thing:
        # A proxy passes its calls on.
        return is_plain(owner)
    if isinstance(method, type(os.read)):
        if isinstance(thing, _BUFFERS):
            return is_plain(thing.raw)
        return isinstance(thing, (io.FileIO, socket.socket))
    return getattr(method, "__module__", None) in _PLAIN_MODULES


def socket_of(file: Any) -> Any:
    """The socket whose `makefile` gave `file`, if any."""
    raw = getattr(file, "raw", file)
    return getattr(raw, "_sock", None) if isinstance(raw, socket.SocketIO) else None


@contextlib.contextmanager
def over_descriptors(reader: int, writer: int) -> Iterator[Line]:
    """A line that leaves the modes of a terminal alone."""
    if sys.platform == "win32":
        with line_over(GetcPutc.over_descriptors(reader, writer)) as line:
            yield line
    else:
        with contextlib.closing(_native.Descriptors(reader, writer)) as native:
            yield Line(cast(Link, native))


@contextlib.contextmanager
def over_files(reader: Any, writer: Any) -> Iterator[Line]:
    """A line over plain files or descriptors. A terminal is in raw mode meanwhile."""
    ends = [end if isinstance(end, int) else end.fileno() for end in (reader, writer)]
    if isinstance(writer, io.IOBase):
        writer.flush()
    with _raw(ends[0]), _raw(ends[1]), over_descriptors(*ends) as line:
        line.unread(_buffered(reader))
        yield line


def _buffered(reader: Any) -> bytes:
    """Takes what an earlier `readline` left in the file's buffer, without waiting for more."""
    if not isinstance(reader, io.BufferedIOBase) or os.name != "posix":
        return b""
    with contextlib.ExitStack() as restore, contextlib.suppress(OSError):
        if connection := socket_of(reader):
            restore.callback(connection.settimeout, connection.gettimeout())
            connection.setblocking(False)
        else:
            restore.callback(os.set_blocking, reader.fileno(), os.get_blocking(reader.fileno()))
            os.set_blocking(reader.fileno(), False)
        return reader.read1() or b""
    return b""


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
