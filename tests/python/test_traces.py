"""Traces, `zmodem trace` and the frame API."""

import re
import subprocess
from pathlib import Path

import pytest
import zmodem
from harness import ZMODEM, in_thread, noise
from zmodem.wire import Cancel, Damaged, Decoder, FrameEnd, FrameType, Header, Noise, Subpacket

SAMPLE = Path(__file__).with_name("version-1.trace")


def trace(path="-", capture=b""):
    run = subprocess.run([*ZMODEM, "trace", path], input=capture, capture_output=True)
    return run.returncode, run.stdout.decode(), run.stderr.decode()


@pytest.mark.parametrize(
    ("header", "line"),
    [
        (Header(FrameType.ZRQINIT), b"**\x18B00000000000000\r\x8a\x11"),
        (Header.with_flags(FrameType.ZRINIT, 0x23), b"**\x18B0100000023be50\r\x8a\x11"),
        (Header.with_flags(FrameType.ZFILE, 1, encoding="bin16"), b"*\x18A\4\0\0\0\1\x99\x27"),
        (Header(FrameType.ZEOF, 54, "bin16"), b"*\x18A\x0b\x36\0\0\0\xe7\x8f"),
        (Header(FrameType.ZFIN), b"**\x18B0800000000022d\r\x8a"),
    ],
    ids=str,
)
def test_a_header_is_built_and_parsed_as_the_documents_draw_it(header, line):
    assert header.encode() == line
    assert Decoder().feed(line)[0] == header


@pytest.mark.parametrize("encoding", ["hex", "bin16", "bin32", "rle32"])
@pytest.mark.parametrize("length", [None, 4, 16])
def test_frames_survive_a_round_trip_a_byte_at_a_time(encoding, length):
    frames = [
        Header(FrameType.ZFILE, 0x18111813, encoding, length),
        Subpacket(bytes(range(256)) + b"~" * 300, FrameEnd.ZCRCG, encoding),
        Subpacket(b"", FrameEnd.ZCRCE, encoding),
    ]
    line, decoder = b"".join(frame.encode("controls") for frame in frames), Decoder()
    tokens = [token for byte in line for token in decoder.feed(bytes([byte]))]
    assert tokens == frames
    assert b"".join(token.raw for token in tokens) == line


def test_what_is_no_frame_is_told_apart():
    bad = Header(FrameType.ZDATA, 7, "bin16").encode() + b"X" + Subpacket(b"data").encode()
    tokens = Decoder().feed(b"text" + bad + b"\x18" * 5)
    assert [type(token) for token in tokens] == [Noise, Header, Damaged, Cancel]
    assert (tokens[2].damage, tokens[2].offset) == ("crc", 7)


def test_file_information_is_built_and_parsed():
    info = zmodem.FileInfo(b"a b", size=10, modified=8, mode=0o644)
    assert info.encode() == b"a b\x0010 10 644\0"
    assert zmodem.FileInfo.parse(info.encode()) == info


@pytest.mark.parametrize(
    "header", [Header(1, 1 << 32), Header(1, -1), Header(1, 0, length=17)], ids=repr
)
def test_a_header_that_cannot_exist_is_refused(header):
    with pytest.raises(ValueError, match=r"fit|16"):
        header.encode()


@pytest.mark.parametrize("options", [{}, {"escape": "all"}, {"check": "crc16"}], ids=str)
def test_a_trace_of_two_of_our_ends_shows_both_directions_and_no_errors(line, tmp_path, options):
    received = in_thread(zmodem.receive, line[1], **options)
    zmodem.send(line[0], ("f", noise(50_000)), trace=tmp_path / "t", **options)
    received.result()
    code, shown, _ = trace(tmp_path / "t")
    assert code == 0
    assert re.search(r"\d\.\d{3} < ZRINIT CANFDX CANOVIO", shown)
    assert re.search(r'>   ZCRCW \d+ bytes "f" size=50000', shown)
    assert ("> ZEOF offset=50000" if "check" in options else "tag 1 verified") in shown
    assert shown.endswith(" 0 damaged\n")


def test_a_trace_of_version_1_still_opens():
    code, shown, _ = trace(SAMPLE)
    assert code == 0
    assert "< ZFILE [bin32]" in shown
    assert "< !! CRC ERROR in a subpacket at 0" in shown
    assert "> ZFIN [hex]" in shown


def test_a_raw_capture_on_standard_input_shows_places_flags_and_errors():
    offer = Header.with_flags(FrameType.ZFILE, 3, 0x87, 1, encoding="bin32").encode()
    offer += Subpacket(b"\x1b[2Jname\0", encoding="bin32").encode()
    data = Header(FrameType.ZDATA, 512, "bin32").encode() + Subpacket(b"abc").encode() + b"xx"
    code, shown, _ = trace(capture=b"\x1b]0;title\x07" + offer + data)
    assert code == 0
    assert re.search(r"^ +10 +ZFILE ZCRESUM ZMPROT ZMSKNOLOC ZTLZW", shown, re.MULTILINE)
    assert "!! CRC ERROR in a subpacket at 512" in shown
    assert "\x1b" not in shown


def test_a_capture_that_stops_within_a_frame_says_so():
    assert "ends within a frame" in trace(capture=Header(FrameType.ZFILE, 0, "bin16").encode())[1]


def test_random_bytes_are_a_capture_too():
    assert trace(capture=noise(300_000))[0] == 0


@pytest.mark.parametrize(
    ("capture", "reason"),
    [(b"zmodem-trace 2\n", "cannot read"), (b"zmodem-trace 1\n0.1 > 2a\n0.2 ? 2a\n", "line 3")],
)
def test_a_trace_that_cannot_be_read_says_why(capture, reason):
    code, _, errors = trace(capture=capture)
    assert (code, reason in errors) == (1, True)


def test_a_trace_that_cannot_be_written_fails_before_any_byte(line, tmp_path):
    with pytest.raises(zmodem.FileError, match="trace"):
        zmodem.receive(line[0], trace=tmp_path / "absent/t")
    line[0].close()
    assert line[1].recv(1) == b""
