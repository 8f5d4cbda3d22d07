"""Turns whatever the caller has into a link, and leaves it as it was."""

from __future__ import annotations

import contextlib
import io
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any

from .._values.errors import LinkError
from .._values.text import printable
from .descriptors import is_plain, over_files, socket_of
from .faults import Closed, Failed, blaming
from .getc_putc import GetcPutc
from .line import Line, line_over
from .link import Link, Port
from .pexpect_child import is_child, over_child
from .serial_ports import over_port, over_pyserial
from .sockets import over_socket

_KINDS = (
    "a pyserial port, a port's name or URL, a socket, a channel, a descriptor, a subprocess, "
    "a pexpect child, a (reader, writer) or (getc, putc) pair, or a zmodem.Link"
)


@contextlib.contextmanager
def open_link(link: Any) -> Iterator[Line]:
    """Opens `link` for as long as the block runs. A `Line` is open already, and stays so."""
    if isinstance(link, Line):
        yield link
        return
    with contextlib.ExitStack() as stack:
        try:
            with blaming(sparing=(TypeError, ValueError)):
                line = stack.enter_context(_choose(link))
        except (Closed, Failed) as fault:
            error = LinkError(f"cannot open the line: {printable(str(fault))}")
            error.os_error = fault.errno
            raise error from fault.__cause__
        yield line


def _has(thing: object, *names: str) -> bool:
    # Reading pyserial's `in_waiting` would touch the port, so the class is asked first.
    return all(hasattr(type(thing), name) or hasattr(thing, name) for name in names)


def _choose(link: Any) -> AbstractContextManager[Line]:
    if isinstance(link, Link):
        return line_over(link)
    if isinstance(link, (str, os.PathLike)):
        return over_port(Port(os.fspath(link)))
    if isinstance(link, Port):
        return over_port(link)
    if isinstance(link, (tuple, list)) and len(link) == 2:
        if all(map(callable, link)):
            return line_over(GetcPutc(*link))
        return _choose(link[0]) if link[0] is link[1] else _files(*link)
    if is_child(link):
        return over_child(link)
    if _has(link, "in_waiting", "read", "write", "timeout"):
        return over_pyserial(link)
    if _has(link, "recv", "send", "settimeout", "gettimeout"):
        return over_socket(link)
    if _has(link, "stdin", "stdout", "pid"):
        if link.stdin is None or link.stdout is None:
            raise ValueError("a subprocess needs stdin=PIPE and stdout=PIPE to be a link")
        return _files(link.stdout, link.stdin)
    return _files(link, link)


def _files(reader: Any, writer: Any) -> AbstractContextManager[Line]:
    _require_descriptor(reader)
    _require_descriptor(writer)
    return over_files(reader, writer)


def _require_descriptor(file: Any) -> None:
    if isinstance(file, int) and not isinstance(file, bool):
        return
    if isinstance(file, io.TextIOBase):
        raise TypeError("a link carries bytes: use the binary file, not the text one")
    name = type(file).__name__
    try:
        file.fileno()
    except (AttributeError, io.UnsupportedOperation):
        raise TypeError(f"a link is {_KINDS}; not {name}") from None
    if is_plain(file):
        return
    if hasattr(file, "read_very_eager"):
        raise TypeError(
            f"a {name} cannot be a link, since telnetlib drops NUL and XON: "
            "use a pexpect child that runs `telnet -8 -E`, or an rfc2217:// or socket:// URL"
        )
    if connection := socket_of(file):
        name = f"file from {type(connection).__name__}.makefile"
        raise TypeError(f"a {name} cannot be a link: pass the socket itself")
    raise TypeError(
        f"a {name} cannot be a link, since its descriptor would bypass its own read and write: "
        "wrap it in a zmodem.Link, or pass its fileno() if they change nothing"
    )
