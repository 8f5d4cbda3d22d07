"""run.py FOLDER [FEATURE...]: runs FOLDER's firmwares in QEMU against lrzsz, and measures them.

With features, it runs the firmwares in the subfolders of those names instead.
"""

import random
import re
import socket
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median_high

IMAGE = random.Random(1).randbytes(30_000) + bytes(range(256))
# Tracing each instruction is slow, so it gets a short image, which still has every byte value.
SHORT_IMAGE = IMAGE[-3300:]
QEMU = "qemu-system-arm -M lm3s6965evb -nic none -display none -monitor none -no-reboot"
UARTS = "-serial stdio -serial file:log -serial file:dump"

STORE, FEED = "flash_program", "zmodem_boot_feed"
# The boot receiver's function for the bytes of headers, which are counted apart.
HEADER = "read_header"

# What the manual promises.
BOOT_FLASH, BOOT_RAM, BOOT_INSTRUCTIONS = 3072, 1280, 150
RECEIVER_FLASH = 27_451


@dataclass
class Run:
    """What a firmware logged, and QEMU's trace if there is one."""

    log: dict[str, int]
    trace: str


def run(
    firmware: Path, peers: Sequence[str], image: bytes = IMAGE, tracing: Sequence[str] = ()
) -> Run:
    """Runs each of `peers` in turn on the firmware's UART. Every copy must equal `image`."""
    near, far = socket.socketpair()
    command = [*QEMU.split(), *UARTS.split(), *tracing, "-kernel", str(firmware)]
    with tempfile.TemporaryDirectory() as name, near, far:
        folder = Path(name)
        (folder / "image.bin").write_bytes(image)
        (folder / "trace").touch()

        def start(command: list[str], line: socket.socket) -> subprocess.Popen[bytes]:
            end = line.fileno()
            return subprocess.Popen(
                command, stdin=end, stdout=end, stderr=subprocess.DEVNULL, cwd=folder
            )

        with start(command, far) as board:
            try:
                codes = [start(["timeout", "120", *peer.split()], near).wait() for peer in peers]
                board.wait(90)
            finally:
                board.kill()
        lines = (folder / "log").read_text().splitlines()
        log = {name: int(value) for name, value in map(str.split, lines)}
        if log["error"] or any(codes):
            sys.exit(f"{firmware.name} ended with -{log['error']}, and {peers} with {codes}")
        for copy in ["dump"] + ["readback.bin"] * ("rz" in peers):
            if (folder / copy).read_bytes() != image:
                sys.exit(f"{firmware.name}: {copy} differs from the image")
        return Run(log, (folder / "trace").read_text())


def table(tool: str, *arguments: str | Path) -> list[list[str]]:
    output = subprocess.check_output([f"arm-none-eabi-{tool}", *arguments], text=True)
    return [row for row in map(str.split, output.splitlines()) if len(row) == 3]


def sections(firmware: Path) -> dict[str, tuple[int, int]]:
    """The address and the size of each section."""
    rows = table("size", "-A", firmware)
    return {name: (int(address), int(size)) for name, size, address in rows if size.isdigit()}


def library_work(firmware: Path, flags: str, *marks: str) -> list[list[int]]:
    """For each function in `marks`, the library's instructions from each call to the next mark.

    It leaves out what comes before the first write to flash and after the last.
    """
    names = {row[0]: row[2] for row in table("nm", firmware) if row[2] in (*marks, STORE)}
    address, size = sections(firmware)[".zmodem.rom"]
    ranges = ",".join([f"{address}+{size}", *(f"0x{start}+2" for start in names)])
    options = subprocess.run([QEMU.split()[0], "-help"], capture_output=True, check=True).stdout
    stepping = "-singlestep" if b"-singlestep" in options else "-accel tcg,one-insn-per-tb=on"
    tracing = f"{stepping} -d exec,nochain -D trace -dfilter {ranges}"
    trace = run(firmware, [f"sz {flags} image.bin"], SHORT_IMAGE, tracing.split()).trace
    parts = re.split(f"/({'|'.join(names)})/", trace)
    calls: list[tuple[str, int]] = []
    stores = []
    for start, lines in zip(parts[1::2], parts[2::2]):
        name, count = names[start], lines.count("\n")
        if name == FEED and HEADER in lines:
            name = HEADER
        if name == STORE:
            # A sink stores from within the library's call, which then goes on.
            stores.append(len(calls))
            name, before = calls.pop()
            count += before - 1
        calls.append((name, count))
    between = calls[stores[0] : stores[-1]]
    return [[count for name, count in between if name == mark] for mark in marks]


