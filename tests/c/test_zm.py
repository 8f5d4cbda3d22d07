"""The stand-in zm.c, in a host of each edition and each shape."""

import binascii
import functools
import os
import re
import shlex
import shutil
import subprocess

import pytest
from c.building import INCLUDE, SMALL, STATIC, STRICT, check_transfer, run
from harness import ROOT, ZRECV, peer

ZM = ROOT / "zmodem-ffi/zm"
# Everything but what makes a host K&R is an error.
KNR = "cc -std=c89 -pedantic -Wall -Werror -Wno-implicit -Wno-return-type"
ANSI = f"cc -std=c89 {' '.join(STRICT)}"
CPP = f"c++ -std=c++98 {' '.join(STRICT)}"
NARROW = "-DZM_EDITION_A narrow/main.cpp narrow/frames.cpp"

# How each host is compiled, in the folder of the hosts. zm.c stands for ours.
HOSTS = {
    "A": f"{KNR} -DZM_EDITION_A a.c",
    "B": f"{KNR} -DZM_EDITION_B b.c",
    "C": f"{KNR} -DZM_EDITION_C -DZM_SENDMASK=Zsendmask c.c",
    "L": f"{ANSI} -DZM_EDITION_L -Ilrzsz lrzsz/main.c zm.c",
    "early": f"{KNR} -DZM_EDITION_A -DZM_CTLESC=0 -DZM_GARBAGE_LIMIT=3800 early.c",
    "3.32": f"{KNR} -DZM_EDITION_C -DZM_COMPLAIN=zperr -DZM_GARBAGE_LIMIT=Zrwindow+Effbaud mid.c",
    "unsl": f"{KNR} -DZM_EDITION_B unsl.c",
    "unsigned": f"{KNR} -DZM_EDITION_B '-DZM_POSITION=unsigned long' unsigned.c",
    "separate": f"{ANSI} -DZM_EDITION_B separate/main.c separate/frames.c",
    "bare": f"{KNR} -DZM_EDITION_C -DZM_SEPARATE bare.c zm.c",
    "bare L": f"{ANSI} -DZM_EDITION_L lrzsz/main.c zm.c",
    "narrow": f"{CPP} {NARROW}",
    "own globals": f"{CPP} -DZM_HOST_GLOBALS {NARROW}",
}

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
def host(tmp_path_factory):
    """Gives the program of one of HOSTS. All but A and C are on the small build."""
    folder = tmp_path_factory.mktemp("hosts")
    shutil.copy(ZM / "zm-constants.h", folder / "zmodem.h")

    @functools.cache
    def build(name):
        command = [ZM / word if word == "zm.c" else word for word in shlex.split(HOSTS[name])]
        command += [INCLUDE, f"-I{ZM}", "-fsanitize=address", *[f"-I{folder}"] * (name == "C")]
        libraries = STATIC if name in ("A", "C") else [SMALL, "-Wl,--gc-sections"]
        run(*command, *libraries, "-o", folder / name, cwd=ROOT / "tests/c/hosts")
        return folder / name

    return build


def calls(program, letters, line=b"", stays_open=False):
    """What each call returned, what the host wrote, and all of its standard error."""
    output, feed = os.pipe()
    with open(output, "rb") as output, open(feed, "wb", buffering=0) as feed:
        feed.write(line)
        if not stays_open:
            feed.close()
        done = subprocess.run([program, "calls", letters], stdin=output, capture_output=True)
    log = done.stderr.decode()
    assert done.returncode == 0, log
    return [row[1:] for row in log.splitlines() if row.startswith("=")], done.stdout, log


editions = pytest.mark.parametrize("edition", "ABCL")


@editions
@pytest.mark.parametrize(("crc32", "flags"), [(0, []), (1, []), (1, ["-e"])])
def test_an_old_host_sends_to_rz(host, folders, edition, crc32, flags):
    check_transfer([host(edition), "send", "data", crc32], peer("rz", *flags), folders)


@editions
@pytest.mark.parametrize(("escape", "flags"), [(0, []), (0, ["-o"]), (0, ["-e"]), (1, [])])
def test_an_old_host_receives_from_sz(host, folders, edition, escape, flags):
    receiver = [host(edition), "receive", escape]
    check_transfer(peer("sz", *flags, "data"), receiver, folders, "received")


@pytest.mark.parametrize("shape", [name for name in HOSTS if len(name) > 1])
def test_each_other_shape_of_host_sends_to_rz_and_receives_from_sz(host, folders, shape):
    check_transfer([host(shape), "send", "data", 1], peer("rz"), folders)
    check_transfer(peer("sz", "data"), [host(shape), "receive", 0], folders, "received")


@pytest.mark.parametrize(("sender", "receiver"), ["BC", "CB"])
def test_b_and_c_exchange_rle_frames_with_variable_headers(host, folders, sender, receiver):
    sending = [host(sender), "send", "data", 3]
    check_transfer(sending, [host(receiver), "receive", 0], folders, "received")
    check_transfer(sending, ZRECV, folders)


