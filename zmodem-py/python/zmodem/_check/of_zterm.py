"""The checks of ZTERM mode, for a host (a receiver) and for a device (a sender)."""

from __future__ import annotations

from ..wire import FrameEnd, Header, Subpacket
from ..wire import FrameType as Z
from .as_receiver import AsReceiver
from .as_sender import AsSender
from .catalogue import Checks
from .probe import XON, Probe, assume, damaged, require

of_host, of_device = Checks("receiver"), Checks("sender")

ENTRY = b"{phy::term}\r"
BAD = 0xFFFFFFFF
FRAME, MESSAGE = Header(Z.ZDATA, 0, "bin16"), Subpacket(b"check")


def _command(we: AsSender, text: bytes) -> Header:
    we.start()
    we.send(we.header_of(Z.ZCOMMAND), we.packet(text, kind=Z.ZCOMMAND))
    return we.expect(Z.ZACK, Z.ZCOMPL, past=[Z.ZRINIT, Z.ZNAK])


def _request(we: AsReceiver) -> Subpacket:
    we.start()
    first = we.expect(Z.ZCOMMAND, Z.ZFILE, Z.ZSINIT, past=[Z.ZRQINIT])
    assume(first.kind == Z.ZCOMMAND, "it does not ask for ZTERM mode")
    return we.subpacket()


def _enter(we: Probe) -> None:
    if isinstance(we, AsSender):
        assume(_command(we, ENTRY).kind == Z.ZACK, "it refuses ZTERM mode")
    elif isinstance(we, AsReceiver):
        _request(we)
        we.send(Header(Z.ZACK))


def _answer(we: Probe, wanted: Z) -> None:
    """The next header must be `wanted`. The peer's own messages may come first."""
    for _ in range(100):
        header = we.expect(wanted, Z.ZDATA, Z.ZCOMPL)
        assume(header.kind != Z.ZCOMPL, "it leaves ZTERM mode first")
        if header.kind == wanted:
            return
        we.subpacket()
        we.send(Header(Z.ZACK))
    require(False, f"no {wanted.name} came among its messages")


@of_host(physio="4.3.3.2/9 5.1/3")
def zterm_entry(we: AsSender) -> None:
    """The request for ZTERM mode gets a ZACK of 0."""
    answer = _command(we, ENTRY)
    assume(answer.kind == Z.ZACK, "it refuses ZTERM mode")
    require(answer.value == 0, f"ZACK has {answer.value}")


@of_host(physio="5.1/4")
def zterm_unknown_command(we: AsSender) -> None:
    """Any other command gets ZCOMPL with every flag byte 0xFF."""
    answer = _command(we, b"{phy::none}\r")
    require(answer.kind == Z.ZCOMPL and answer.value == BAD, f"it answers {answer}")


@of_device(physio="5.1/1")
def zterm_request(we: AsReceiver) -> None:
    """The request for ZTERM mode is a ZCRCW subpacket that begins with "{phy::term}" and CR."""
    packet = _request(we)
    require(packet.data.startswith(ENTRY) and packet.end == FrameEnd.ZCRCW, "it is not")


@of_device(physio="5.1/5")
def zterm_refused(we: AsReceiver) -> None:
    """ZCOMPL in answer to the request ends the session."""
    _request(we)
    we.send(Header(Z.ZCOMPL, BAD))
    we.expect_silence("the refusal")
    we.expect_exit("the refusal")


@of_device(physio="5.2.2/2")
def zterm_repeats(we: AsReceiver) -> None:
    """ZNAK brings the last frame again."""
    first = _request(we)
    we.send(Header(Z.ZNAK))
    we.expect(Z.ZCOMMAND)
    require(we.subpacket() == first, "it sends something else")


@of_host(physio="5.2.1/1 5.3.2/1")
@of_device(physio="5.2.1/1 5.3.2/1")
def zterm_message(we: Probe) -> None:
    """Each message is acknowledged, with or without an XON after it."""
    _enter(we)
    for trailer in (XON, b""):
        we.send(FRAME)
        we.send_raw(MESSAGE.encode() + trailer, str(MESSAGE))
        _answer(we, Z.ZACK)


@of_host(physio="5.2.2/1")
@of_device(physio="5.2.2/1")
def zterm_damaged(we: Probe) -> None:
    """A damaged message draws ZNAK."""
    _enter(we)
    we.send(FRAME)
    we.send_raw(damaged(MESSAGE.encode(), 0), f"{MESSAGE}, with a wrong bit")
    _answer(we, Z.ZNAK)


@of_host(physio="5.2/1")
@of_device(physio="5.2/1")
def zterm_other_headers(we: Probe) -> None:
    """A header that is not ZTERM's is ignored."""
    _enter(we)
    we.send(Header(Z.ZRPOS), FRAME, MESSAGE)
    _answer(we, Z.ZACK)


@of_host(physio="5.2.3/1")
@of_device(physio="5.2.3/1")
def zterm_abort(we: Probe) -> None:
    """ZABORT ends the session."""
    _enter(we)
    we.send(Header(Z.ZABORT))
    we.expect_cancel(past=[Z.ZDATA])


@of_device(physio="5.2.4/1 4.3.3.1/1")
def zterm_exit(we: AsReceiver) -> None:
    """After ZCOMPL, it offers a file or ends the session."""
    _enter(we)
    we.send(Header(Z.ZCOMPL))
    we.expect(Z.ZFILE, Z.ZFIN, past=[Z.ZDATA])
