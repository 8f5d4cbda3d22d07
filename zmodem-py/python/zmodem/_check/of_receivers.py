"""The checks of a receiver. Each docstring is what a pass means."""

from __future__ import annotations

from ..wire import Cancel, FrameEnd, Header, Subpacket
from ..wire import FrameType as Z
from .as_sender import ZCBIN, AsSender, letters
from .catalogue import Checks
from .probe import (
    AWKWARD,
    CANFC32,
    CANFDX,
    QUIET,
    RESPONSE_TIME,
    XON,
    assume,
    damaged,
    require,
    with_parity,
)

check = Checks("receiver")

ZCRESUM, ZMPROT = 3, 7
# Small enough for any receiver's buffer.
PIECE = 8
SMALL = letters(4 * PIECE)
FIRST, SECOND, REST = SMALL[:PIECE], SMALL[PIECE : 2 * PIECE], SMALL[2 * PIECE :]


def _within_file(we: AsSender, data: bytes = SMALL) -> None:
    we.start()
    we.begin(data)


def _transfer(we: AsSender, data: bytes) -> None:
    we.deliver(data)
    we.finish()


def _recover(we: AsSender, good: int) -> None:
    """A ZRPOS for no more than the `good` bytes must come, and the file must then arrive."""
    offset = we.expect(Z.ZRPOS).offset
    require(offset <= good, f"it resumes at {offset}, but only {good} bytes were good")
    we.complete(SMALL, offset)
    we.finish()


def _damage_second_subpacket(we: AsSender) -> None:
    we.begin(SMALL)
    we.send(we.header_of(Z.ZDATA), we.packet(FIRST, FrameEnd.ZCRCG))
    second = we.packet(SECOND, FrameEnd.ZCRCE)
    we.send_raw(damaged(we.encode(second), 3), f"{second}, with a wrong bit")
    _recover(we, PIECE)


@check("8.1", "4.3.2.1/2")
def start(we: AsSender) -> None:
    """ZRQINIT is answered with ZRINIT."""
    we.start()


@check("8.1")
def start_unprompted(we: AsSender) -> None:
    """The receiver announces itself without being asked."""
    we.expect(Z.ZRINIT, Z.ZCHALLENGE)


@check("8.1")
def start_again(we: AsSender) -> None:
    """Each further ZRQINIT gets another ZRINIT."""
    we.start()
    # One answer may be left over from the receiver's own announcement.
    for _ in range(2):
        we.send(Header(Z.ZRQINIT))
        we.expect(Z.ZRINIT)


@check("8.1")
def start_after_text(we: AsSender) -> None:
    """Text before a header is passed over."""
    we.start()
    we.send_raw(b"Sending 1 file * please wait\r\n", "a line of text")
    _transfer(we, SMALL)


@check("7.3.3", "4.2.2/1 4.2.2.3/2")
def hex_form(we: AsSender) -> None:
    """ZRINIT is a hex header with two ZPADs, lower-case digits, CR, LF and XON."""
    we.require_hex_form(we.start())


@check("7.3.3", "4.2.2.3/1")
def hex_parity(we: AsSender) -> None:
    """The parity of a hex header is ignored."""
    _within_file(we)
    we.frame(SMALL, 0, FrameEnd.ZCRCE)
    we.send_raw(with_parity(Header(Z.ZEOF, len(SMALL))), "ZEOF with the top bit of each digit set")
    we.expect(Z.ZRINIT)


@check("7.3.3")
def hex_with_data(we: AsSender) -> None:
    """A subpacket may follow a hex header."""
    we.start()
    we.encoding = "hex"
    _transfer(we, SMALL)


@check(physio="4.2.2/2")
def extra_pads(we: AsSender) -> None:
    """Extra ZPADs before a header are ignored."""
    we.start()
    we.send_raw(b"*" * 20, "20 ZPADs")
    _transfer(we, SMALL)


@check("7.3.1", "4.3.3.1/2 4.3.3.2/2 4.5.1/1")
def crc16(we: AsSender) -> None:
    """A file with 16-bit CRCs arrives."""
    we.start()
    we.encoding = "bin16"
    _transfer(we, letters(3000))


