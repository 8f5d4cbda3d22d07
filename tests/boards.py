"""Real shells on a pseudo-terminal with only the tools they are given, and bad consoles."""

import contextlib
import functools
import os
import pty
import random
import re
import select
import signal
import subprocess
import time
import tty
from pathlib import Path

import zmodem
from harness import ROOT, peer

SHELLS = {
    "bash": ["bash", "--norc", "--noprofile", "-i"],
    "dash": ["dash", "-i"],
    "busybox": ["busybox", "sh", "-i"],
    "small busybox": [str(ROOT / "build/busybox/busybox"), "sh", "-i"],
}

BARE = ["mv", "rm", "chmod"]
COMMON = [*BARE, "cat", "dd", "head", "ls", "sleep", "stat", "stty", "sync", "uname", "wc"]
WITH_BASE64 = [*COMMON, "sha256sum", "base64"]
WITH_RZ = [*WITH_BASE64, "rz", "sz"]
WITH_OD = [*BARE, "od"]
METHODS = {"rz": WITH_RZ, "base64": WITH_BASE64, "printf": WITH_OD}


@functools.cache
def applets_of(busybox):
    return subprocess.run([busybox, "--list"], capture_output=True, text=True).stdout.split()


class Board:
    """A shell whose home and working directory is `home`. `link` is the terminal's other side."""

    def __init__(self, folder, shell="dash", tools=WITH_RZ, *, before=(), **env):
        self.home, self.bin = Path(folder, "home"), Path(folder, "bin")
        self.home.mkdir(parents=True)
        self.bin.mkdir()
        command = peer(*SHELLS[shell])
        applets = applets_of(command[0]) if "busybox" in shell else []
        for tool in tools:
            (self.bin / tool).symlink_to(command[0] if tool in applets else peer(tool)[0])
        env = {"PATH": str(self.bin), "TERM": "vt100", "PS1": "board# ", "HISTFILE": "", **env}
        self.link, terminal = pty.openpty()
        self.process = subprocess.Popen(
            [*peer("setsid", "--ctty"), *peer("env", "--default-signal"), *before, *command],
            cwd=self.home,
            env={"HOME": str(self.home), "TMPDIR": str(self.home), **env},
            stdin=terminal,
            stdout=terminal,
            stderr=terminal,
        )
        os.close(terminal)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        os.close(self.link)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()

    def add_tool(self, name, script):
        (self.bin / name).unlink(missing_ok=True)
        (self.bin / name).write_text(f"#!/bin/sh\n{script}\n")
        (self.bin / name).chmod(0o755)

    def files(self):
        return {path.name: path.read_bytes() for path in self.home.iterdir() if path.is_file()}

    def type(self, text, until):
        """Plays the user, before a Shell comes."""
        os.write(self.link, text)
        seen = b""
        while until not in seen:
            seen += os.read(self.link, 4096)


def works(shell, made, data):
    """Puts, runs and gets, and finds nothing else left on the board."""
    put = shell.put(data, "f")
    done = shell.run("echo once >>count; echo output; (exit 3)")
    assert (done.status, done.output) == (3, "output\n"), done
    assert shell.get("f").data == data
    assert made.files() == {"f": data, "count": b"once\n"}, made.files().keys()
    return put


class Tapped(zmodem.Link):
    """A board's terminal, with a filter on what is typed and one on what it prints."""

    def __init__(self, board, typed=lambda data: data, printed=lambda data: data):
        self.descriptor, self.filter_typed, self.filter_printed = board.link, typed, printed
        os.set_blocking(board.link, False)
        self.typed, self.unwritten, self.unread = b"", b"", b""

    def move(self, timeout):
        writing = [self.descriptor] if self.unwritten else []
        readable, writable, _ = select.select([self.descriptor], writing, [], timeout)
        if writable:
            with contextlib.suppress(BlockingIOError):
                self.unwritten = self.unwritten[os.write(self.descriptor, self.unwritten) :]
        if readable:
            with contextlib.suppress(BlockingIOError):
                self.unread += self.filter_printed(os.read(self.descriptor, 4096))

    def read(self, size, timeout):
        self.move(0 if self.unread else timeout)
        data, self.unread = self.unread[:size], self.unread[size:]
        return data

    def write(self, data, timeout):
        if self.unwritten:
            self.move(timeout)
            return 0
        self.typed += data[:4096]
        self.unwritten = self.filter_typed(data[:4096])
        self.move(0)
        return len(data[:4096])


def strikes(gap, change, seed=1):
    """A filter that changes one byte in about every `gap`."""
    chance = random.Random(seed)
    left = chance.randrange(2 * gap)

    def strike(data):
        nonlocal left
        result = b""
        while left < len(data):
            result += data[:left] + change(data[left : left + 1], chance)
            data, left = data[left + 1 :], chance.randrange(2 * gap)
        left -= len(data)
        return result + data

    return strike


def kernel_messages(gap, message=b"[  812.003114] usb 1-1: new device, idVendor=0403\r\n", seed=1):
    # The kernel writes between characters, but a terminal's CR LF goes out as one.
    return strikes(gap, lambda byte, _: byte if byte == b"\n" else message + byte, seed)


def losses(gap, seed=1):
    return strikes(gap, lambda byte, _: b"", seed)


def overruns(fifo, rate):
    """A filter that drops what does not fit a FIFO, which is emptied at `rate` bytes a second."""
    level, then = 0.0, time.monotonic()

    def fill(data):
        nonlocal level, then
        now = time.monotonic()
        level, then = max(0, level - (now - then) * rate), now
        kept = data[: int(fifo - level)]
        level += len(kept)
        return kept

    return fill


def cut_lines(longest):
    """A filter that drops the rest of a long line, as a line editor does."""
    column = 0

    def cut(data):
        nonlocal column
        kept = bytearray()
        for byte in data:
            column = 0 if byte in b"\r\n" else column + 1
            if column <= longest:
                kept.append(byte)
        return bytes(kept)

    return cut


def once(trigger, change):
    """A filter that changes the first data in which `trigger` is found."""

    def strike(data):
        if strike.is_done or not re.search(trigger, data):
            return data
        strike.is_done = True
        return change(data)

    strike.is_done = False
    return strike


@contextlib.contextmanager
def serial_port(board):
    """The name of a port with the board's console on it, as a cable joins them."""
    cable, port = pty.openpty()
    tty.setraw(port)
    ends = [f"FD:{cable}", f"FD:{board.link}"]
    with subprocess.Popen(peer("socat", *ends), pass_fds=(cable, board.link)) as relay:
        try:
            yield os.ttyname(port)
        finally:
            relay.kill()
            os.close(cable)
            os.close(port)
