"""Runs two programs against each other."""

import concurrent.futures
import contextlib
import dataclasses
import os
import pty
import random
import shutil
import subprocess
import sys
import tempfile
import threading
import tty
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ZSEND = [str(ROOT / "build/zsend")]
ZRECV = [str(ROOT / "build/zrecv")]
ZMODEM = [sys.executable, "-m", "zmodem"]


def peer(name, *arguments):
    """The command line of another implementation. A missing one fails the test."""
    path = shutil.which(name)
    assert path, f"{name} is not installed; `make test` installs it"
    return [path, *arguments]


def noise(size, seed=1):
    return random.Random(seed).randbytes(size)


@dataclasses.dataclass
class Run:
    codes: tuple
    errors: tuple


def transfer(sender, receiver, source, target, over="pipes", timeout=60):
    """Runs `sender` in the folder `source` against `receiver` in `target`, over pipes or a pty."""
    with contextlib.ExitStack() as stack:
        if over == "pty":
            near, far = pty.openpty()
            tty.setraw(far)
            # lrzsz runs where it does in life: on the terminal side, whose modes it sets.
            sender_is_lrzsz = Path(sender[0]).name in ("sz", "sb", "sx")
            ends = [(far, far), (near, near)] if sender_is_lrzsz else [(near, near), (far, far)]
        else:
            forward, back = os.pipe(), os.pipe()
            ends = [(back[0], forward[1]), (forward[0], back[1])]
        logs = [stack.enter_context(tempfile.TemporaryFile()) for _ in ends]
        children = []
        for command, folder, (stdin, stdout), log in zip(
            (sender, receiver), (source, target), ends, logs
        ):
            child = subprocess.Popen(command, cwd=folder, stdin=stdin, stdout=stdout, stderr=log)
            stack.callback(child.wait)
            stack.callback(child.kill)
            children.append(child)
        for descriptor in {descriptor for end in ends for descriptor in end}:
            os.close(descriptor)
        codes = tuple(child.wait(timeout) for child in children)
        for log in logs:
            log.seek(0)
        return Run(codes, tuple(log.read().decode(errors="replace") for log in logs))


@contextlib.contextmanager
def spawn(command, folder=None):
    """A program on two pipes, which is killed if the test leaves it running."""
    pipe = subprocess.PIPE
    with subprocess.Popen(command, cwd=folder, stdin=pipe, stdout=pipe, stderr=pipe) as child:
        try:
            yield child
        finally:
            child.kill()


def in_thread(function, *arguments, **keywords):
    """The future of a call. A call that hangs does not keep pytest from ending."""
    future = concurrent.futures.Future()

    def work():
        try:
            future.set_result(function(*arguments, **keywords))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return future


def contents(result):
    """The files that a receiver has in memory, by name."""
    return {file.name: file.data for file in result.files}
