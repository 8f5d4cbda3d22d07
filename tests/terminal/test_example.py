"""The example terminal, with a real shell and the real lrzsz behind it."""

import os
import re

import pytest
from harness import ROOT
from terminal.rig import DATA, EXAMPLE, at_prompt


@pytest.fixture
def terminal(folders):
    with at_prompt(EXAMPLE, folders) as user:
        yield user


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


def test_a_question_is_withdrawn_when_sz_gives_up(terminal, folders):
    os.mkfifo(folders[0] / "go")
    terminal.type(b"sz nope 2>&1 | (head -c 24; cat go -)\r")
    terminal.expect(b"Receive files")
    (folders[0] / "go").write_bytes(b"")
    terminal.expect(b"Transfer failed: the peer cancelled")
    assert b"cannot open nope" in terminal.expect_clean_prompt()


def test_thirty_lines_of_it_use_the_library():
    code = re.sub(r"/\*.*?\*/", "", (ROOT / "examples/c/terminal.c").read_text(), flags=re.DOTALL)
    assert sum("zmodem" in line.lower() for line in code.splitlines()) <= 30
