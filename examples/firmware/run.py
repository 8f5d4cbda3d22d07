"""run.py FOLDER: runs FOLDER's two firmwares in QEMU against lrzsz, and prints their sizes."""

import random
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

IMAGE = random.Random(1).randbytes(30_000) + bytes(range(256))
QEMU = "qemu-system-arm -M lm3s6965evb -nic none -display none -monitor none -no-reboot"
UARTS = "-serial stdio -serial file:log -serial file:dump"


def run(firmware, peers, folder):
    """Runs each of `peers` in turn on the firmware's UART, and returns what the firmware logged."""
    near, far = socket.socketpair()
    command = [*QEMU.split(), *UARTS.split(), "-kernel", firmware]
    quiet = {"cwd": folder, "stderr": subprocess.DEVNULL}
    with near, far, subprocess.Popen(command, stdin=far, stdout=far, **quiet) as board:
        try:
            for peer in peers:
                subprocess.run(peer, stdin=near, stdout=near, timeout=120, check=True, **quiet)
            board.wait(30)
        finally:
            board.kill()
    lines = (folder / "log").read_text().splitlines()
    return {name: int(value) for name, value in map(str.split, lines)}


def sections(firmware):
    table = subprocess.check_output(["arm-none-eabi-size", "-A", firmware], text=True)
    return {row[0]: int(row[1]) for row in map(str.split, table.splitlines()[2:]) if row}


def show(title, firmware, sends_back):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "image.bin").write_bytes(IMAGE)
        log = run(firmware, [["sz", "image.bin"]] + [["rz"]] * sends_back, folder)
        if log["error"]:
            sys.exit(f"{title}: the firmware ended with error -{log['error']}")
        for copy in ["dump"] + ["readback.bin"] * sends_back:
            if (folder / copy).read_bytes() != IMAGE:
                sys.exit(f"{title}: {copy} differs from the image")
    sizes = sections(firmware)
    ram = sizes.get(".zmodem.ram", 0) + log["stack"]
    print(f"{title:14}{sizes['.zmodem.rom']:8}{ram:18}   {len(IMAGE)} bytes, identical")


if __name__ == "__main__":
    built = Path(sys.argv[1]).resolve()
    print(f"{'libzmodem':14}{'flash':>8}{'RAM with stack':>18}   image")
    show("receive only", built / "receive.elf", sends_back=False)
    show("both roles", built / "both.elf", sends_back=True)