@check("7.3.2")
def crc32(we: AsSender) -> None:
    """A file with 32-bit CRCs arrives."""
    we.start()
    assume(we.capabilities & CANFC32, "ZRINIT has no CANFC32")
    _transfer(we, letters(3000))


@check(physio="4.4.2/1")
def no_crc32(we: AsSender) -> None:
    """ZRINIT does not offer 32-bit CRCs."""
    we.start()
    require(not we.capabilities & CANFC32, "ZRINIT has CANFC32")


@check("7.2", "4.2.1/3")
def escape_standard(we: AsSender) -> None:
    """Every byte value arrives, with the usual ones escaped."""
    we.start()
    _transfer(we, AWKWARD)


@check("7.2", "4.2.1/6")
def escape_controls(we: AsSender) -> None:
    """Any control character may be escaped."""
    we.start()
    we.escape = "controls"
    _transfer(we, AWKWARD)


@check("7.2", "4.2.1/4")
def escape_rubouts(we: AsSender) -> None:
    """ZRUB0 and ZRUB1 stand for 0x7F and 0xFF."""
    we.start()
    we.escape = "all"
    _transfer(we, b"a\x7fb\xffc")


@check("7.2")
def flow_control(we: AsSender) -> None:
    """XON and XOFF within a subpacket are ignored."""
    _within_file(we)
    we.send(we.header_of(Z.ZDATA))
    raw = we.encode(we.packet(SMALL))
    we.send_raw(raw[:5] + b"\x13\x93\x91\x11" + raw[5:], "  ZCRCW with XOFF and XON inside")
    require(we.expect(Z.ZACK).offset == len(SMALL), "they were counted as data")


@check("11.3")
def zsinit(we: AsSender) -> None:
    """ZSINIT is acknowledged."""
    we.start()
    we.send(we.header_of(Z.ZSINIT), we.packet(b"\0", kind=Z.ZSINIT))
    we.expect(Z.ZACK, past=[Z.ZRINIT])


@check("13")
def name_only(we: AsSender) -> None:
    """A file may be offered by its name alone."""
    we.start()
    we.send(Header.with_flags(Z.ZFILE, ZCBIN, encoding=we.encoding), we.file_info(None))
    we.accepted()
    we.complete(SMALL)
    we.finish()


@check("13")
def file_grows(we: AsSender) -> None:
    """A file may be longer than its offer said."""
    _within_file(we, FIRST)
    we.complete(SMALL)
    we.finish()


@check("8.2", "4.3.3.2/1")
def empty_file(we: AsSender) -> None:
    """An empty file arrives."""
    we.start()
    _transfer(we, b"")


@check("8.2")
def empty_subpacket(we: AsSender) -> None:
    """An empty subpacket keeps the frame open."""
    _within_file(we)
    we.send(we.header_of(Z.ZDATA), we.packet(b"", FrameEnd.ZCRCG), we.packet(SMALL))
    we.acknowledged(len(SMALL))


@check("8.2")
def batch(we: AsSender) -> None:
    """Three files arrive in one session."""
    we.start()
    for data in (SMALL, FIRST, REST):
        we.deliver(data)
    we.finish()


@check("8.2", "4.3.3.2/7")
def ack_zcrcw(we: AsSender) -> None:
    """ZCRCW is acknowledged with the offset."""
    _within_file(we)
    we.frame(FIRST, 0)
    we.frame(SECOND, PIECE)


@check("8.2", "4.3.3.2/7")
def ack_zcrcq(we: AsSender) -> None:
    """ZCRCQ is acknowledged with the offset, and the frame goes on."""
    _within_file(we)
    assume(we.capabilities & CANFDX, "ZRINIT has no CANFDX")
    we.send(we.header_of(Z.ZDATA))
    for count, piece in enumerate((FIRST, SECOND), 1):
        we.send(we.packet(piece, FrameEnd.ZCRCQ))
        we.acknowledged(count * PIECE)


