"""Compiling C programs, and trying them against lrzsz."""

import os
import subprocess

from harness import ROOT, noise, peer, transfer

TARGET = ROOT / os.environ.get("CARGO_TARGET_DIR", "target")
SHARED = TARGET / "release/libzmodem.so"
SMALL = TARGET / "small/libzmodem.a"
STATIC = [TARGET / "release/libzmodem.a", "-lpthread", "-ldl", "-lm", "-Wl,--gc-sections"]
STRICT = ["-Wall", "-Wextra", "-pedantic", "-Werror"]
INCLUDE = f"-I{ROOT / 'include'}"
DATA = noise(100_000) + bytes(range(256)) + b" " * 3000


def run(*command, **arguments):
    """Runs a command that must succeed, and returns its output."""
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, errors="replace", **arguments
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def exports(library):
    return {line.split()[-1] for line in run("nm", "-D", "--defined-only", library).splitlines()}


def check_transfer(sender, receiver, folders, stored_as="data", over="pipes"):
    """`sender` sends a file named data, which must arrive."""
    (folders[0] / "data").write_bytes(DATA)
    result = transfer(list(map(str, sender)), list(map(str, receiver)), *folders, over=over)
    assert result.codes == (0, 0), result.errors
    assert (folders[1] / stored_as).read_bytes() == DATA
    return result


def check_sends(program, folders):
    return check_transfer([program, "data"], peer("rz"), folders)