@editions
@pytest.mark.parametrize("trailer", [b"\r\n", b"\r\x8a", b"\x8d\x8a", b"\n"])
def test_nothing_is_read_past_a_header_or_a_subpacket(host, edition, trailer):
    line = HEX_HEADER + trailer + b"!" + subpacket(b"hi") + b"?"
    expected = [f"1 B {0x23000000}", str(ord("!")), f"{0x16B} [hi]", str(ord("?"))]
    assert calls(host(edition), "hrdr", line)[0] == expected


@editions
def test_failures_have_the_old_return_codes(host, edition):
    def code(letter, line, **more):
        return int(calls(host(edition), letter, line, **more)[0][0].split()[0])

    for letter in "hd":
        assert code(letter, b"") == -3
        assert code(letter, b"", stays_open=True) == -2
        assert code(letter, b"\x18" * 5) == 16
    assert code("h", HEX_HEADER[:-1] + b"1\r\n") == -1
    assert code("h", b"." * 4000 + HEX_HEADER) == (-1 if edition in "AL" else -4)
    assert code("h", b"\x18k", stays_open=True) == -1
    assert code("h", b"\x18k" + HEX_HEADER) == (-1 if edition in "AL" else 1)
    assert code("d", b"x" + subpacket(b"hi")) == -1
    assert code("d", subpacket(b"thirteen byte")) == -1
    assert code("d", subpacket(b"twelve bytes", b"i")) == 0x169


@pytest.mark.parametrize("edition", "BC")
def test_after_a_variable_header_fixed_ones_are_noise(host, edition):
    line = RLE_HEADER + RLE_DATA + VARIABLE_HEADER + HEX_HEADER
    expected = ["10 D 0", f"{0x168} [AAAAA    ~BB]", "10 d 0", "-3 - 0"]
    assert calls(host(edition), "hdhh", line)[0] == expected


@pytest.mark.parametrize(("edition", "tenths"), [("A", 1), ("B", 2), ("C", 3), ("L", 1)])
def test_only_edition_c_gives_a_hex_header_s_trailer_the_whole_timeout(host, edition, tenths):
    assert calls(host(edition), "ht", HEX_HEADER, stays_open=True)[0][1] == str(tenths)


def test_a_separate_object_exports_the_names_of_frames_at_the_host_s_offset(host):
    assert calls(host("separate"), "nn", HEX_HEADER + b"\r\n")[0] == ["ZRINIT", "carrier lost"]


@pytest.mark.parametrize("source", ["separate/frames.c", "narrow/frames.cpp"])
def test_the_manual_shows_the_lines_that_are_tested(source):
    assert (ROOT / "tests/c/hosts" / source).read_text() in (ROOT / "docs/migrating.md").read_text()


def test_edition_l_has_the_habits_of_lrzsz(host):
    acknowledgement = b"**\x18B0300000000eed2\r\x8a"
    returned, written, log = calls(host("L"), "0ADvh", HEX_HEADER + b"\r\n" + b"noise")
    assert returned[0] == "1" and "noise" in log
    assert written == acknowledgement * 2 + b"\x11" + subpacket(b"hi") + b"\x11"


def test_edition_a_echoes_printable_noise(host):
    assert calls(host("A"), "h", b"log\x07in:" + HEX_HEADER)[2].startswith("login:\n")


@pytest.mark.parametrize("edition", "ABC")
def test_the_helpers_read_and_write_as_they_did(host, edition):
    line = b"\x11a\x18M\x18m\x18j" + b"f\x130" + HEX_HEADER[4:] + b"\r\n" + b"\x01b"
    returned, written, _ = calls(host(edition), "zzzzxbezX", line)
    assert returned == [str(code) for code in (0x61, 0x0D, 0xFF, 0x16A, 0xF0, 1, 0x62)]
    assert written == b"a7"


@editions
def test_headers_are_written_with_their_trailer_and_nulls(host, edition):
    crc = binascii.crc_hqx(bytes([9, 4, 3, 2, 1]), 0)
    written = calls(host(edition), "HN")[1]
    assert written.startswith(ZRPOS + b"%04x\r\x8a\x11" % crc + b"\0\0*\x18A\n\0\0\0\0")


CONTROLS = {*range(0x20), *range(0x80, 0xA0)}
MINIMAL = {0x18, 0x11, 0x13, 0x91, 0x93}
STANDARD = MINIMAL | {0x10, 0x90}
# The library's standard set may hold more than the original did.
LINE_ENDS = {0x0A, 0x0D, 0x8A, 0x8D}


@pytest.mark.parametrize(
    ("edition", "letters", "escaped"),
    [
        ("A", "S", STANDARD),
        ("A", "lS", STANDARD),
        ("L", "S", STANDARD),
        ("L", "TS", MINIMAL),
        ("L", "TeS", CONTROLS),
        ("B", "eS", CONTROLS),
        ("C", "S", MINIMAL),
        ("C", "eS", CONTROLS | {0x7F, 0xFF}),
        ("C", "mS", CONTROLS | {0x7F, 0xFF}),
    ],
)
def test_each_edition_escapes_its_own_set(host, edition, letters, escaped):
    written = calls(host(edition), letters)[1]
    found = set(range(256)) - set(re.sub(rb"(?s)\x18.", b"", written))
    assert (found - LINE_ENDS if escaped == STANDARD else found) == escaped
