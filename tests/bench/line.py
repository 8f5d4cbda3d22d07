"""A serial line in real time between two programs. It shares no code with the product."""

import contextlib
import os
import pty
import queue
import random
import socket
import subprocess
import threading
import time
import tty

RATE = 11_520
QUEUE = 4096
FIFO = 16


def _accept(source, wire, delay, flips, chance):
    """Takes bytes from a writer while the queue has room, and says when each piece arrives."""
    busy_until = 0.0
    with contextlib.suppress(OSError):
        while piece := bytearray(source.recv(FIFO)):
            for index in range(len(piece)):
                if chance.random() < flips:
                    piece[index] ^= 1 << chance.randrange(8)
            busy_until = max(busy_until, time.monotonic()) + len(piece) / RATE
            wire.put((busy_until + delay, piece))
            time.sleep(max(0.0, busy_until - time.monotonic() - QUEUE / RATE))
    wire.put(None)


def _deliver(wire, target):
    with contextlib.suppress(OSError):
        for due, piece in iter(wire.get, None):
            time.sleep(max(0.0, due - time.monotonic()))
            target.sendall(piece)
        target.shutdown(socket.SHUT_WR)


def join(ports, round_trip, flips, seed):
    """Runs the line between two sockets until they close."""
    for way, (source, target) in enumerate([ports, ports[::-1]]):
        wire, chance = queue.SimpleQueue(), random.Random(2 * seed + way)
        jobs = (
            (_accept, (source, wire, round_trip / 2, flips, chance)),
            (_deliver, (wire, target)),
        )
        for job, arguments in jobs:
            threading.Thread(target=job, args=arguments, daemon=True).start()


class _TerminalPort:
    """A pseudo-terminal's near end, with the calls of a socket."""

    def __init__(self, descriptor):
        self.descriptor = descriptor

    def recv(self, count):
        return os.read(self.descriptor, count)

    def sendall(self, data):
        os.write(self.descriptor, data)

    def shutdown(self, how):
        pass

    def close(self):
        os.close(self.descriptor)


def _plug_in(command, needs_terminal):
    """The line's end, the program's descriptor, and the command that runs it there."""
    if needs_terminal:
        near, far = pty.openpty()
        tty.setraw(far)
        return _TerminalPort(near), far, ["setsid", "--ctty", *command]
    port, plug = socket.socketpair()
    # As little as a UART's driver holds.
    plug.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, QUEUE)
    return port, plug.detach(), command


def seconds_on_line(commands, folders, round_trip, flips, seed, limit, needs_terminal=False):
    """How long the two programs take, or None if they fail or pass the limit."""
    with contextlib.ExitStack() as stack:
        began, ports, programs = time.monotonic(), [], []
        for command, folder in zip(commands, folders):
            port, plug, command = _plug_in(command, needs_terminal)
            streams = {"stdin": plug, "stdout": plug, "stderr": subprocess.DEVNULL}
            programs.append(stack.enter_context(subprocess.Popen(command, cwd=folder, **streams)))
            os.close(plug)
            stack.callback(programs[-1].kill)
            ports.append(stack.enter_context(contextlib.closing(port)))
        join(ports, round_trip, flips, seed)
        while None in (codes := [program.poll() for program in programs]):
            if time.monotonic() - began > limit:
                return None
            time.sleep(0.005)
        return None if any(codes) else time.monotonic() - began
