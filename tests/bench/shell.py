"""`Shell` on a 115200-baud line to a real shell, from its first key to the last answer."""

import socket
import subprocess
import tempfile
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import zmodem
from boards import METHODS, Board
from harness import noise, peer

from .line import RATE, join

SIZE = 256 << 10
ROUND_TRIP = 0.004
TARGETS = {"rz": 88, "base64": 60, "printf": None}
SMALL, LARGE = 1 << 20, 8 << 20
# What two runs differ by anyway.
SLACK = 256 << 10


def _copy(link, verb, method, board, folder):
    """Moves the file `f` between `folder` and the board."""
    here, there = Path(folder, "f"), board.home / "f"
    shell = zmodem.Shell(link)
    result = shell.put(here, "f") if verb == "put" else shell.get("f", here)
    assert result.verified
    assert result.method in {"rz": ("rz", "sz"), "printf": ("printf", "od")}.get(method, [method])
    return here, there


def _source(verb, board, folder):
    return Path(folder if verb == "put" else board.home, "f")


def _share(verb, method):
    """The percentage of the line's rate."""
    with tempfile.TemporaryDirectory() as folder:
        tools = METHODS[method] + ["sha256sum"] * (method == "printf")
        with Board(folder, "busybox", tools) as board:
            _source(verb, board, folder).write_bytes(noise(SIZE))
            (ours, near), (theirs, far) = socket.socketpair(), socket.socketpair()
            for plug in (ours, theirs):
                # As little as a UART's driver holds.
                plug.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
            ends = (theirs.fileno(), board.link)
            uart = peer("socat", "-b256", *(f"FD:{end}" for end in ends))
            with ours, near, theirs, far, subprocess.Popen(uart, pass_fds=ends) as relay:
                join([near, far], ROUND_TRIP, flips=0, seed=1)
                began = time.monotonic()
                try:
                    here, there = _copy(ours, verb, method, board, folder)
                finally:
                    relay.kill()
                seconds = time.monotonic() - began
            assert here.read_bytes() == there.read_bytes() == noise(SIZE)
    return 100 * SIZE / RATE / seconds


def _peak(verb, method, size):
    """The most memory that Python held, on a line without a limit."""
    with tempfile.TemporaryDirectory() as folder, Board(folder, "dash", METHODS[method]) as board:
        _source(verb, board, folder).write_bytes(noise(size))
        tracemalloc.start()
        here, there = _copy(board.link, verb, method, board, folder)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert here.read_bytes() == there.read_bytes()
    return peak


def rows():
    cases = [(verb, method) for method in TARGETS for verb in ("put", "get")]
    # They mostly wait for the line, so all can run at once.
    with ProcessPoolExecutor(len(cases)) as pool:
        shares = list(pool.map(_share, *zip(*cases)))
    for (verb, method), share in zip(cases, shares):
        target = TARGETS[method]
        title = f"Shell.{verb}, 256 KiB at 115200 baud, board with {method}"
        yield title, f"{share:.1f}%", "", "", f"{target}%" if target else "", share >= (target or 0)
    for verb, method in cases[:4]:
        small, large = (_peak(verb, method, size) for size in (SMALL, LARGE))
        title = f"Shell.{verb}, memory for 1 and 8 MiB, board with {method}"
        yield title, f"{small >> 10}, {large >> 10} KiB", "", "", "flat", large < small + SLACK
