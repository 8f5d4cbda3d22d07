"""The host of a Physio-Control device, for `zmodem receive --profile physio`.

A conforming device asks for ZTERM mode before its files (5.1/1); other senders go straight to them.
So a plain receiver starts, and gives way if the request comes. The host then hears the device's
messages, leaves the mode, and a second receiver follows it.
"""

from __future__ import annotations

import contextlib
import time
from typing import Any, Callable

from .._links.line import Line
from .._links.link import Link
from .._sessions.roles import Receiver, Zterm
from .._traces import recorder
from .._values.errors import ClosedError
from .._values.options import Options
from ..wire import Decoder, FrameType, Header, Subpacket
from .transfer import Transfer

_REQUEST = b"{phy::term}\r"
# Only the host can end the mode (5.4/1). It has nothing to ask, so it leaves a device that has been
# quiet for this many seconds, or that has talked for the longest stay.
_QUIET = 1
_LONGEST_STAY = 60


class _Doorway(Link):
    """The line, which seems to close where a request for ZTERM comes before the first file."""

    def __init__(self, line: Line) -> None:
        self.request = b""
        """The request's frame, and what came with it."""
        self._line = line
        self._decoder: Decoder | None = Decoder()
        self._unfinished = b""
        self._decoded = 0

    def read(self, size: int, timeout: float) -> bytes:
        if self.request:
            raise EOFError
        if len(self._unfinished) >= size:
            # So much is no request.
            self._decoder = None
        if self._decoder:
            return self._pass(self._decoder, self._line.read(size - len(self._unfinished), timeout))
        self._line.unread(self._unfinished)
        self._unfinished = b""
        return self._line.read(size, timeout)

    def _pass(self, decoder: Decoder, data: bytes) -> bytes:
        """Lets through all but a frame that may yet prove to be the request."""
        held = self._unfinished + data
        free = 0
        for token in decoder.feed(data):
            self._decoded += len(token.raw)
            kind = token.kind if isinstance(token, (Header, Subpacket)) else None
            if kind == FrameType.ZFILE:
                self._decoder = None
                free = len(held)
                break
            if kind != FrameType.ZCOMMAND:
                free = self._decoded
            elif isinstance(token, Subpacket) and token.data.startswith(_REQUEST):
                self.request = held[free:]
                break
            elif isinstance(token, Subpacket):
                free = self._decoded
        self._unfinished = held[free:]
        self._decoded -= free
        return held[:free]

    def write(self, data: bytes, timeout: float) -> int:
        return self._line.write(data, timeout)

    def send_break(self) -> None:
        self._line.send_break()


class _Heard(Link):
    """The line, and when it last brought anything."""

    def __init__(self, line: Line) -> None:
        self.last = time.monotonic()
        self._line = line

    def read(self, size: int, timeout: float) -> bytes:
        data = self._line.read(size, timeout)
        if data:
            self.last = time.monotonic()
        return data

    def write(self, data: bytes, timeout: float) -> int:
        return self._line.write(data, timeout)


class _Host(Zterm):
    """Leaves ZTERM mode of its own accord."""

    def __init__(self, heard: _Heard, options: Options) -> None:
        super().__init__("receiver", **options)
        self._heard = heard
        self._latest: float | None = time.monotonic() + _LONGEST_STAY

    def _send_queued(self) -> None:
        if self._latest and time.monotonic() > min(self._latest, self._heard.last + _QUIET):
            self._latest = None
            self.leave()
        super()._send_queued()


def serve(transfer: Transfer, make_receiver: Callable[..., Receiver]) -> None:
    """Receives from a device, whether or not it asks for ZTERM mode first."""
    options: Any = dict(transfer.options)
    with contextlib.ExitStack() as stack:
        if "trace" in options:
            options["trace"] = stack.enter_context(recorder.create(options["trace"]))
        plain = make_receiver(**options)
        line = stack.enter_context(transfer.open("device"))
        doorway = _Doorway(line)
        try:
            transfer.run(plain, doorway)
        except ClosedError:
            if not doorway.request:
                raise
        if doorway.request:
            heard = _Heard(line)
            host = _Host(heard, options)
            # Fed before it can speak, it answers the request and does not start the session again.
            host.feed(doorway.request)
            transfer.run(host, heard)
            transfer.run(make_receiver(follow=host, **options), line)
