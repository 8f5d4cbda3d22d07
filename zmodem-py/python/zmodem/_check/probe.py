"""The checker's end of the line: it sends what it is told, and keeps a transcript."""

from __future__ import annotations

import collections
import contextlib
import re
import time
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Callable

from .._links.link import Link
from .._traces.frames import worth_showing
from ..wire import Cancel, Damaged, Decoder, FrameType, Header, Noise, Subpacket, Token

CANFDX, CANOVIO, CANFC32, ESCCTL = 0x01, 0x02, 0x20, 0x40
CANCEL = b"\x18" * 10 + b"\x08" * 10
XON = b"\x11"
# Every byte value, and the pairs that some networks act on.
AWKWARD = bytes(range(256)) + b"@\r@\x8d\xc0\r\x18\x18\x18\x18\x18\x18**\x18B0"
# How long a peer must stay silent to show that it has nothing to say.
QUIET = 0.4
# The documents' response time, with some slack.
RESPONSE_TIME = 15

_HEX_HEADER = re.compile(rb"\*\*\x18B[0-9a-f]{14}[\r\x8d][\n\x8a]")
_KEPT_BYTES = 1 << 16
_KEPT_FRAMES = 200


class Failed(Exception):
    """The peer broke the clause."""


class Unsupported(Exception):
    """The peer lacks something optional, or the check cannot be made."""


def require(condition: object, otherwise: str) -> None:
    """Fails the check unless `condition` holds."""
    if not condition:
        raise Failed(otherwise)


def assume(condition: object, otherwise: str) -> None:
    """Ends the check as not supported unless `condition` holds."""
    if not condition:
        raise Unsupported(otherwise)


def with_parity(header: Header) -> bytes:
    """A hex header with the top bit of each digit set."""
    raw = header.encode()
    return raw[:4] + bytes(digit | 0x80 for digit in raw[4:18]) + raw[18:]


def damaged(frame: bytes, place: int) -> bytes:
    """`frame` with a wrong bit at `place`, which must hold a letter."""
    return frame[:place] + bytes([frame[place] ^ 1]) + frame[place + 1 :]


@dataclass
class Subject:
    """The program under test, and what has been learnt about it."""

    connect: Callable[[], AbstractContextManager[Link]]
    """Starts it afresh."""
    profile: str = "standard"
    timeout: float = 5
    exits: bool = True
    """Whether the line closes when it ends."""
    clock: Callable[[], float] = time.monotonic
    directory: Path | None = None
    """Where a receiver's files may turn up."""
    shows_files: bool = False
    """Whether one has."""
    invites: bool = True
    """Whether a sender begins with ZRQINIT."""
    files: list[bytes] = field(default_factory=list)
    """What a sender sends."""


