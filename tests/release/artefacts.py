"""The files of `make release`, for the checks that `make check-release` runs."""

import functools
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import ROOT, noise, peer, transfer

DIST = Path(os.environ["DIST_DIR"])
DATA = noise(1 << 20) + bytes(range(256))

# The end of each wheel's name.
WHEELS = {
    "linux-x86_64": "manylinux2014_x86_64.manylinux_2_17_x86_64",
    "linux-aarch64": "manylinux2014_aarch64.manylinux_2_17_aarch64",
    "linux-armv7": "manylinux2014_armv7l.manylinux_2_17_armv7l",
    "musl-x86_64": "musllinux_1_2_x86_64",
    "windows-x86_64": "win_amd64",
    "macos-arm64": "macosx_11_0_arm64",
}
SYSTEMS = list(WHEELS)
STATIC = ["static-x86_64", "static-aarch64", "static-armv7"]
BOARDS = ["cortex-m0", "cortex-m3", "cortex-m4f"]
DEBIAN = {"aarch64": ROOT / "build/debian-arm64", "armv7": ROOT / "build/debian-armhf"}

_UNPACKED = tempfile.TemporaryDirectory()


def file_of(kind, platform):
    """`kind` is "wheel", or how an archive's name starts."""
    pattern = f"{kind}-[0-9]*-{platform}.*"
    if kind == "wheel":
        pattern = f"zmodem-*-cp39-abi3-{WHEELS[platform]}.whl"
    found = list(DIST.glob(pattern))
    assert len(found) == 1, f"{DIST} must hold one {pattern}"
    return found[0]


@functools.cache
def unpacked(kind, platform):
    folder = Path(_UNPACKED.name, f"{kind}-{platform}")
    shutil.unpack_archive(file_of(kind, platform), folder, "zip" if kind == "wheel" else None)
    return folder if kind == "wheel" else next(folder.iterdir())


def processor(platform):
    return platform.partition("-")[2]


def emulator(platform):
    """What goes before a Linux program of this platform, to run it here."""
    name = processor(platform)
    if name not in DEBIAN:
        return []
    return peer({"aarch64": "qemu-aarch64", "armv7": "qemu-arm"}[name], "-L", DEBIAN[name])


def run(*command):
    subprocess.run(command, check=True, stdin=subprocess.DEVNULL)


def zig(*arguments):
    run(sys.executable, "-m", "ziglang", *arguments)


def check_both_ways(sender, receiver, folder):
    """`sender` sends a file named data to lrzsz, and `receiver` takes one from it."""
    (folder / "data").write_bytes(DATA)
    for name, ends in {"sent": (sender, peer("rz")), "got": (peer("sz", "data"), receiver)}.items():
        (folder / name).mkdir()
        done = transfer(*ends, folder, folder / name, timeout=120)
        assert done.codes == (0, 0), done.errors
        assert (folder / name / "data").read_bytes() == DATA
