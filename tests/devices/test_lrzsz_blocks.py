"""lrzsz's rx, rb, sx and sb on a line that goes wrong. tests/interop has them on a clean one."""

import os
import select

import pytest
import zmodem
from harness import contents, noise, peer, spawn

DATA = noise(4096)


def through(child, down=bytes, up=bytes):
    """A link to `child` whose bytes pass through the two functions."""
    unread = bytearray()

    def getc(size, timeout=1):
        if not unread and select.select([child.stdout], [], [], timeout)[0]:
            unread.extend(up(os.read(child.stdout.fileno(), 4096)))
        data = bytes(unread[:size])
        del unread[:size]
        return data or None

    def putc(data, timeout=1):
        os.write(child.stdin.fileno(), down(data))
        return len(data)

    return getc, putc


def once(old, new):
    left = [new]
    return lambda data: data.replace(old, left.pop(), 1) if left and old in data else data


@pytest.mark.parametrize(("command", "protocol"), [("rx -c f", "xmodem"), ("rb", "ymodem")])
def test_a_burst_of_naks_for_the_last_block_draws_it_again(tmp_path, command, protocol):
    with spawn(peer(*command.split()), tmp_path) as child:
        link = through(child, down=once(DATA[-8:], bytes(8)), up=once(b"\x15", b"\x15" * 14))
        zmodem.send(link, ("f", DATA), protocol=protocol, subpacket=128)
        assert child.wait(30) == 0
    assert (tmp_path / "f").read_bytes() == DATA


@pytest.mark.parametrize(("command", "protocol"), [("sx", "xmodem"), ("sb", "ymodem")])
def test_a_header_that_is_damaged_into_two_eots_does_not_end_the_file(tmp_path, command, protocol):
    (tmp_path / "f").write_bytes(DATA)
    with spawn(peer(command, "f"), tmp_path) as child:
        link = through(child, up=once(b"\x01\x04\xfb", b"\x04\x04\xfb"))
        result = zmodem.receive(link, protocol=protocol)
        assert child.wait(30) == 0
    assert list(contents(result).values()) == [DATA]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda data: bytes(byte & 0x7F for byte in data), "bit 7"),
        (lambda data: data.translate(None, b"\x11\x13"), "XON/XOFF"),
        (lambda data: data.replace(b"\n", b"\r\n"), "CR or LF"),
    ],
    ids=["seven bits", "flow control", "line ends"],
)
def test_a_path_that_changes_what_sb_sends_is_named(tmp_path, change, cause):
    (tmp_path / "f").write_bytes(DATA)
    fails = pytest.raises(zmodem.ZmodemError, match=cause)
    with spawn(peer("sb", "-k", "f"), tmp_path) as child, fails:
        zmodem.receive(through(child, up=change), protocol="ymodem")