@check("8.2", "4.3.3.2/7")
def no_ack(we: AsSender) -> None:
    """ZCRCG and ZCRCE get no answer."""
    _within_file(we)
    we.send(we.header_of(Z.ZDATA), we.packet(FIRST, FrameEnd.ZCRCG))
    we.send(we.packet(SMALL[PIECE:], FrameEnd.ZCRCE), we.header_of(Z.ZEOF, len(SMALL)))
    we.expect(Z.ZRINIT)


@check("7.3.3")
def no_xon_after_ack(we: AsSender) -> None:
    """No XON follows ZACK, since it would defeat flow control."""
    _within_file(we)
    we.frame(SMALL, 0)
    require(not we.wait_for(lambda: we.tail.endswith(XON), QUIET), "XON follows ZACK")


@check("9.5")
def buffer_limit(we: AsSender) -> None:
    """As much as ZRINIT allows, or 8 KiB, is taken without a pause."""
    we.start()
    data = letters(we.buffer or 8192)
    we.begin(data)
    we.frame(data, 0)
    we.end_file(data)
    we.finish()


@check("7.4", "4.3.3.2/7")
def overlong_subpacket(we: AsSender) -> None:
    """A subpacket that is far too long is refused, and the file still arrives."""
    _within_file(we)
    we.send(we.header_of(Z.ZDATA), we.packet(letters(1025 if we.physio else 9000), FrameEnd.ZCRCE))
    _recover(we, 0)


@check("8.2", "4.3.3.2/7")
def damaged_crc16(we: AsSender) -> None:
    """A subpacket with a bad CRC-16 is asked for again."""
    we.start()
    we.encoding = "bin16"
    _damage_second_subpacket(we)


@check("8.2")
def damaged_crc32(we: AsSender) -> None:
    """A subpacket with a bad CRC-32 is asked for again."""
    we.start()
    assume(we.capabilities & CANFC32, "ZRINIT has no CANFC32")
    _damage_second_subpacket(we)


@check("11.7")
def damaged_offer(we: AsSender) -> None:
    """A damaged offer is not taken, and its repeat is."""
    we.start()
    we.deliver(FIRST)
    info = we.file_info(len(SMALL))
    we.send(we.header_of(Z.ZFILE))
    we.send_raw(damaged(we.encode(info), 0), f"{info}, with a wrong bit")
    we.expect(Z.ZNAK, Z.ZRINIT)
    _transfer(we, SMALL)


@check("9.1")
def damaged_header(we: AsSender) -> None:
    """A damaged ZDATA header draws ZRPOS."""
    _within_file(we)
    raw = we.encode(we.header_of(Z.ZDATA, 0x62626262))
    we.send_raw(damaged(raw, raw.index(b"b")), "ZDATA, with a wrong bit")
    we.send(we.packet(SMALL))
    _recover(we, 0)


@check("8.2")
def lost_frame(we: AsSender) -> None:
    """A ZDATA beyond what has arrived draws ZRPOS."""
    _within_file(we)
    we.frame(FIRST, 0)
    we.frame(REST, 2 * PIECE, FrameEnd.ZCRCE)
    _recover(we, PIECE)


@check("8.2")
def lost_subpacket(we: AsSender) -> None:
    """When a whole subpacket is lost, what came after it is not kept in its place."""
    _within_file(we)
    we.send(we.header_of(Z.ZDATA), we.packet(FIRST, FrameEnd.ZCRCG))
    we.frames.append(f"  (the subpacket at {PIECE} is left out)")
    we.send(we.packet(REST, FrameEnd.ZCRCE))
    we.frame(b"", len(SMALL), FrameEnd.ZCRCE)
    _recover(we, PIECE)


@check("8.2")
def rewind(we: AsSender) -> None:
    """A frame that comes twice is stored once."""
    _within_file(we)
    we.frame(FIRST, 0)
    we.send(we.header_of(Z.ZDATA), we.packet(FIRST))
    offset = we.expect(Z.ZRPOS, Z.ZACK).offset
    require(offset <= PIECE, f"it stands at {offset} after {PIECE} bytes")
    we.complete(SMALL, offset)
    we.finish()


