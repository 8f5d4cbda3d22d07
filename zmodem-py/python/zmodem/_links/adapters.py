"""Links that must be reached through their Python methods, each with its traps."""

from __future__ import annotations

import contextlib
import os
import queue
import socket
import threading
import time
from typing import Any, Callable

from .link import Link

# The longest that a port or a getc is asked to wait.
_SLICE = 0.02
# How long the last write is waited for even after Ctrl-C. Flow control may hold it for ever.
_LAST_WRITE = 0.1


class Adapter(Link):
    """A link that has something to put back."""

    def close(self) -> None:
        """Leaves what it wraps open, and as it was."""

    def _in_use(self) -> contextlib.AbstractContextManager[object]:
        return contextlib.closing(self)


class _Writer:
    """Runs a write that may block for ever on a thread, so that timeouts and Ctrl-C still work."""

    def __init__(self, write: Callable[[bytes], int | None]) -> None:
        self._write = write
        self._jobs: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._idle = threading.Event()
        self._idle.set()
        self._closed = False
        self._error: BaseException | None = None
        threading.Thread(target=self._work, name="zmodem writer", daemon=True).start()

    def _work(self) -> None:
        while (data := self._jobs.get()) is not None:
            try:
                while data and not self._closed:
                    # Most putc functions return nothing when they have written it all.
                    count = self._write(data)
                    data = b"" if count is None or count is True else data[count:]
                    if count == 0:
                        time.sleep(_SLICE)
            except BaseException as error:
                self._error = error
            self._idle.set()

    def wait(self, timeout: float) -> bool:
        """Returns whether all is written, or raises what the write raised."""
        idle = self._idle.wait(timeout)
        error, self._error = self._error, None
        if error:
            raise error
        return idle

    def write(self, data: bytes, timeout: float) -> int:
        if not self.wait(timeout):
            return 0
        self._idle.clear()
        self._jobs.put(data)
        self.wait(timeout)
        return len(data)

    def settle(self, patience: float) -> None:
        self._idle.wait(patience)

    def close(self) -> None:
        self.settle(_LAST_WRITE)
        self._closed = True
        self._jobs.put(None)


class Pyserial(Adapter):
    """A pyserial port with no usable descriptor: rfc2217://, loop://, or any on Windows."""

    def __init__(self, port: Any) -> None:
        self._port = port
        self._timeout = port.timeout
        # Set once: on rfc2217:// each change is a round of negotiation.
        port.timeout = _SLICE
        self._writer = _Writer(port.write)

    def read(self, size: int, timeout: float) -> bytes:
        data = bytearray()
        if not self._port.in_waiting and timeout > 0:
            # `read` waits for all that it is asked for.
            data += self._port.read(1)
        # On socket://, `in_waiting` is 1 however much there is.
        with contextlib.suppress(OSError) if data else contextlib.nullcontext():
            while len(data) < size and (waiting := self._port.in_waiting):
                piece = self._port.read(min(waiting, size - len(data)))
                if not piece:
                    break
                data += piece
        return bytes(data)

    def write(self, data: bytes, timeout: float) -> int:
        return self._writer.write(data, timeout)

    def send_break(self) -> None:
        self._writer.wait(1)
        self._port.send_break()

    def _settle(self, patience: float) -> bytes:
        self._writer.settle(patience)
        return b""

    def close(self) -> None:
        self._writer.close()
        # A port that has gone cannot be configured, and the transfer has already said so.
        with contextlib.suppress(OSError):
            self._port.timeout = self._timeout


