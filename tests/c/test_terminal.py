"""The example terminal, with a real shell and the real lrzsz behind it."""

import os
import pty
import re
import select
import subprocess
import time

import pytest
from c.building import DATA
from harness import ROOT, noise, peer

PROMPT = b"ready> "


class Terminal:
    def __init__(self, keyboard):
        self.keyboard, self.unread = keyboard, b""

    def type(self, keys):
        os.write(self.keyboard, keys)

    def expect(self, pattern):
        """Waits for `pattern`, and returns what was shown before it."""
        limit = time.monotonic() + 30
        while not (found := re.search(pattern, self.unread)):
            ready = select.select([self.keyboard], [], [], max(0, limit - time.monotonic()))[0]
            assert ready, f"no {pattern} in {self.unread[-500:]}"
            self.unread += os.read(self.keyboard, 65536)
        before, self.unread = self.unread[: found.start()], self.unread[found.end() :]
        return before

    def expect_clean_prompt(self):
        """Only text comes before the prompt, and the shell was typed nothing."""
        shown = self.expect(PROMPT).replace(b"\x1b[K", b"")
        assert re.fullmatch(rb"[ -~\r\n]*", shown), shown[-500:]
        self.type(b"echo $((6 * 7))\r")
        assert self.expect(PROMPT) == b"echo $((6 * 7))\r\n42\r\n"
        return shown


@pytest.fixture
def terminal(folders):
    """The shell works in the first folder, and the terminal in the second."""
    peer("sz")
    keyboard, screen = pty.openpty()
    command = [ROOT / "build/terminal", "sh", "-c", 'cd "$0" && exec sh -i', folders[0]]
    environment = {"PATH": os.environ["PATH"], "PS1": PROMPT.decode()}
    child = subprocess.Popen(command, cwd=folders[1], stdin=screen, stdout=screen, env=environment)
    os.close(screen)
    try:
        terminal = Terminal(keyboard)
        terminal.expect(PROMPT)
        yield terminal
    finally:
        child.kill()
        child.wait()
        os.close(keyboard)


def endless(path):
    """Too long to finish before a key is pressed, and full of screen-control codes at first."""
    with path.open("wb") as file:
        file.write(noise(8 << 20))
        file.truncate(2 << 30)


@pytest.mark.parametrize(
    ("side", "command", "question", "answer"),
    [(0, b"sz data\r", b"Receive files", b"y"), (1, b"rz\r", b"File to send", b"datx\x7fa\r")],
)
def test_a_question_is_followed_by_progress_and_the_prompt(
    terminal, folders, side, command, question, answer
):
    (folders[side] / "data").write_bytes(DATA)
    terminal.type(command)
    terminal.expect(question)
    terminal.type(answer)
    terminal.expect(rb"data: \d+ bytes, 100%.*data: done")
    terminal.expect_clean_prompt()
    assert (folders[1 - side] / "data").read_bytes() == DATA


def test_one_transfer_can_follow_another(terminal, folders):
    (folders[0] / "data").write_bytes(DATA)
    terminal.type(b"sz data; sz data\r")
    for _ in range(2):
        terminal.expect(rb"Receive files here\?")
        terminal.type(b"y")
        terminal.expect(rb"data: done")
    terminal.expect_clean_prompt()
    assert [path.read_bytes() for path in folders[1].iterdir()] == [DATA, DATA]


@pytest.mark.parametrize(
    ("side", "command", "answer"), [(0, b"sz big\r", b"y"), (1, b"rz\r", b"big\r")]
)
def test_ctrl_c_cancels_and_the_prompt_comes_back_clean(terminal, folders, side, command, answer):
    endless(folders[side] / "big")
    terminal.type(command)
    terminal.expect(rb"to ignore")
    terminal.type(answer)
    terminal.expect(rb"big: \d+ bytes")
    terminal.type(b"\x03")
    assert b"Transfer failed: cancelled" in terminal.expect_clean_prompt()
    assert not (folders[1 - side] / "big").exists()


@pytest.mark.parametrize(
    ("command", "answer"), [(b"sz data\r", b"n"), (b"rz\r", b"\r"), (b"rz\r", b"missing\r")]
)
def test_declining_ends_the_far_program(terminal, folders, command, answer):
    (folders[0] / "data").write_bytes(DATA)
    terminal.type(command)
    terminal.expect(rb"to ignore")
    terminal.type(answer)
    terminal.expect_clean_prompt()
    assert not list(folders[1].iterdir())


def test_a_header_in_a_log_can_be_ignored_with_nothing_sent_or_lost(terminal, folders):
    header = b"**\x18B00000000000000"
    (folders[0] / "log").write_bytes(b"before" + header + b"after\n")
    terminal.type(b"cat log\r")
    assert b"before" in terminal.expect(rb"Receive files here\?")
    terminal.type(b"\x1b")
    terminal.expect(re.escape(header + b"after"))
    terminal.expect_clean_prompt()


def test_an_sz_that_cannot_open_its_file_leaves_the_shell_usable(terminal):
    # The pause makes sure that the question comes before the cancel.
    terminal.type(b"sz nope 2>&1 | (head -c 24; sleep 0.5; cat)\r")
    terminal.expect(b"Receive files")
    terminal.type(b"y")
    terminal.expect(b"said.*cannot open nope")
    terminal.expect(PROMPT)
    terminal.type(b"echo $((6 * 7))\r")
    terminal.expect(b"42\r\n")
