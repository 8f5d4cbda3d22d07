"""The two ways to start a program under test: as a command, or by typing on a port."""

from __future__ import annotations

import contextlib
import os
import shlex
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from .._links.link import Link
from .._links.opening import open_link
from .as_sender import letters
from .probe import AWKWARD

PLACEHOLDER = "{files}"
# Between them they give every check of a sender what it needs.
SAMPLES = {"awkward.bin": (AWKWARD + letters(3000)) * 5, "empty.bin": b"", "small.bin": letters(10)}


def with_samples(command: str, folder: Path) -> str:
    """Writes the checker's own files to `folder`, and puts their paths into `command`."""
    for name, data in SAMPLES.items():
        (folder / name).write_bytes(data)
    paths = [str(folder / name) for name in SAMPLES]
    quoted = subprocess.list2cmdline(paths) if sys.platform == "win32" else shlex.join(paths)
    return command.replace(PLACEHOLDER, quoted)


@contextlib.contextmanager
def running(command: str, errors: IO[bytes]) -> Iterator[Link]:
    """Runs the user's shell command, and afterwards stops all that it started."""
    pipe = subprocess.PIPE
    with subprocess.Popen(
        command, shell=True, stdin=pipe, stdout=pipe, stderr=errors, start_new_session=True
    ) as child:
        try:
            ends = [end for end in (child.stdout, child.stdin) if end]
            # As bare descriptors, which have no buffer for the first bytes to be taken into.
            with open_link([end.fileno() for end in ends]) as link:
                yield link
            for end in ends:
                end.close()
            with contextlib.suppress(subprocess.TimeoutExpired):
                child.wait(1)
        finally:
            if sys.platform == "win32":
                child.kill()
            elif child.poll() is None:
                os.killpg(child.pid, signal.SIGKILL)


@contextlib.contextmanager
def typing(link: Link, start: bytes, timeout: float) -> Iterator[Link]:
    """Waits for the console to go quiet after the last check, then types `start`."""
    give_up = time.monotonic() + 4 * timeout
    with contextlib.suppress(EOFError):
        # The end of a line clears whatever the last check left on the command line.
        for text in (b"\r" * bool(start), start):
            while link.read(4096, 0.25) and time.monotonic() < give_up:
                pass
            while text and time.monotonic() < give_up + timeout:
                text = text[link.write(text, 0.1) :]
    yield link
