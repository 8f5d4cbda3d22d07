"""The checks of a sender. Each docstring is what a pass means."""

from __future__ import annotations

import re
import zlib

from .._values.file_info import FileInfo
from ..wire import Cancel, FrameEnd, Header, Subpacket
from ..wire import FrameType as Z
from .as_receiver import AsReceiver
from .catalogue import Checks
from .probe import (
    CANFC32,
    CANFDX,
    CANOVIO,
    ESCCTL,
    QUIET,
    RESPONSE_TIME,
    assume,
    require,
    with_parity,
)

check = Checks("sender")

BUFFER = 1024
IN_FLIGHT = (Z.ZDATA, Z.ZEOF)
_FILE_INFO = re.compile(rb"[^\0]+\0( *\d+( +[0-7]+){0,3}( +\d+)* *)?\0.*", re.DOTALL)


def _never_bare(we: AsReceiver, pattern: bytes, what: str) -> None:
    """The file must hold `pattern`, and the line must not."""
    we.reach_largest()
    assume(re.search(pattern, we.content), f"this needs a file that holds {what}")
    bare = re.search(pattern, we.receive_right().raw)
    require(not bare, f"{bare and bare[0].hex(' ')} is on the line, not escaped")


def _interrupt(we: AsReceiver, kind: Z) -> None:
    we.reach_largest(1)
    we.receive(until=1)
    we.hunt()
    we.send(Header(kind))


def _lose_subpacket(we: AsReceiver) -> int:
    """Takes some data, and returns the offset of a subpacket that we treat as damaged."""
    we.reach_largest(2048)
    return we.receive(until=1500).subpackets[-1].offset or 0


def _ask_crc(we: AsReceiver, length: int) -> None:
    we.reach_largest(length + 1)
    we.send(Header(Z.ZCRC, length))
    answer = we.header()
    assume(isinstance(answer, Header) and answer.kind == Z.ZCRC, "ZCRC is not answered")
    wanted = zlib.crc32(we.content[: length or None])
    require(isinstance(answer, Header) and answer.value == wanted, f"the CRC is {wanted:#x}")


@check("8.1", "4.3.3.1/1")
def start(we: AsReceiver) -> None:
    """ZRINIT is answered with the offer of a file."""
    we.start()
    we.offer()


@check("11.1", "4.4.1/1")
def start_request(we: AsReceiver) -> None:
    """ZRQINIT's ZF0 is 0, or ZCOMMAND before a command."""
    header = we.await_invitation()
    assume(header, "it sends no ZRQINIT")
    we.send(we.zrinit)
    following = we.expect(Z.ZFILE, Z.ZSINIT, Z.ZFREECNT, Z.ZSTDERR, Z.ZCOMMAND, past=[Z.ZRQINIT])
    wanted = Z.ZCOMMAND if following.kind == Z.ZCOMMAND else 0
    require(header and header.flags[0] == wanted, f"ZF0 should be {wanted:#04x}")


@check(physio="4.3.2.1/1")
def start_invitation(we: AsReceiver) -> None:
    """The session begins with "rz", CR and ZRQINIT."""
    we.expect(Z.ZRQINIT)
    require(b"rz\r**\x18B00" in we.heard, '"rz" and CR do not come just before ZRQINIT')


@check("8.1")
def start_after_text(we: AsReceiver) -> None:
    """Text before ZRINIT is passed over."""
    we.await_invitation()
    we.send_raw(b"waiting to receive.\r\n" + we.zrinit.encode(), f"a line of text, {we.zrinit}")
    we.offer()


@check("11.15")
def challenge(we: AsReceiver) -> None:
    """ZCHALLENGE's number comes back in a ZACK."""
    we.await_invitation()
    we.send(Header(Z.ZCHALLENGE, 0x5A17C0DE))
    require(we.expect(Z.ZACK, past=[Z.ZRQINIT]).value == 0x5A17C0DE, "the number differs")


@check("7.3.3", "4.2.2.3/2")
def hex_form(we: AsReceiver) -> None:
    """ZRQINIT is a hex header with two ZPADs, lower-case digits, CR, LF and XON."""
    header = we.await_invitation()
    assume(header, "it sends no ZRQINIT")
    if header:
        we.require_hex_form(header)


@check("7.3.3", "4.2.2.3/1")
def hex_parity(we: AsReceiver) -> None:
    """The parity of a hex header is ignored."""
    we.reach_largest(1)
    we.send_raw(with_parity(Header(Z.ZRPOS)), "ZRPOS with the top bit of each digit set")
    we.expect(Z.ZDATA)


@check(physio="4.2.2/1")
def two_pads(we: AsReceiver) -> None:
    """A binary header begins with two ZPADs."""
    we.start()
    require(b"**\x18" in we.offer()[0].raw, "ZFILE has one ZPAD")


