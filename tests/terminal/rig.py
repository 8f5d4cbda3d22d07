"""A terminal program on a pseudo-terminal, with a real shell and the real lrzsz behind it."""

import contextlib
import fcntl
import os
import pty
import re
import select
import struct
import subprocess
import sys
import termios
import time

from harness import ROOT, ZMODEM, noise, peer

PROMPT = b"ready> "
DATA = noise(100_000) + bytes(range(256))
EXAMPLE = [str(ROOT / "build/terminal")]
COMMAND = [*ZMODEM, "terminal", "--"]
SHELLS = {"dash": ["dash", "-i"], "bash": ["bash", "--norc", "-i"], "ash": ["busybox", "ash", "-i"]}
ENVIRONMENT = {"PATH": os.environ["PATH"], "PS1": PROMPT.decode(), "TERM": "xterm", "HISTFILE": ""}
# What the terminals and the shells themselves write: a bell, clearing, bracketed paste, a query.
OWN_CODES = re.compile(rb"\x07|\x1b\[([JK]|\?2004[hl]|6n)")


class User:
    """Sits at the keyboard and the screen of `process`."""

    def __init__(self, keyboard, process):
        self.keyboard, self.process, self.unread = keyboard, process, b""

    def type(self, keys):
        os.write(self.keyboard, keys)

    def resize(self, rows, columns):
        fcntl.ioctl(self.keyboard, termios.TIOCSWINSZ, struct.pack("4H", rows, columns, 0, 0))

    def sees(self, pattern, patience):
        """Waits for `pattern`, and leaves it unread."""
        limit = time.monotonic() + patience
        while not (found := re.search(pattern, self.unread)):
            left = limit - time.monotonic()
            if left <= 0 or not select.select([self.keyboard], [], [], left)[0]:
                break
            self.unread += os.read(self.keyboard, 65536)
        return found

    def expect(self, pattern):
        """Waits for `pattern`, and returns what was shown before it."""
        found = self.sees(pattern, 30)
        assert found, f"no {pattern} in {self.unread[-500:]}"
        before, self.unread = self.unread[: found.start()], self.unread[found.end() :]
        return before

    def expect_clean_prompt(self, may_have_stray=False):
        """Returns what comes before the prompt. The shell must have been typed nothing.

        With `may_have_stray`, it may hold bytes that it never echoed, which spoil one command.
        """
        shown = OWN_CODES.sub(b"", self.expect(PROMPT))
        assert not re.search(rb"[\0-\x09\x0b\x0c\x0e-\x1f]", shown), shown[-500:]
        self.type(b"echo $((6 * 7))\r")
        answer = OWN_CODES.sub(b"", self.expect(PROMPT))
        if may_have_stray and answer.endswith(b": echo: not found\r\n"):
            return shown
        assert answer.replace(b"\r", b"") == b"echo $((6 * 7))\n42\n", answer
        return shown


def shell_in(folder, shell="dash"):
    peer("sz")
    name, *arguments = SHELLS[shell]
    return ["sh", "-c", 'cd "$0" && exec "$@"', str(folder), *peer(name, *arguments)]


@contextlib.contextmanager
def started(command, folder):
    """Runs `command` on a terminal of its own."""
    keyboard, screen = pty.openpty()
    user = User(keyboard, None)
    user.resize(24, 80)
    user.modes = termios.tcgetattr(keyboard)
    user.process = subprocess.Popen(
        command,
        cwd=folder,
        stdin=screen,
        stdout=screen,
        stderr=screen,
        env=ENVIRONMENT,
        start_new_session=True,
        preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0),
    )
    try:
        yield user
    finally:
        user.process.kill()
        user.process.wait()
        os.close(screen)
        os.close(keyboard)


@contextlib.contextmanager
def at_prompt(program, folders, shell="dash"):
    """The shell works in the first folder, and the terminal in the second."""
    with started([*program, *shell_in(folders[0], shell)], folders[1]) as user:
        user.expect(PROMPT)
        yield user


@contextlib.contextmanager
def board(folder):
    """A shell behind a port: gives the port's name, and the process that joins the two."""
    line, port = pty.openpty()
    join = "import pty, sys, tty; tty.setraw(0); pty.spawn(sys.argv[1:])"
    shell = ["env", "PS1=" + PROMPT.decode(), *shell_in(folder)]
    with subprocess.Popen([sys.executable, "-c", join, *shell], stdin=line, stdout=line) as process:
        os.close(line)
        try:
            User(port, process).expect(PROMPT)
            yield os.ttyname(port), process
        finally:
            process.kill()
            os.close(port)
