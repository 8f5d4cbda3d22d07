"""Sockets, and whatever has their methods: a TLS socket, a paramiko channel."""

from __future__ import annotations

import contextlib
import os
import selectors
import socket
import sys
from contextlib import AbstractContextManager
from typing import Any

from .adapter import Adapter
from .descriptors import is_plain, over_descriptors
from .faults import Closed, Failed, blaming, is_from_signal
from .line import Line, line_over


class Channel(Adapter):
    """Anything with `recv`, `send` and a timeout."""

    _nothing_yet: tuple[type[OSError], ...] = (socket.timeout, BlockingIOError)

    def __init__(self, channel: Any) -> None:
        self._channel = channel
        self._timeout = channel.gettimeout()
        if ssl := sys.modules.get("ssl"):
            self._nothing_yet += (ssl.SSLWantReadError, ssl.SSLWantWriteError)

    def _is_silence(self, error: OSError) -> bool:
        # A connection that the system has given up raises the same class, with a number.
        is_lost = isinstance(error, TimeoutError) and error.errno is not None
        return isinstance(error, self._nothing_yet) and not is_lost and not is_from_signal(error)

    def read(self, size: int, timeout: float) -> bytes:
        self._channel.settimeout(timeout)
        try:
            data = self._channel.recv(size)
        except OSError as error:
            if self._is_silence(error):
                return b""
            raise
        if not data:
            raise EOFError
        return bytes(data)

    def write(self, data: bytes, timeout: float) -> int:
        self._channel.settimeout(timeout)
        try:
            count = int(self._channel.send(data))
        except OSError as error:
            if self._is_silence(error):
                return 0
            # paramiko says that a channel is closed with a bare OSError.
            if getattr(self._channel, "closed", False):
                raise EOFError from error
            raise
        if count == 0:
            raise EOFError
        return count

    def close(self) -> None:
        with contextlib.suppress(Closed, Failed), blaming():
            self._channel.settimeout(self._timeout)


class Tls(Channel):
    """A TLS socket.

    A write that stops within a record must be repeated with the same bytes, or the socket is of no
    more use, even to its owner after the transfer. So a record is begun only when it will fit.
    """

    _LONGEST_RECORD = 16384

    def __init__(self, channel: Any) -> None:
        super().__init__(channel)
        self._room = selectors.DefaultSelector()
        self._room.register(channel, selectors.EVENT_WRITE)
        self._unfinished = b""

    def write(self, data: bytes, timeout: float) -> int:
        # Linux calls a socket writable once about a third of its buffer is free.
        buffer = self._channel.getsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF)
        longest = max(1, min(self._LONGEST_RECORD, buffer // 4))
        written = 0
        while written < len(data) and self._room.select(0 if written else timeout):
            if not self._finish(timeout):
                break
            self._unfinished = data[written : written + longest]
            written += len(self._unfinished)
            self._finish(timeout)
        return written

    def _finish(self, timeout: float) -> bool:
        while self._unfinished and (count := super().write(self._unfinished, timeout)):
            self._unfinished = self._unfinished[count:]
        return not self._unfinished

    def read(self, size: int, timeout: float) -> bytes:
        # If the connection has gone, the read says so, after what the peer sent before it left.
        with contextlib.suppress(Closed, Failed), blaming():
            self._finish(0)
        return super().read(size, timeout)

    def _settle(self, patience: float) -> bytes:
        self._finish(patience)
        return b""

    def close(self) -> None:
        self._room.close()
        super().close()


def over_socket(connection: Any) -> AbstractContextManager[Line]:
    """The line of a socket or a channel."""
    # TLS sockets and paramiko channels have a descriptor too, but the data is not on it.
    if os.name == "posix" and hasattr(connection, "fileno") and is_plain(connection):
        return over_descriptors(connection.fileno(), connection.fileno())
    ssl = sys.modules.get("ssl")
    is_tls = ssl and isinstance(connection, ssl.SSLSocket)
    return line_over(Tls(connection) if is_tls else Channel(connection))