def show_size(title: str, firmware: Path, *peers: str, image: bytes = IMAGE) -> tuple[int, int]:
    stack = run(firmware, ["sz image.bin", *peers], image).log["stack"]
    sizes = {name: size for name, (_, size) in sections(firmware).items()}
    flash, ram = sizes[".zmodem.rom"], sizes.get(".zmodem.ram", 0) + stack
    print(f"{title:14}{flash:8}{ram:18}   {len(image)} bytes, identical")
    return flash, ram


def show_work(title: str, counts: list[int]) -> int:
    print(f"  {title:44}{median_high(counts):8}{max(counts):8}")
    return max(counts)


def show_boot_work(firmware: Path) -> int:
    """Returns the most instructions for a byte of a subpacket, be it data, its end or its CRC."""
    marks = [FEED, HEADER, "zmodem_boot_output", "zmodem_boot_tick"]
    # Escaping and acknowledgements make the most work; -o is CRC-16.
    runs = [library_work(firmware, flags, *marks) for flags in ("-e -w 1024", "-e -w 1024 -o")]
    data, headers, outputs, _ = (first + second for first, second in zip(*runs))
    most = show_work("boot receiver, a byte of a subpacket", data)
    show_work("boot receiver, a byte of a header", headers)
    show_work("boot receiver, a call for output", outputs)
    return most


def show_slow_flash(title: str, firmware: Path) -> None:
    for flags in ["", "-l 1024", "-w 1024"]:
        done = run(firmware, [f"sz {flags} image.bin"], IMAGE[-6000:])
        print(f"  {title:14}{'sz ' + flags:12}{done.log['lost']:8}   identical")


def check(what: str, figure: int, limit: int) -> None:
    if figure > limit:
        sys.exit(f"{what} is {figure}, over its limit of {limit}")


def main(built: Path, features: list[str]) -> None:
    print(f"{'libzmodem':14}{'flash':>8}{'RAM with stack':>18}   image")
    for feature in features:
        print(f"with {feature}")
        show_size("receive only", built / feature / "receive.elf")
        # With `full`, the stack takes most of the RAM that stands in for flash.
        image = IMAGE[-8000:] if feature == "full" else IMAGE
        show_size("both roles", built / feature / "both.elf", "rz", image=image)
    if features:
        return
    boot_flash, boot_ram = show_size("boot receiver", built / "boot.elf")
    receiver_flash, _ = show_size("receive only", built / "receive.elf")
    show_size("both roles", built / "both.elf", "rz")
    print(f"\n{'instructions':46}{'median':>8}{'most':>8}")
    instructions = show_boot_work(built / "boot.elf")
    (reads,) = library_work(built / "receive.elf", "", "line_read")
    show_work("receive only, a read of up to 32 bytes", reads)
    print("\nA flash that loses input for 20 ms at each write: bytes lost")
    show_slow_flash("boot receiver", built / "boot-slow.elf")
    show_slow_flash("receive only", built / "receive-slow.elf")
    check("The boot receiver's flash", boot_flash, BOOT_FLASH)
    check("Its RAM", boot_ram, BOOT_RAM)
    check("Its count of instructions", instructions, BOOT_INSTRUCTIONS)
    check("The small receiver's flash", receiver_flash, RECEIVER_FLASH)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), sys.argv[2:])
