"""`zmodem trace` on XMODEM and YMODEM."""

import binascii
import io
import logging
import re

import pytest
import zmodem
from harness import noise, peer, spawn
from zmodem._traces.explain import explain
from zmodem.wire import FrameEnd, FrameType, Header, Subpacket

ACK, NAK, EOT, CAN = b"\x06", b"\x15", b"\x04", b"\x18"
# It holds every word of these protocols, the head of a block, a ZMODEM header and a cancel.
AWKWARD = b"\x04\x06\x15C\x01\x01\xfe" + Header(FrameType.ZFILE).encode() + CAN * 8


def block(number, data=AWKWARD, size=128, summed=False):
    data = data.ljust(size, b"\0")
    check = bytes([sum(data) & 0xFF]) if summed else binascii.crc_hqx(data, 0).to_bytes(2, "big")
    return bytes([1 if size == 128 else 2, number, 255 - number]) + data + check


def shown(capture):
    """The lines, without their times."""
    *lines, summary = explain(io.BytesIO(capture))
    return [*(line[10:].strip() for line in lines), summary]


def dialogue(*turns, piece=4096):
    """A trace in which the two ends take turns, the far one first."""
    records = [
        f"{number}.0 {'<>'[number % 2]} {turn[at : at + piece].hex()}\n"
        for number, turn in enumerate(turns)
        for at in range(0, len(turn), piece)
    ]
    return "".join(["zmodem-trace 1\n", *records]).encode()


@pytest.mark.parametrize("piece", [1, 7, 4096])
def test_a_ymodem_batch_is_shown_word_by_word_however_it_was_read(piece):
    header, first = block(0, b"fw.bin\x001100"), block(1, size=1024)
    turns = [b"Ready for ECC DMA\r\nCC", header, ACK + b"C", first, NAK, first, ACK, block(2), ACK]
    turns += [EOT, NAK, EOT, ACK + b"C", block(0, b""), ACK + b"=> "]
    assert shown(dialogue(*turns, piece=piece)) == [
        '< text "Ready for ECC DMA\\x0d\\x0a"',
        *["< C, a request for CRC-16"] * 2,
        '> block 0 128 bytes "fw.bin" size=1100 [crc16]',
        "< ACK",
        "< C, a request for CRC-16",
        "> block 1 1024 bytes [crc16]",
        "< NAK",
        "> block 1 1024 bytes [crc16, again]",
        "< ACK",
        "> block 2 128 bytes [crc16]",
        *["< ACK", "> EOT", "< NAK", "> EOT", "< ACK"],
        "< C, a request for CRC-16",
        "> block 0 128 bytes end of batch [crc16]",
        "< ACK",
        '< text "=> "',
        "5 blocks, 0 damaged",
    ]


@pytest.mark.parametrize("piece", [1, 4096])
def test_a_block_with_a_sum_comes_before_its_answer(piece):
    turns = [NAK, block(1, summed=True), ACK, block(2, summed=True), CAN * 2 + b"bye"]
    assert shown(dialogue(*turns, piece=piece)) == [
        "< NAK",
        "> block 1 128 bytes [sum]",
        "< ACK",
        "> block 2 128 bytes [sum]",
        *["< CAN", "< CAN", '< text "bye"'],
        "2 blocks, 0 damaged",
    ]


def test_damage_is_marked_and_the_blocks_after_it_are_found():
    data = noise(128)
    second = block(2, data)
    flipped, short = second[:50] + b"??" + second[52:], second[:50] + second[60:]
    assert shown(block(1) + flipped + short + second + block(3)[:99]) == [
        "block 1 128 bytes [crc16]",
        "!! CHECK ERROR in block 2",
        "!! ERROR: block 2 is cut short",
        "block 2 128 bytes [crc16]",
        "!! the capture ends within a block",
        "4 blocks, 2 damaged",
    ]


def test_block_0_of_a_long_file_is_no_header():
    lines = shown(block(255) + block(0, b"data") * 2)
    assert lines[1:3] == ["block 0 128 bytes [crc16]", "block 0 128 bytes [crc16, again]"]


def test_blocks_within_zmodem_data_stay_data_and_those_after_its_end_are_found():
    data = Header(FrameType.ZDATA).encode() + Subpacket(block(1), FrameEnd.ZCRCE).encode()
    lines = shown(data + block(1, b"") + Header(FrameType.ZFIN).encode() + block(1))
    assert [line for line in lines if "block " in line] == [lines[-2]]
    assert lines[-1] == "2 headers, 1 blocks, 0 damaged"


@pytest.mark.parametrize(
    ("command", "options", "form"),
    [
        (["sx"], {"protocol": "xmodem"}, "128 bytes [crc16]"),
        (["sx"], {"protocol": "xmodem", "check": "sum"}, "128 bytes [sum]"),
        (["sb", "-k"], {"protocol": "ymodem"}, "1024 bytes [crc16]"),
        (["sb", "-k"], {"protocol": "ymodem_g"}, "1024 bytes [crc16]"),
    ],
    ids=str,
)
def test_a_transfer_from_lrzsz_is_decoded_in_the_trace_and_the_log(
    tmp_path, caplog, command, options, form
):
    (tmp_path / "f").write_bytes(noise(4096))
    with spawn(peer(*command, "-q", "f"), tmp_path) as child, caplog.at_level(logging.DEBUG):
        zmodem.receive(child, trace=tmp_path / "trace", **options)
    lines = shown((tmp_path / "trace").read_bytes())
    assert {f"< block 1 {form}", f"< block 4 {form}", "< EOT", "> ACK"} <= set(lines)
    assert re.fullmatch(r"\d+ blocks, 0 damaged", lines[-1])
    assert not [line for line in lines if re.match("[<>] (noise|text)", line)]
    assert f"< block 4 {form}" in caplog.messages
