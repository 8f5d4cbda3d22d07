"""A pexpect child as a link, with the input that `expect` has read and not matched."""

from __future__ import annotations

import contextlib
import functools
import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any

from .adapter import SLICE, Adapter, Writer
from .descriptors import over_files
from .line import Line, line_over
from .sockets import over_socket

# The classes of these modules read and write `child_fd`, and change no byte.
_OVER_A_DESCRIPTOR = {"pexpect.pty_spawn", "pexpect.fdpexpect"}


def is_child(thing: object) -> bool:
    """Whether `thing` is one of pexpect's children. pexpect need not be installed."""
    base = sys.modules.get("pexpect.spawnbase")
    return base is not None and isinstance(thing, base.SpawnBase)


class _ByMethods(Adapter):
    """A child with its own way to the peer, such as a `PopenSpawn`."""

    def __init__(self, child: Any) -> None:
        self._child = child
        self._writer = Writer(child.send)

    def read(self, size: int, timeout: float) -> bytes:
        pexpect = sys.modules["pexpect"]
        try:
            # Without any time to wait, some children do not look.
            data = bytes(self._child.read_nonblocking(size, max(timeout, 0.001)))
        except pexpect.TIMEOUT:
            return b""
        except pexpect.EOF:
            raise EOFError from None
        if not data:
            # A `PopenSpawn` never waits.
            time.sleep(min(timeout, SLICE / 10))
        return data

    def write(self, data: bytes, timeout: float) -> int:
        return self._writer.write(data, timeout)

    def _settle(self, patience: float) -> bytes:
        self._writer.settle(patience)
        return b""

    def close(self) -> None:
        self._writer.close()


def _beneath(child: Any) -> AbstractContextManager[Line]:
    homes = {getattr(method, "__module__", None) for method in (child.read_nonblocking, child.send)}
    if homes <= _OVER_A_DESCRIPTOR:
        if child.closed:
            raise OSError("the child is closed")
        return over_files(child.child_fd, child.child_fd)
    if homes == {"pexpect.socket_pexpect"}:
        return over_socket(child.socket)
    if child.encoding:
        raise TypeError(f"a link carries bytes: make the {type(child).__name__} with no encoding")
    return line_over(_ByMethods(child))


def _take_buffer(child: Any) -> bytes:
    # After a timeout `buffer` may be only the end of the unmatched input; `_before` has it all.
    held = child._before.getvalue() if hasattr(child, "_before") else child.buffer
    _set_buffer(child, child.string_type())
    if isinstance(held, bytes):
        return held
    half_character: bytes = child._decoder.getstate()[0]
    child._decoder.reset()
    return str(held).encode(child.encoding, "replace") + half_character


def _set_buffer(child: Any, value: str | bytes) -> None:
    child.buffer = value
    child._before = child.buffer_type()
    child._before.write(value)


def _give_back(child: Any, data: bytes) -> bytes:
    text = data
    if child.encoding:
        # What follows a failure may be no text, and must not raise in the place of its error.
        child._decoder.errors = "replace"
        text = child._decoder.decode(data)
        child._decoder.errors = child.codec_errors
    _set_buffer(child, child.buffer + text)
    return b""


@contextlib.contextmanager
def over_child(child: Any) -> Iterator[Line]:
    """The line of a child. Input that is not used goes back into its buffer, for `expect`."""
    with _beneath(child) as line:
        line.unread(_take_buffer(child))
        line.give_back = functools.partial(_give_back, child)
        try:
            yield line
        finally:
            line.give_back(line.take_unread())
