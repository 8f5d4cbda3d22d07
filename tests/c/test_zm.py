"""The stand-in zm.c, inside a K&R host of each edition."""

import binascii
import os
import re
import shutil
import subprocess

import pytest
from c.building import INCLUDE, SMALL, STATIC, check_transfer, run
from harness import ROOT, ZRECV, peer

ZM = ROOT / "zmodem-ffi/zm"
# Everything but what makes a host K&R is an error.
KNR = "-std=c89 -pedantic -Wall -Werror -Wno-implicit -Wno-return-type"

ZRPOS = b"**\x18B0904030201"
HEX_HEADER = b"**\x18B0100000023be50"
# A ZDATA frame as Omen's sz 3.48 sends it with -Z.
RLE_HEADER = bytes.fromhex("2a18440a00000000bcef928c")
RLE_DATA = bytes.fromhex("7e45417e217e404242186853bf5125")
# The same header with its length.
VARIABLE_HEADER = b"*\x18d\x04" + RLE_HEADER[3:]


def subpacket(data, end=b"k"):
    crc = binascii.crc_hqx(data + end, 0).to_bytes(2, "big")
    assert b"\x18" not in crc
    return data + b"\x18" + end + crc


@pytest.fixture(scope="module")
def hosts(tmp_path_factory):
    """The folder of the programs A, B and C. B is on the small build."""
    folder = tmp_path_factory.mktemp("hosts")
    (folder / "c").mkdir()
    shutil.copy(ZM / "zm-constants.h", folder / "c/zmodem.h")
    own = {"A": [], "B": [], "C": [f"-I{folder / 'c'}", "-DZM_SENDMASK=Zsendmask"]}
    for edition, flags in own.items():
        source = ROOT / f"tests/c/hosts/{edition.lower()}.c"
        flags += [f"-DZM_EDITION_{edition}", INCLUDE, f"-I{ZM}", "-fsanitize=address"]
        libraries = [SMALL, "-Wl,--gc-sections"] if edition == "B" else STATIC
        run("cc", *KNR.split(), *flags, source, *libraries, "-o", folder / edition)
    return folder


def calls(host, letters, line=b"", stays_open=False):
    """What each call returned, what the host wrote, and all of its standard error."""
    output, feed = os.pipe()
    with open(output, "rb") as output, open(feed, "wb", buffering=0) as feed:
        feed.write(line)
        if not stays_open:
            feed.close()
        done = subprocess.run([host, "calls", letters], stdin=output, capture_output=True)
    log = done.stderr.decode()
    assert done.returncode == 0, log
    return [row[1:] for row in log.splitlines() if row.startswith("=")], done.stdout, log


editions = pytest.mark.parametrize("edition", "ABC")


@editions
@pytest.mark.parametrize(("crc32", "flags"), [(0, []), (1, []), (1, ["-e"])])
def test_an_old_host_sends_to_rz(hosts, folders, edition, crc32, flags):
    check_transfer([hosts / edition, "send", "data", crc32], peer("rz", *flags), folders)


@editions
@pytest.mark.parametrize(("escape", "flags"), [(0, []), (0, ["-o"]), (0, ["-e"]), (1, [])])
def test_an_old_host_receives_from_sz(hosts, folders, edition, escape, flags):
    receiver = [hosts / edition, "receive", escape]
    check_transfer(peer("sz", *flags, "data"), receiver, folders, "received")


@pytest.mark.parametrize(("sender", "receiver"), ["BC", "CB"])
def test_b_and_c_exchange_rle_frames_with_variable_headers(hosts, folders, sender, receiver):
    sending = [hosts / sender, "send", "data", 3]
    check_transfer(sending, [hosts / receiver, "receive", 0], folders, "received")
    check_transfer(sending, ZRECV, folders)


@editions
@pytest.mark.parametrize("trailer", [b"\r\n", b"\r\x8a", b"\x8d\x8a", b"\n"])
def test_nothing_is_read_past_a_header_or_a_subpacket(hosts, edition, trailer):
    line = HEX_HEADER + trailer + b"!" + subpacket(b"hi") + b"?"
    expected = [f"1 B {0x23000000}", str(ord("!")), f"{0x16B} [hi]", str(ord("?"))]
    assert calls(hosts / edition, "hrdr", line)[0] == expected


@editions
def test_failures_have_the_old_return_codes(hosts, edition):
    def code(letter, line, **more):
        return int(calls(hosts / edition, letter, line, **more)[0][0].split()[0])

    for letter in "hd":
        assert code(letter, b"") == -3
        assert code(letter, b"", stays_open=True) == -2
        assert code(letter, b"\x18" * 5) == 16
    assert code("h", HEX_HEADER[:-1] + b"1\r\n") == -1
    assert code("h", b"." * 4000 + HEX_HEADER) == (-1 if edition == "A" else -4)
    assert code("h", b"\x18k", stays_open=True) == -1
    assert code("h", b"\x18k" + HEX_HEADER) == (-1 if edition == "A" else 1)
    assert code("d", b"x" + subpacket(b"hi")) == -1
    assert code("d", subpacket(b"thirteen byte")) == -1
    assert code("d", subpacket(b"twelve bytes", b"i")) == 0x169


@pytest.mark.parametrize("edition", "BC")
def test_after_a_variable_header_fixed_ones_are_noise(hosts, edition):
    line = RLE_HEADER + RLE_DATA + VARIABLE_HEADER + HEX_HEADER
    expected = ["10 D 0", f"{0x168} [AAAAA    ~BB]", "10 d 0", "-3 - 0"]
    assert calls(hosts / edition, "hdhh", line)[0] == expected


def test_edition_a_echoes_printable_noise(hosts):
    assert calls(hosts / "A", "h", b"log\x07in:" + HEX_HEADER)[2].startswith("login:\n")


@editions
def test_the_helpers_read_and_write_as_they_did(hosts, edition):
    line = b"\x11a\x18M\x18m\x18j" + b"f\x130" + HEX_HEADER[4:] + b"\r\n" + b"\x01b"
    returned, written, _ = calls(hosts / edition, "zzzzxbezX", line)
    assert returned == [str(code) for code in (0x61, 0x0D, 0xFF, 0x16A, 0xF0, 1, 0x62)]
    assert written == b"a7"


@editions
def test_headers_are_written_with_their_trailer_and_nulls(hosts, edition):
    crc = binascii.crc_hqx(bytes([9, 4, 3, 2, 1]), 0)
    written = calls(hosts / edition, "HN")[1]
    assert written.startswith(ZRPOS + b"%04x\r\x8a\x11" % crc + b"\0\0*\x18A\n\0\0\0\0")


CONTROLS = {*range(0x20), *range(0x80, 0xA0)}
MINIMAL = {0x18, 0x11, 0x13, 0x91, 0x93}


@pytest.mark.parametrize(
    ("edition", "letters", "escaped"),
    [
        ("A", "S", MINIMAL | {0x10, 0x90}),
        ("B", "eS", CONTROLS),
        ("C", "S", MINIMAL),
        ("C", "eS", CONTROLS | {0x7F, 0xFF}),
        ("C", "mS", CONTROLS | {0x7F, 0xFF}),
    ],
)
def test_each_edition_escapes_its_own_set(hosts, edition, letters, escaped):
    written = calls(hosts / edition, letters)[1]
    assert set(range(256)) - set(re.sub(rb"(?s)\x18.", b"", written)) == escaped
