"""Our sz and rz and lrzsz's, by the same command lines, and the terminals that they run on."""

import contextlib
import fcntl
import os
import pty
import select
import shlex
import socket
import struct
import subprocess
import termios
import time

from harness import ROOT, in_thread, peer

FOLDER = ROOT / "build/tests/rzsz"


def ours(line):
    name, *arguments = shlex.split(line)
    assert (FOLDER / name).exists(), "`make rzsz-for-tests` builds it"
    return [str(FOLDER / name), *arguments]


def lrzsz(line):
    return peer(*shlex.split(line))


def over_pipes(sender, receiver, source, target):
    """Both exit statuses. The read ends stay open, or the later lrzsz might die of SIGPIPE."""
    forward, back = os.pipe(), os.pipe()
    with contextlib.ExitStack() as stack:
        ends = (sender, source, back[0], forward[1]), (receiver, target, forward[0], back[1])
        children = []
        for command, folder, stdin, stdout in ends:
            stack.callback(os.close, stdin)
            children.append(_start(stack, command, folder, stdin=stdin, stdout=stdout))
            os.close(stdout)
        return tuple(child.wait(60) for child in children)


def _start(stack, command, folder, **keywords):
    child = stack.enter_context(subprocess.Popen(command, cwd=folder, **keywords))
    stack.callback(child.kill)
    return child


class Terminal:
    """A pseudo-terminal in its ordinary modes. A program runs on `far`; the test is at `near`."""

    def __init__(self, stack):
        self.near, self.far = pty.openpty()
        fcntl.ioctl(self.far, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
        self._stack = stack
        stack.callback(os.close, self.near)
        stack.callback(os.close, self.far)

    def start(self, command, folder, **streams):
        """Starts a program with this as its controlling terminal, as a login does."""
        streams = {"stdin": self.far, "stdout": self.far, "stderr": self.far, **streams}
        session = {"start_new_session": True, "preexec_fn": _take_control}
        return _start(self._stack, command, folder, **session, **streams)

    def answer(self, command, folder):
        """Starts a program at the near end, on a socket: on `near` it would change our modes."""
        inner, outer = socket.socketpair()
        self._stack.enter_context(outer)
        with inner:
            self._stack.callback(in_thread(relay, self.near, outer.fileno()).result)
            return _start(self._stack, command, folder, stdin=inner, stdout=inner)

    def modes(self):
        return termios.tcgetattr(self.far), fcntl.fcntl(self.far, fcntl.F_GETFL)

    def type(self, keys):
        os.write(self.near, keys)

    def wait_for_output(self):
        assert select.select([self.near], [], [], 60)[0]

    def read_until(self, text):
        seen = b""
        deadline = time.monotonic() + 60
        while text not in seen:
            assert time.monotonic() < deadline, seen
            if select.select([self.near], [], [], 1)[0]:
                seen += os.read(self.near, 65536)
        return seen


def relay(one, other):
    """Joins two descriptors until either ends. It never blocks on one while the other has news."""
    waiting = {one: b"", other: b""}
    opposite = {one: other, other: one}
    for descriptor in waiting:
        os.set_blocking(descriptor, False)
    with contextlib.suppress(OSError):
        while True:
            writers = [descriptor for descriptor in waiting if waiting[descriptor]]
            readers = [end for end in waiting if not waiting[opposite[end]]]
            readable, writable, _ = select.select(readers, writers, [])
            for end in writable:
                waiting[end] = waiting[end][os.write(end, waiting[end]) :]
            for end in readable:
                waiting[opposite[end]] = os.read(end, 65536)
                if not waiting[opposite[end]]:
                    return


def _take_control():
    fcntl.ioctl(1, termios.TIOCSCTTY, 0)


@contextlib.contextmanager
def terminal():
    with contextlib.ExitStack() as stack:
        yield Terminal(stack)
