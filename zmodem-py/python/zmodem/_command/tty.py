"""The user's terminal, and a program that runs as if on it. Unix only."""

from __future__ import annotations

import contextlib
import fcntl
import os
import signal
import subprocess
import termios
import tty
from collections.abc import Iterator, Sequence
from typing import Callable

KEYBOARD = 0
_WINSIZE = bytes(8)
# How long a program gets to exit after its terminal has hung up.
_EXIT_TIME = 2
# With SIGINT and SIGTERM, which the command handles, the signals that ask a program to end.
_ENDINGS = ["HUP", "QUIT", "ABRT", "ALRM", "USR1", "USR2", "VTALRM", "PROF", "XCPU"]


@contextlib.contextmanager
def _handling(number: signal.Signals, handler: Callable[[], object]) -> Iterator[None]:
    before = signal.signal(number, lambda *_: handler())
    try:
        yield
    finally:
        signal.signal(number, before)


def _interrupt() -> None:
    raise KeyboardInterrupt


@contextlib.contextmanager
def raw_mode() -> Iterator[None]:
    """Passes on every key as it is. Signals that would leave the terminal so interrupt instead."""

    def make_raw() -> None:
        tty.setraw(KEYBOARD, termios.TCSADRAIN)

    saved = termios.tcgetattr(KEYBOARD)
    with contextlib.ExitStack() as handlers:
        for name in _ENDINGS:
            handlers.enter_context(_handling(signal.Signals[f"SIG{name}"], _interrupt))
        try:
            # A shell sets its own modes while we are stopped.
            with _handling(signal.SIGCONT, make_raw):
                make_raw()
                yield
        finally:
            with contextlib.suppress(termios.error):
                termios.tcsetattr(KEYBOARD, termios.TCSADRAIN, saved)


@contextlib.contextmanager
def child_on_pty(command: Sequence[str]) -> Iterator[tuple[subprocess.Popen[bytes], int]]:
    """Runs `command` on a pseudo-terminal with our modes and size, and gives the master's end."""
    master, slave = os.openpty()

    def follow_size() -> None:
        size = fcntl.ioctl(KEYBOARD, termios.TIOCGWINSZ, _WINSIZE)
        fcntl.ioctl(master, termios.TIOCSWINSZ, size)

    child = None
    try:
        with _handling(signal.SIGWINCH, follow_size):
            with open(slave, "r+b", buffering=0) as far:
                termios.tcsetattr(far, termios.TCSANOW, termios.tcgetattr(KEYBOARD))
                follow_size()
                child = subprocess.Popen(
                    command,
                    stdin=far,
                    stdout=far,
                    stderr=far,
                    start_new_session=True,
                    preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0),
                )
            yield child, master
            # It has closed its terminal, but a hang-up now could still take its exit status.
            with contextlib.suppress(subprocess.TimeoutExpired):
                child.wait(_EXIT_TIME)
    finally:
        os.close(master)
        if child:
            _reap(child)


def _reap(child: subprocess.Popen[bytes]) -> None:
    try:
        child.wait(_EXIT_TIME)
    except subprocess.TimeoutExpired:
        child.kill()
        child.wait()
