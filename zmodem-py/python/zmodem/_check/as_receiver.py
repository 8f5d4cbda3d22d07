"""The steps of a correct receiver, from which the checks of a sender are made."""

from __future__ import annotations

from dataclasses import dataclass, field

from ..wire import Damaged, FrameEnd, Header, Subpacket
from ..wire import FrameType as Z
from .probe import CANFC32, CANFDX, CANOVIO, Failed, Probe, Subject, assume, require

# The checker keeps all that it receives.
_MOST_BYTES = 64 << 20
_MOST_FILES = 1000


@dataclass
class Delivery:
    """A file as it came, from some offset on."""

    start: int
    data: bytearray = field(default_factory=bytearray)
    headers: list[Header] = field(default_factory=list)
    subpackets: list[Subpacket] = field(default_factory=list)

    @property
    def end(self) -> int:
        """The offset after the last byte."""
        return self.start + len(self.data)

    @property
    def raw(self) -> bytes:
        """The subpackets as they were on the line, less an XON that followed the one before."""
        return b"".join(packet.raw.lstrip(b"\x11") for packet in self.subpackets)


class AsReceiver(Probe):
    """Receives into memory. It never offers this library's extension."""

    def __init__(self, subject: Subject) -> None:
        super().__init__(subject)
        self.capabilities = CANFDX | CANOVIO | (0 if self.physio else CANFC32)
        self.buffer = 0
        self.content = b""
        """What the file in hand should hold."""

    @property
    def zrinit(self) -> Header:
        """What we say that we can do."""
        return Header(Z.ZRINIT, self.capabilities << 24 | self.buffer)

    def await_invitation(self) -> Header | None:
        """Waits for ZRQINIT, since sz throws away what comes before it."""
        token = self.header() if self.subject.invites else None
        if isinstance(token, Header) and token.kind == Z.ZRQINIT:
            return token
        self.subject.invites = False
        return None

    def start(self) -> None:
        """Tells the sender that we are ready."""
        self.await_invitation()
        self.send(self.zrinit)

    def next_offer(self, past: tuple[Z, ...] = ()) -> tuple[Header, Subpacket] | None:
        """Answers the preliminaries, and returns the next offer; `None` at ZFIN."""
        preliminaries = (Z.ZRQINIT, Z.ZSINIT, Z.ZFREECNT, Z.ZCOMMAND)
        for _ in range(20):
            header = self.expect(Z.ZFILE, Z.ZFIN, *preliminaries, past=(Z.ZSTDERR, *past))
            if header.kind == Z.ZFIN:
                return None
            if header.kind == Z.ZFILE:
                return header, self.subpacket()
            if header.kind in (Z.ZSINIT, Z.ZCOMMAND):
                self.subpacket()
            if header.kind == Z.ZRQINIT:
                self.send(self.zrinit)
            elif header.kind != Z.ZCOMMAND or self.physio:
                self.send(Header(Z.ZACK))
            if header.kind == Z.ZCOMMAND:
                self.send(Header(Z.ZCOMPL))
        raise Failed("it never offers a file")

    def offer(self) -> tuple[Header, Subpacket]:
        """The next offer, which must come."""
        offer = self.next_offer()
        if offer is None:
            raise Failed("it ended the session and offered no file")
        return offer

    def request(self, offset: int) -> Header:
        """Sends ZRPOS, passes over what was in flight, and returns the header that obeys it."""
        self.hunt()
        self.send(Header(Z.ZRPOS, offset))
        for _ in range(10_000):
            header = self.expect(Z.ZDATA, Z.ZEOF, past=[Z.ZFILE, Z.ZACK, Z.ZNAK])
            if header.offset == offset:
                return header
        raise Failed(f"it never sends from offset {offset}")

    def acknowledge(self, packet: Subpacket) -> None:
        """Sends ZACK if `packet` asks for it."""
        if packet.end in (FrameEnd.ZCRCQ, FrameEnd.ZCRCW):
            self.send(Header(Z.ZACK, (packet.offset or 0) + len(packet.data)))

    def receive(self, start: int = 0, until: int | None = None) -> Delivery:
        """Asks for the file from `start`, and takes it up to its ZEOF.

        With `until`, it stops at the subpacket that reaches that offset, and does not answer it.
        """
        delivery = Delivery(start, headers=[self.request(start)])
        while delivery.headers[-1].kind != Z.ZEOF and (until is None or delivery.end < until):
            token = self.listen()
            if isinstance(token, Subpacket):
                delivery.data += token.data
                delivery.subpackets.append(token)
                if until is None or delivery.end < until:
                    self.acknowledge(token)
            elif isinstance(token, Header) and token.kind in (Z.ZDATA, Z.ZEOF):
                delivery.headers.append(token)
                # It may go back, on meeting a ZRPOS that its own data had crossed.
                goes_back = token.kind == Z.ZDATA and start <= token.offset < delivery.end
                require(goes_back or token.offset == delivery.end, f"{token} at {delivery.end}")
                del delivery.data[token.offset - start :]
            elif isinstance(token, Damaged):
                raise Failed(f"its data is damaged: {str(token)[3:]}")
            else:
                raise self.unexpected("data or ZEOF", token)
            assume(delivery.end + len(delivery.subpackets) < _MOST_BYTES, "the file is too large")
        return delivery

    def receive_right(self, start: int = 0, until: int | None = None) -> Delivery:
        """As `receive`, and the data must be the file's."""
        delivery = self.receive(start, until)
        stop = None if until is None else delivery.end
        require(delivery.data == self.content[start:stop], f"the data from {start} is wrong")
        return delivery

    def receive_all(self) -> list[bytes]:
        """Runs a clean session up to the sender's ZFIN."""
        self.start()
        files: list[bytes] = []
        while self.next_offer():
            files.append(bytes(self.receive().data))
            assume(len(files) < _MOST_FILES, "it sends too many files")
            self.send(self.zrinit)
        return files

    def known_files(self) -> list[bytes]:
        """What the sender sends: the checker's own files, or what a clean session brings."""
        if not self.subject.files:
            self.subject.files = self.receive_all()
            require(self.subject.files, "it ended the session and offered no file")
            self.finish()
            self.connect()
        return self.subject.files

    def reach_file(self, index: int) -> tuple[Header, Subpacket]:
        """Starts a session, and returns the offer of the file at `index`."""
        self.content = self.known_files()[index]
        self.start()
        for _ in range(index):
            self.offer()
            self.receive()
            self.send(self.zrinit)
        return self.offer()

    def reach_largest(self, least: int = 0) -> tuple[Header, Subpacket]:
        """As `reach_file` for the largest, which must have `least` bytes."""
        files = self.known_files()
        largest = max(files, key=len)
        assume(len(largest) >= least, f"this needs a file of {least} bytes or more")
        return self.reach_file(files.index(largest))

    def finish(self) -> None:
        """Answers the sender's ZFIN."""
        self.send(Header(Z.ZFIN))
        self.ended = True