@check("8.2", "4.3.3.2/3")
def early_eof(we: AsSender) -> None:
    """A ZEOF beyond what has arrived does not end the file."""
    _within_file(we)
    we.frame(FIRST, 0)
    we.send(we.header_of(Z.ZEOF, len(SMALL)))
    if we.physio:
        return _recover(we, PIECE)
    answer = we.header(QUIET)
    if answer is not None and (isinstance(answer, Cancel) or answer.kind != Z.ZRPOS):
        raise we.unexpected("ZRPOS or nothing", answer)
    we.complete(SMALL, answer.offset if answer else PIECE)
    we.finish()


@check("11.5.2")
def skip(we: AsSender) -> None:
    """ZMPROT skips a file that exists, and the batch goes on."""
    we.start()
    we.deliver(SMALL)
    assume(we.offer(REST, ZCBIN, ZMPROT, again=True).kind == Z.ZSKIP, "it takes the file anyway")
    _transfer(we, FIRST)


@check("11.5.1")
def resume(we: AsSender) -> None:
    """ZCRESUM continues a file from no further than was stored."""
    data = letters(3072)
    _within_file(we, data)
    step = min(we.buffer or 1024, 1024)
    stored = range(0, 2048, step)[-1] + step
    for offset in range(0, stored, step):
        we.frame(data[offset : offset + step], offset)
    we.connect()
    we.frames.append("  (the session is cancelled, and another begins)")
    we.start()
    answer = we.offer(data, ZCRESUM, again=True)
    if answer.kind == Z.ZRPOS and answer.offset == 0:
        # It keeps no part of a failed file, but it may extend a whole one.
        we.complete(data[:stored])
        we.forget()
        answer = we.offer(data, ZCRESUM, again=True)
    assume(answer.kind == Z.ZRPOS and answer.offset, "it does not resume")
    require(answer.offset <= stored, f"it resumes at {answer.offset}, but has {stored} bytes")
    we.complete(data, answer.offset)
    we.finish()


@check(physio="4.4.7/1")
def inappropriate_header(we: AsSender) -> None:
    """A header that has no place before ZFILE draws ZNAK."""
    we.start()
    we.send(Header(Z.ZRPOS))
    we.expect(Z.ZNAK, past=[Z.ZRINIT])


@check("7.2", "4.2.1/2")
def cancel(we: AsSender) -> None:
    """Five CANs end the session."""
    _within_file(we)
    we.frame(FIRST, 0)
    we.send_raw(b"\x18" * 5, "five CANs")
    we.send(Header(Z.ZDATA, PIECE), Subpacket(SECOND))
    we.expect_silence("five CANs")
    if we.subject.exits:
        we.expect_exit("five CANs")


@check("8.3", "4.3.4.1/1")
def end(we: AsSender) -> None:
    """ZFIN is answered with ZFIN, and the session ends."""
    we.start()
    _transfer(we, SMALL)
    we.expect_exit('ZFIN and "OO"')


@check("8.3", slow=True)
def end_without_oo(we: AsSender) -> None:
    """The session ends even if "OO" never comes."""
    assume(we.subject.exits, "a device's exit cannot be seen")
    we.start()
    we.finish(sign_off=False)
    we.expect_exit("ZFIN", RESPONSE_TIME)


@check("8.1", "4.3.1/2 4.3.2.1/3", slow=True)
def timeout_start(we: AsSender) -> None:
    """An unanswered ZRINIT is repeated within the response time."""
    we.start()
    we.header(1)
    we.expect(Z.ZRINIT, within=RESPONSE_TIME)


@check("9.1", "4.3.1/4", slow=True)
def timeout_data(we: AsSender) -> None:
    """Silence within a file draws ZRPOS: within a minute, or physio's response time."""
    _within_file(we)
    we.frame(FIRST, 0)
    began, limit = we.subject.clock(), RESPONSE_TIME if we.physio else 60
    # It may first suppose that its ZACK was lost.
    offset = we.expect(Z.ZRPOS, past=[Z.ZACK], within=limit).offset
    waited = we.subject.clock() - began
    require(waited <= limit, f"it took {waited:.0f} s")
    we.complete(SMALL, offset)
    we.finish()