@check("13")
def file_info(we: AsReceiver) -> None:
    """The offer is one ZCRCW subpacket: a name, NUL, numbers in their bases, NUL."""
    we.start()
    packet = we.offer()[1]
    require(packet.end == FrameEnd.ZCRCW, f"it ends with {packet.end.name}")
    require(len(packet.data) <= 1024, "it is longer than 1024 bytes")
    require(_FILE_INFO.fullmatch(packet.data), "it does not have that form")


@check("13")
def file_size(we: AsReceiver) -> None:
    """The size in the offer is the file's."""
    size = FileInfo.parse(we.reach_largest()[1].data).size
    assume(size is not None, "it announces no size")
    require(size == len(we.content), f"it announces {size} bytes and sends {len(we.content)}")


@check("7.3.1", "4.5.1/1")
def crc16(we: AsReceiver) -> None:
    """A receiver without CANFC32 gets the file, with 16-bit CRCs."""
    we.capabilities &= ~CANFC32
    headers = [we.reach_largest()[0], *we.receive_right().headers]
    require(all(header.encoding in ("bin16", "hex") for header in headers), "it uses CRC-32")


@check("7.3.2")
def crc32(we: AsReceiver) -> None:
    """A receiver with CANFC32 gets the file, with 32-bit CRCs."""
    we.reach_largest(1)
    assume(we.receive_right().headers[0].encoding == "bin32", "it keeps to CRC-16")


@check("7.2", "4.2.1/1")
def escape_zdle(we: AsReceiver) -> None:
    """ZDLE in the data is sent as ZDLEE."""
    we.reach_largest()
    assume(b"\x18" in we.content, "this needs a file that holds ZDLE")
    require(we.receive_right().raw.count(b"\x18X") >= we.content.count(b"\x18"), "it is not")


@check("7.2")
def escape_standard(we: AsReceiver) -> None:
    """DLE, XON and XOFF are escaped, in both parities."""
    _never_bare(we, rb"[\x10\x90\x11\x91\x13\x93]", "DLE, XON or XOFF")


@check("7.2", "4.2.1/5")
def escape_cr_after_at(we: AsReceiver) -> None:
    """A CR after @ is escaped."""
    _never_bare(we, rb"(?<!\x18)[@\xc0][\r\x8d]", "@ and CR")


@check("11.2", "4.2.1/6")
def escape_controls(we: AsReceiver) -> None:
    """With ESCCTL, every control character is escaped."""
    we.capabilities |= ESCCTL
    _never_bare(we, rb"[\x00-\x17\x19-\x1f\x80-\x9f]", "control characters")


@check("7.4", "4.3.3.2/7")
def subpacket_length(we: AsReceiver) -> None:
    """No subpacket holds more than 1024 bytes."""
    we.reach_largest(1025)
    longest = max(len(packet.data) for packet in we.receive_right().subpackets)
    require(longest <= 1024, f"one holds {longest}")


@check("8.2", "4.3.3.2/1 4.4.12/1")
def end_of_file(we: AsReceiver) -> None:
    """The last frame is closed, and ZEOF has the file's length."""
    we.reach_largest(1)
    last = we.receive_right().subpackets[-1].end
    require(last == FrameEnd.ZCRCE or not we.physio, f"the last subpacket is {last.name}")


@check("8.2")
def empty_file(we: AsReceiver) -> None:
    """An empty file is sent."""
    assume(b"" in we.known_files(), "this needs an empty file")
    we.reach_file(we.known_files().index(b""))
    we.receive_right()


@check("8.2")
def batch(we: AsReceiver) -> None:
    """Each file of a batch arrives, in order."""
    files = we.known_files()
    assume(len(files) > 1, "this needs more than one file")
    require(we.receive_all() == files, "the files differ")
    we.finish()


@check("8.2")
def half_duplex(we: AsReceiver) -> None:
    """A receiver without CANFDX gets no ZCRCQ."""
    we.capabilities &= ~CANFDX
    we.reach_largest(2048)
    ends = {packet.end for packet in we.receive_right().subpackets}
    require(FrameEnd.ZCRCQ not in ends, "it sends ZCRCQ")


@check("9.5")
def buffer_limit(we: AsReceiver) -> None:
    """No frame holds more than the buffer that ZRINIT names."""
    we.capabilities, we.buffer = we.capabilities & ~CANOVIO, BUFFER
    we.reach_largest(2 * BUFFER + 1)
    filled = 0
    for packet in we.receive_right(until=2 * BUFFER + 1).subpackets:
        filled += len(packet.data)
        require(filled <= BUFFER, f"it sends {filled} bytes into a buffer of {BUFFER}")
        filled = 0 if packet.end == FrameEnd.ZCRCW else filled


