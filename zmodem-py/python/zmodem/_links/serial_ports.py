"""Serial ports: pyserial's, and those that are opened by name or URL."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any, cast

from .. import _native
from .adapter import SLICE, Adapter, Writer
from .descriptors import is_plain, over_descriptors
from .faults import Closed, Failed, blaming
from .line import Line, line_over
from .link import Link, Port


class Pyserial(Adapter):
    """A pyserial port with no usable descriptor: rfc2217://, loop://, or any on Windows."""

    def __init__(self, port: Any) -> None:
        self._port = port
        self._saved = {"timeout": port.timeout}
        # Set once: on rfc2217:// each change is a round of negotiation.
        port.timeout = SLICE
        # A write that times out does not say how much it wrote. The session has its own timeout.
        if getattr(port, "write_timeout", None) is not None:
            self._saved["write_timeout"] = port.write_timeout
            port.write_timeout = None
        self._writer = Writer(port.write)

    def read(self, size: int, timeout: float) -> bytes:
        data = bytearray()
        if not self._port.in_waiting and timeout > 0:
            # `read` waits for all that it is asked for.
            data += self._port.read(1)
        # On socket://, `in_waiting` is 1 however much there is.
        try:
            with blaming():
                while len(data) < size and (waiting := self._port.in_waiting):
                    piece = self._port.read(min(waiting, size - len(data)))
                    if not piece:
                        break
                    data += piece
        except (Closed, Failed):
            # The next read says so, after what the peer sent before it left.
            if not data:
                raise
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
        for name, value in self._saved.items():
            with contextlib.suppress(Closed, Failed), blaming():
                setattr(self._port, name, value)


def over_pyserial(port: Any) -> AbstractContextManager[Line]:
    """The line of an open pyserial port."""
    if not getattr(port, "is_open", True):
        raise OSError("the port is not open")
    # With a plain port's descriptor, no setting need change. A class that has a read or a write of
    # its own (RS-485, spy://, a mock) gets to run it.
    if os.name == "posix" and is_plain(port):
        with contextlib.suppress(AttributeError, OSError):
            return over_descriptors(port.fileno(), port.fileno())
    return line_over(Pyserial(port))


@contextlib.contextmanager
def over_port(port: Port) -> Iterator[Line]:
    """Opens a port, and closes it afterwards."""
    if port.baud <= 0:
        raise ValueError("baud must be more than 0")
    if "://" in port.name:
        with contextlib.closing(_open_url(port)) as remote, over_pyserial(remote) as line:
            yield line
        return
    with contextlib.closing(_native.Serial(**vars(port))) as serial:
        if sys.platform == "win32":
            yield Line(cast(Link, serial))
        else:
            with over_descriptors(serial.fileno(), serial.fileno()) as line:
                yield line


def _open_url(port: Port) -> Any:
    import serial

    parities = {"none": serial.PARITY_NONE, "odd": serial.PARITY_ODD, "even": serial.PARITY_EVEN}
    if port.parity not in parities or port.flow_control not in ("none", "software", "hardware"):
        raise ValueError("parity is none, odd or even; flow_control is none, software or hardware")
    return serial.serial_for_url(
        port.name,
        baudrate=port.baud,
        bytesize=port.data_bits,
        parity=parities[port.parity],
        stopbits=port.stop_bits,
        xonxoff=port.flow_control == "software",
        rtscts=port.flow_control == "hardware",
        timeout=SLICE,
    )
