"""U-Boot's loadx and loady under QEMU, checked with its own crc32. `make devices` runs these."""

import os
import select
import socket
import subprocess
import sys
import zlib

import pytest
import zmodem
from harness import ROOT, noise, peer

FIRMWARE = "/usr/lib/u-boot/qemu_arm/u-boot.bin"
ADDRESS = "40400000"
IMAGE = noise(40_001)


def until(line, text, seen=b""):
    while not seen.endswith(text):
        byte = line.recv(1)
        assert byte, seen
        seen += byte
    return seen


class Board:
    """U-Boot at its prompt, with its console on a TCP port of this machine."""

    def __init__(self, listener):
        self.address = listener.getsockname()
        console = f"socket,id=console,fd={listener.fileno()},server=on,wait=on,nodelay=on"
        machine = "-machine virt -display none -monitor none -nic none -serial chardev:console"
        command = peer("qemu-system-arm", *machine.split(), "-bios", FIRMWARE, "-chardev", console)
        self.qemu = subprocess.Popen(command, pass_fds=[listener.fileno()])

    def connect(self):
        return socket.create_connection(self.address, timeout=60)

    def boot(self):
        with self.connect() as line:
            until(line, b"stop autoboot")
            line.sendall(b" ")
            until(line, b"=> ")


@pytest.fixture(scope="module")
def board():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        board = Board(listener)
        with board.qemu:
            try:
                board.boot()
                yield board
            finally:
                board.qemu.kill()


@pytest.fixture
def line(board):
    with board.connect() as line:
        run(line, f"mw.b {ADDRESS} 55 20000")
        yield line


def run(line, command):
    line.sendall(f"{command}\r".encode())
    until(line, command.encode())
    return until(line, b"\n=> ")


def load(line, command, image, link=None, **options):
    """Returns the count of repeated blocks."""
    line.sendall(f"{command} {ADDRESS}\r".encode())
    protocol = {"loadx": "xmodem", "loady": "ymodem"}[command]
    retries = [0]
    result = zmodem.send(
        link or line,
        ("image", image),
        protocol=protocol,
        progress=lambda progress: retries.append(progress.retries),
        **options,
    )
    until(line, b"\n=> ", result.leftover)
    return max(retries)


def holds(line, image):
    return b"==> %08x" % zlib.crc32(image) in run(line, f"crc32 {ADDRESS} {len(image):x}")


@pytest.mark.parametrize("command", ["loadx", "loady"])
@pytest.mark.parametrize("subpacket", [128, 1024])
def test_an_image_is_loaded(line, command, subpacket):
    load(line, command, IMAGE, subpacket=subpacket)
    assert holds(line, IMAGE + b"\x55")


def test_loadx_stores_the_padding_that_we_choose(line):
    load(line, "loadx", IMAGE[:1100], subpacket=1024, fixed_blocks=True, padding=0xFF, pace=20_000)
    assert holds(line, IMAGE[:1100].ljust(2048, b"\xff") + b"\x55")


@pytest.mark.parametrize("command", ["loadx", "loady"])
def test_a_damaged_block_is_repeated_though_it_is_the_last(line, command):
    image = noise(4096)
    marks = [image[1500:1508], image[-8:]]

    def putc(data, timeout=1):
        for mark in [mark for mark in marks if mark in data]:
            marks.remove(mark)
            data = data.replace(mark, bytes(8))
        line.sendall(data)
        return len(data)

    def getc(size, timeout=1):
        ready, _, _ = select.select([line], [], [], timeout)
        return line.recv(size) if ready else None

    assert load(line, command, image, (getc, putc), subpacket=128) >= 2
    assert holds(line, image)


def test_loadx_drops_1a_bytes_at_the_end_of_any_block_and_loady_does_not(line):
    """The manual warns of this, since no sender can see it."""
    image = noise(125) + b"\x1a" * 3 + noise(128)
    load(line, "loadx", image)
    assert holds(line, image[:125] + image[128:])
    load(line, "loady", image)
    assert holds(line, image)


@pytest.mark.parametrize("number", range(int(os.environ.get("RUNS", "1"))))
def test_the_example_loads_an_image(board, tmp_path, number):
    (tmp_path / "image").write_bytes(noise(20_000 + number, seed=number))
    url = "socket://{}:{}".format(*board.address)
    command = [sys.executable, ROOT / "examples/python/uboot.py", url, tmp_path / "image", ADDRESS]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.stdout.endswith("verified\n"), done.stderr