@check("8.2", "4.3.3.2/7")
def waits_for_ack(we: AsReceiver) -> None:
    """After ZCRCW, it waits for the ZACK."""
    we.capabilities, we.buffer = we.capabilities & ~CANOVIO, BUFFER
    we.reach_largest(2 * BUFFER + 1)
    we.request(0)
    token = we.listen()
    while isinstance(token, Subpacket) and token.end != FrameEnd.ZCRCW:
        we.acknowledge(token)
        token = we.listen()
    assume(isinstance(token, Subpacket), "it sends no ZCRCW")
    # It may well try the same data again; it may not go on.
    end = (token.offset or 0) + len(token.data) if isinstance(token, Subpacket) else 0
    following = we.header(QUIET)
    if isinstance(following, Header) and following.kind == Z.ZDATA and following.offset >= end:
        require(not we.subpacket().data, "it goes on without the ZACK")


@check("9.1", "4.3.3.2/8")
def rewind(we: AsReceiver) -> None:
    """After a damaged subpacket, ZRPOS brings the data from its offset."""
    we.receive_right(_lose_subpacket(we))


@check("9.1")
def rewind_again(we: AsReceiver) -> None:
    """When the repeat is lost too, a second ZRPOS brings it again."""
    offset = _lose_subpacket(we)
    we.receive_right(offset, until=offset + 1)
    we.receive_right(offset)


@check("8.2", "4.3.3.2/8")
def rewind_after_eof(we: AsReceiver) -> None:
    """A ZRPOS that answers ZEOF is obeyed."""
    we.reach_largest(2)
    we.receive()
    we.receive_right(len(we.content) // 2)


@check("8.2", "4.3.3.2/8")
def resume(we: AsReceiver) -> None:
    """A file starts at the offset of the first ZRPOS."""
    we.reach_largest(2)
    we.receive_right(len(we.content) // 2)


@check("8.2")
def crc_of_file(we: AsReceiver) -> None:
    """ZCRC with a count of 0 gets the CRC-32 of the whole file."""
    _ask_crc(we, 0)


@check("8.2")
def crc_of_prefix(we: AsReceiver) -> None:
    """ZCRC with a count gets the CRC-32 of that many bytes."""
    _ask_crc(we, 1000)


@check("11.7")
def damaged_offer(we: AsReceiver) -> None:
    """ZNAK brings the offer again."""
    we.start()
    first = we.offer()
    we.send(Header(Z.ZNAK))
    require(we.offer() == first, "it offers something else")


@check("11.6")
def skip(we: AsReceiver) -> None:
    """ZSKIP leads to the next file, or to the end."""
    we.start()
    first = we.offer()
    we.send(Header(Z.ZSKIP))
    require(we.next_offer() != first, "it offers the same file again")


@check("9.1")
def skip_within_file(we: AsReceiver) -> None:
    """ZSKIP amid the data leads to the next file, or to the end."""
    _interrupt(we, Z.ZSKIP)
    we.next_offer(past=IN_FLIGHT)


@check("11.8", "4.4.8/2")
def abort(we: AsReceiver) -> None:
    """ZABORT is answered with ZFIN; in the physio profile, with the cancel sequence."""
    _interrupt(we, Z.ZABORT)
    we.expect_cancel(IN_FLIGHT) if we.physio else we.expect(Z.ZFIN, past=IN_FLIGHT)


@check("11.13", "4.3.3.2/6")
def file_error(we: AsReceiver) -> None:
    """ZFERR is answered with ZFIN; in the physio profile, with the cancel sequence."""
    we.reach_largest()
    we.receive()
    we.send(Header(Z.ZFERR))
    we.expect_cancel([Z.ZEOF]) if we.physio else we.expect(Z.ZFIN, past=[Z.ZEOF])


@check("7.2", "4.2.1/2")
def cancel(we: AsReceiver) -> None:
    """Five CANs end the session."""
    we.start()
    we.offer()
    we.send_raw(b"\x18" * 5, "five CANs")
    we.send(Header(Z.ZRPOS))
    we.expect_silence("five CANs")
    if we.subject.exits:
        we.expect_exit("five CANs")


@check("8.3", "4.3.4.1/2")
def end(we: AsReceiver) -> None:
    """The session ends with ZFIN, and "OO" after the answer."""
    we.receive_all()
    we.finish()
    require(we.wait_for(lambda: b"OO" in we.tail.rpartition(b"\x18")[2]), 'no "OO" came')
    we.expect_exit('"OO"')


@check(physio="4.3.1/2", slow=True)
def timeout_repeats(we: AsReceiver) -> None:
    """An unanswered header is repeated within the response time."""
    we.expect(Z.ZRQINIT)
    we.expect(Z.ZRQINIT, within=RESPONSE_TIME)


@check("8", "4.3.1/3", slow=True)
def timeout_gives_up(we: AsReceiver) -> None:
    """With no answer to its offer, it gives up within three minutes."""
    we.start()
    we.offer()
    give_up = we.subject.clock() + 180
    token = None
    while not (we.closed or isinstance(token, Cancel)) and we.subject.clock() < give_up:
        token = we.header()
    has_left = we.closed or (not we.subject.exits and token is None)
    require(isinstance(token, Cancel) or (has_left and not we.physio), "it did not cancel")
