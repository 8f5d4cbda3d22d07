"""XMODEM with PyPI's xmodem package at the other end."""

import io
import select
import socket

import pytest
import xmodem
import zmodem
from harness import contents, in_thread, noise

DATA = noise(5 * 1024)


@pytest.fixture
def line():
    near, far = socket.socketpair()
    with near, far:
        yield near, far


def package(end, mode, damages=b""):
    """The package's XMODEM on a socket, which once loses the bytes `damages` in either way."""
    waiting = [damages] if damages else []

    def carry(data):
        if waiting and damages in data:
            return data.replace(waiting.pop(), bytes(len(damages)))
        return data

    def getc(size, timeout=1):
        data = b""
        while len(data) < size and select.select([end], [], [], timeout)[0]:
            data += end.recv(size - len(data)) or pytest.fail("the line closed")
        return carry(data) or None

    return xmodem.XMODEM(getc, lambda data, timeout=1: end.sendall(carry(data)), mode)


@pytest.mark.parametrize(("subpacket", "has_crc"), [(128, 0), (128, 1), (1024, 1)])
def test_the_package_receives_though_the_last_block_is_damaged_once(line, subpacket, has_crc):
    stored = io.BytesIO()
    theirs = package(line[1], "xmodem", damages=DATA[-8:])
    receiving = in_thread(theirs.recv, stored, crc_mode=has_crc, quiet=True)
    result = zmodem.send(line[0], ("f", DATA), protocol="xmodem", subpacket=subpacket)
    assert (receiving.result(), stored.getvalue()) == (len(DATA), DATA)
    assert not result.files[0].verified


@pytest.mark.parametrize(("mode", "check"), [("xmodem", "sum"), ("xmodem1k", "crc16")])
def test_the_package_sends_though_the_last_block_is_damaged_once(line, mode, check):
    theirs = package(line[1], mode, damages=DATA[-8:])
    sending = in_thread(theirs.send, io.BytesIO(DATA), quiet=True)
    result = zmodem.receive(line[0], protocol="xmodem", check=check, name="f")
    assert (sending.result(), contents(result)) == (True, {"f": DATA})