class Channel(Adapter):
    """Anything with a socket's methods: a paramiko channel, a TLS socket."""

    def __init__(self, channel: Any) -> None:
        import ssl

        self._channel = channel
        self._timeout = channel.gettimeout()
        self._nothing_yet = (
            socket.timeout,
            BlockingIOError,
            ssl.SSLWantReadError,
            ssl.SSLWantWriteError,
        )
        # TLS must retry a write with the same bytes, even if the session has dropped them.
        self._retry = b""
        self._must_retry = isinstance(channel, ssl.SSLSocket)

    def read(self, size: int, timeout: float) -> bytes:
        self._channel.settimeout(timeout)
        try:
            data = self._channel.recv(size)
        except self._nothing_yet:
            return b""
        if not data:
            raise EOFError
        return bytes(data)

    def write(self, data: bytes, timeout: float) -> int:
        self._channel.settimeout(timeout)
        retry, self._retry = self._retry, b""
        attempt = retry or data
        try:
            count = int(self._channel.send(attempt))
        except self._nothing_yet:
            self._retry = attempt if self._must_retry else b""
            return 0
        except OSError:
            # paramiko says that a channel is closed with a bare OSError.
            if getattr(self._channel, "closed", False):
                raise EOFError from None
            raise
        if count == 0:
            raise EOFError
        return count if data.startswith(attempt) else 0

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._channel.settimeout(self._timeout)


class GetcPutc(Adapter):
    """The xmodem package's `getc(size, timeout)` and `putc(data, timeout)`.

    A getc may wait for all `size` bytes and ignore its timeout, so a thread asks it for one at a
    time. A call that is still waiting when the session ends would eat a byte of the console, so the
    thread reads ahead only amid bulk data, which is never the last thing on the line.
    """

    _LONG_READ = 64
    _LONG_WRITE = 256
    _MOST_AHEAD = 1 << 16

    def __init__(self, getc: Callable[..., bytes | None], putc: Callable[..., int | None]) -> None:
        self._getc = getc
        self._writer = _Writer(lambda data: putc(data, 1))
        self._changed = threading.Condition()
        self._arrived = bytearray()
        self._error: BaseException | None = None
        self._wanted = self._calling = self._closed = self._sending_bulk = False
        self._since_write = 0
        threading.Thread(target=self._work, name="zmodem reader", daemon=True).start()

    @classmethod
    def over_descriptors(cls, reader: int, writer: int) -> GetcPutc:
        """For a system that cannot wait on a descriptor."""

        def getc(size: int, timeout: float) -> bytes:
            if data := os.read(reader, 1 << 16):
                return data
            raise EOFError

        return cls(getc, lambda data, timeout: os.write(writer, data))

    def _may_call(self) -> bool:
        amid_bulk = self._sending_bulk or self._since_write >= self._LONG_READ
        return self._closed or self._wanted or (amid_bulk and len(self._arrived) < self._MOST_AHEAD)

    def _work(self) -> None:
        try:
            while self._fetch():
                pass
        except BaseException as error:
            with self._changed:
                self._error, self._calling = error, False
                self._changed.notify_all()

    def _fetch(self) -> bool:
        with self._changed:
            self._changed.wait_for(self._may_call)
            if self._closed:
                return False
            self._calling = True
        began = time.monotonic()
        data = self._getc(1, _SLICE) or b""
        with self._changed:
            self._arrived += data
            self._since_write += len(data)
            self._wanted = self._calling = False
            self._changed.notify_all()
        if not data:
            # A getc may also return at once.
            time.sleep(max(0, began + _SLICE / 4 - time.monotonic()))
        return True

    def read(self, size: int, timeout: float) -> bytes:
        give_up = time.monotonic() + timeout
        with self._changed:
            while not self._arrived:
                if self._error:
                    raise self._error
                self._wanted = True
                self._changed.notify_all()
                if not self._changed.wait(max(0, give_up - time.monotonic())):
                    break
            data = bytes(self._arrived[:size])
            del self._arrived[:size]
            self._changed.notify_all()
            return data

    def write(self, data: bytes, timeout: float) -> int:
        with self._changed:
            self._sending_bulk, self._since_write = len(data) >= self._LONG_WRITE, 0
        return self._writer.write(data, timeout)

    def _settle(self, patience: float) -> bytes:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self._writer.settle(patience)
        with self._changed:
            self._changed.wait_for(lambda: not self._calling, patience)
            data, self._arrived = bytes(self._arrived), bytearray()
            return data

    def close(self) -> None:
        self._settle(0)
        self._writer.close()
