"""A real shell at the far end of a serial cable, which can be noisy or overflow."""

import contextlib
import math
import os
import pty
import random
import select
import subprocess
import threading
import time
import tty

from harness import peer

PROMPT = b"board> "


def clean():
    return lambda data: data


def noisy(seed=1):
    """Flips a bit in one byte of 10,000."""
    chance = random.Random(seed)

    def damage(data):
        return bytes(b ^ 1 << chance.randrange(8) if chance.random() < 1e-4 else b for b in data)

    return damage


def overflowing(room=2048, rate=100_000):
    """A buffer of `room` bytes that passes on `rate` a second, and drops what does not fit.

    It starts to drain only once it has overflowed, so that it does even on a slow machine.
    """
    level, then, has_spilled = 0, time.monotonic(), False

    def spill(data):
        nonlocal level, then, has_spilled
        now = time.monotonic()
        if has_spilled:
            level = max(0, level - (now - then) * rate)
        kept = data[: math.floor(room - level)]
        level += len(kept)
        has_spilled |= kept != data
        then = now
        return kept

    return spill


class Board:
    """`port` is the name of the cable's near end. `fault` makes what each direction does to bytes.

    The cable carries `rate` bytes a second.
    """

    def __init__(self, folder, fault=clean, rate=230_400):
        self.damaged = 0
        self._rate = rate
        self._stopping = threading.Event()
        self._near, self._port = pty.openpty()
        self._far, console = pty.openpty()
        tty.setraw(self._port)
        self.port = os.ttyname(self._port)
        self._shell = subprocess.Popen(
            peer("setsid", "--ctty", "bash", "--norc", "-i"),
            cwd=folder,
            env={**os.environ, "PS1": PROMPT.decode(), "TERM": "dumb", "HISTFILE": ""},
            stdin=console,
            stdout=console,
            stderr=console,
        )
        os.close(console)
        greeting = b""
        while not greeting.endswith(PROMPT):
            greeting += os.read(self._far, 4096)
        self._threads = [
            threading.Thread(target=self._carry, args=(*ends, fault()), daemon=True)
            for ends in [(self._near, self._far), (self._far, self._near)]
        ]
        for descriptor, thread in zip((self._near, self._far), self._threads):
            os.set_blocking(descriptor, False)
            thread.start()

    def _carry(self, source, target, fault):
        waiting = b""
        with contextlib.suppress(OSError):
            while not self._stopping.is_set():
                wanted = ([], [target]) if waiting else ([source], [])
                readable, writable, _ = select.select(*wanted, [], 0.05)
                with contextlib.suppress(BlockingIOError):
                    if readable:
                        data = os.read(source, 512)
                        time.sleep(len(data) / self._rate)
                        waiting = fault(data)
                        self.damaged += waiting != data
                    elif writable:
                        waiting = waiting[os.write(target, waiting) :]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stopping.set()
        for thread in self._threads:
            thread.join()
        for descriptor in (self._near, self._port, self._far):
            os.close(descriptor)
        self._shell.kill()
        self._shell.wait()
