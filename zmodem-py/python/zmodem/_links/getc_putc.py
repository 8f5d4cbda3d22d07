"""A pair of functions as a link."""

from __future__ import annotations

import os
import threading
import time
from typing import Callable

from .adapter import SLICE, Adapter, Writer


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
        self._writer = Writer(lambda data: putc(data, 1))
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
                self._error = error
                self._calling = False
                self._changed.notify_all()

    def _fetch(self) -> bool:
        with self._changed:
            self._changed.wait_for(self._may_call)
            if self._closed:
                return False
            self._calling = True
        began = time.monotonic()
        data = self._getc(1, SLICE) or b""
        with self._changed:
            self._arrived += data
            self._since_write += len(data)
            self._wanted = self._calling = False
            self._changed.notify_all()
        if not data:
            # A getc may also return at once.
            time.sleep(max(0, began + SLICE / 4 - time.monotonic()))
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
            self._sending_bulk = len(data) >= self._LONG_WRITE
            self._since_write = 0
        return self._writer.write(data, timeout)

    def _settle(self, patience: float) -> bytes:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self._writer.settle(patience)
        with self._changed:
            self._changed.wait_for(lambda: not self._calling, patience)
            data = bytes(self._arrived)
            self._arrived.clear()
            return data

    def close(self) -> None:
        self._settle(0)
        self._writer.close()