class Probe:
    """One conversation, or several in turn, with the subject."""

    def __init__(self, subject: Subject) -> None:
        self.subject = subject
        self.physio = subject.profile == "physio"
        self.frames: collections.deque[str] = collections.deque(maxlen=_KEPT_FRAMES)
        self.heard = b""
        """The start of what came, raw."""
        self.tail = b""
        """The end of it."""
        self.closed = self.ended = self._in_flight = False
        self.was_answered = False
        self._stack = contextlib.ExitStack()
        self._link: Link | None = None
        self._decoder = Decoder()
        self._tokens: collections.deque[Token] = collections.deque()

    def connect(self) -> None:
        """Starts the subject, after stopping any earlier start."""
        self.hang_up()
        self.closed = self.ended = False
        self.hunt()
        self._link = self._stack.enter_context(self.subject.connect())

    def hang_up(self) -> None:
        """Cancels whatever is still going on."""
        link, self._link = self._link, None
        with self._stack, contextlib.suppress(EOFError, OSError):
            if link and not self.ended:
                link.write(CANCEL, QUIET)

    def close(self) -> None:
        """Ends the check."""
        self.hang_up()

    def hunt(self) -> None:
        """Drops what is unread and looks for a header, as a receiver does after an error."""
        self._decoder = Decoder()
        self._tokens.clear()
        self._in_flight = self._link is not None

    def send(self, *items: Header | Subpacket) -> None:
        """Sends frames."""
        for item in items:
            self.send_raw(self.encode(item), str(item))

    def encode(self, item: Header | Subpacket) -> bytes:
        """The bytes of `item`, in the profile's style."""
        is_binary_header = isinstance(item, Header) and item.encoding != "hex"
        return b"*" * (self.physio and is_binary_header) + item.encode()

    def send_raw(self, data: bytes, description: str) -> None:
        """Sends bytes, reading meanwhile so that neither end can block the other."""
        self.frames.append(f"> {description}")
        give_up = self.subject.clock() + self.subject.timeout
        while data and self._link and not self.closed:
            try:
                count = self._link.write(data, 0.05)
            except (EOFError, OSError):
                return
            data = data[count:]
            if count:
                give_up = self.subject.clock() + self.subject.timeout
            else:
                require(self.subject.clock() < give_up, "it stopped reading")
                self._read(0)

    def _read(self, timeout: float) -> None:
        try:
            data = self._link.read(4096, min(timeout, 0.1)) if self._link else b""
        except (EOFError, OSError):
            self.closed = True
            return
        self.heard += data[: max(0, _KEPT_BYTES - len(self.heard))]
        self.tail = (self.tail + data)[-64:]
        self._tokens.extend(worth_showing(self._decoder.feed(data)))

    def wait_for(self, condition: Callable[[], object], within: float | None = None) -> bool:
        """Reads until `condition` holds, the line closes or the time is up."""
        give_up = self.subject.clock() + (self.subject.timeout if within is None else within)
        while not condition() and not self.closed and self.subject.clock() < give_up:
            self._read(max(0.001, give_up - self.subject.clock()))
        return bool(condition())

    def listen(self, within: float | None = None) -> Token | None:
        """The next token that is not noise; `None` after silence or at the line's end."""
        give_up = self.subject.clock() + (self.subject.timeout if within is None else within)
        while self.wait_for(lambda: self._tokens, give_up - self.subject.clock()):
            token = self._tokens.popleft()
            self.was_answered |= isinstance(token, Header)
            self._in_flight &= not isinstance(token, (Header, Cancel))
            line = "< (data that was in flight)" if self._in_flight else f"< {token}"
            if not (self._in_flight and self.frames and self.frames[-1] == line):
                self.frames.append(line)
            if not isinstance(token, Noise):
                return token
        return None

    def header(self, within: float | None = None) -> Header | Cancel | None:
        """The next header or cancel, past any data, which extends the wait."""
        for _ in range(1 << 20):
            token = self.listen(within)
            if not isinstance(token, (Subpacket, Damaged, Noise)):
                return token
        raise Failed("it sends without end")

    def expect(
        self, *kinds: FrameType, past: Sequence[FrameType] = (), within: float | None = None
    ) -> Header:
        """The next header, which must be of one of `kinds`; those in `past` may come first.

        A failure names the first two kinds, which should be the usual ones.
        """
        for _ in range(1000):
            token = self.header(within)
            if isinstance(token, Header) and token.kind in kinds:
                return token
            if not (isinstance(token, Header) and token.kind in past):
                break
        raise self.unexpected(" or ".join(kind.name for kind in kinds[:2]), token)

    def subpacket(self) -> Subpacket:
        """The next token, which must be a good subpacket."""
        token = self.listen()
        if not isinstance(token, Subpacket):
            raise self.unexpected("a subpacket", token)
        return token

    def unexpected(self, wanted: str, token: Token | None) -> Failed:
        """The failure for `token` in place of what was `wanted`."""
        nothing = "the line closed" if self.closed else "nothing came"
        return Failed(f"expected {wanted}, but {f'got {str(token).strip()}' if token else nothing}")

    def expect_silence(self, after: str) -> None:
        """No frame may come, though a cancel may."""
        token = self.listen(QUIET)
        while isinstance(token, Cancel):
            token = self.listen(QUIET) if len(self.frames) < _KEPT_FRAMES else None
        require(token is None, f"it sent {str(token).strip()} after {after}")

    def expect_cancel(self, past: Sequence[FrameType] = (), within: float | None = None) -> None:
        """The cancel sequence must come; headers in `past` may come first."""
        for _ in range(1000):
            token = self.header(within)
            if not (isinstance(token, Header) and token.kind in past):
                break
        if not isinstance(token, Cancel):
            raise self.unexpected("the cancel sequence", token)

    def expect_exit(self, after: str, within: float | None = None) -> None:
        """A program must end. Whether a device has cannot be seen."""
        self.ended = True
        if self.subject.exits:
            require(self.wait_for(lambda: self.closed, within), f"it did not exit after {after}")

    def require_hex_form(self, header: Header) -> None:
        """`header`, which came near the start, must be as 7.3.3 draws it."""
        digits = header.raw[-16:]

        def whole() -> bytes:
            start = max(0, self.heard.find(digits) - 2)
            return self.heard[start : start + 21]

        require(header.encoding == "hex", "it is not a hex header")
        self.wait_for(lambda: len(whole()) == 21)
        require(_HEX_HEADER.match(whole()), "not two ZPADs, lower-case digits, CR and LF")
        require(whole()[20:] == XON, "no XON follows the header")
