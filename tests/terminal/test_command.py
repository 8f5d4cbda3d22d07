"""`zmodem terminal`, on a pseudo-terminal."""

import os
import signal
import subprocess
import termios

import pytest
from harness import ZMODEM
from terminal.rig import COMMAND, DATA, at_prompt, board, started


def test_files_go_both_ways_and_the_status_and_the_modes_come_back(folders):
    far, near = folders
    (far / "down").write_bytes(DATA)
    for name in ("my file", "a.log", "b.log"):
        (near / name).write_bytes(DATA + name.encode())
    with at_prompt(COMMAND, folders) as user:
        user.type(b"sz down\r")
        user.expect(rb"Receive files here\?")
        user.type(b"\r\x1b[Ay")
        user.expect(rb"down +\d+%.*down: done, 100256 bytes\r\n")
        user.expect_clean_prompt()

        user.type(b"rz\r")
        user.expect(b"Files to send")
        user.type(b"missing\r")
        user.expect(rb"missing.*\r\n.*Files to send")
        user.type(b"\x15my\t *.lox\x7fg\r")
        user.expect(rb"(?s)my file: done.*a\.log: done.*b\.log: done")
        user.expect_clean_prompt()

        user.type(b"exit 7\r")
        assert user.process.wait(30) == 7
        assert termios.tcgetattr(user.keyboard) == user.modes
    assert (near / "down").read_bytes() == DATA
    for name in ("my file", "a.log", "b.log"):
        assert (far / name).read_bytes() == DATA + name.encode()


def test_a_refusal_ends_the_far_program_and_esc_sends_nothing(folders):
    (folders[0] / "log").write_bytes(b"**\x18B00000000000000after\n")
    with at_prompt(COMMAND, folders) as user:
        for command, answer in [(b"sz log", b"n"), (b"sz log", b"\x03"), (b"rz", b"\r")]:
            user.type(command + b"; echo status $?\r")
            user.expect(b"ignore")
            user.type(answer)
            user.expect(rb"status [1-9]")
            user.expect_clean_prompt()
        user.type(b"cat log\r")
        user.expect(b"ignore")
        user.type(b"\x1b")
        user.expect(b"B00000000000000after")
        user.expect_clean_prompt()
    assert not list(folders[1].iterdir())


def test_the_far_end_follows_the_windows_size(folders):
    with at_prompt(COMMAND, folders) as user:
        user.type(b"stty size; trap 'stty size' WINCH; sleep 20 & echo waits; wait\r")
        user.expect(rb"24 80\r\nwaits")
        user.resize(31, 101)
        user.expect(b"31 101")
        user.type(b"kill $!\r")
        user.expect(b"kill.*\r\n")


@pytest.mark.parametrize("name", ["TERM", "HUP", "INT", "QUIT", "USR1", "ALRM", "XCPU", "ABRT"])
def test_a_signal_restores_the_modes(folders, name):
    with at_prompt(COMMAND, folders) as user:
        assert termios.tcgetattr(user.keyboard) != user.modes
        user.process.send_signal(signal.Signals[f"SIG{name}"])
        assert user.process.wait(30) == 1
        assert termios.tcgetattr(user.keyboard) == user.modes


def test_a_command_that_cannot_run_is_named(tmp_path):
    with started([*COMMAND, "no-such-program"], tmp_path) as user:
        user.expect(b"zmodem: .*no-such-program")
        assert user.process.wait(30) == 1
        assert termios.tcgetattr(user.keyboard) == user.modes


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "either --port"),
        (["--port", "p", "sh"], "either --port"),
        (["--directory", "absent", "sh"], "not a directory"),
        (["sh"], "must be a terminal"),
    ],
)
def test_wrong_usage_is_explained(arguments, message):
    command = [*ZMODEM, "terminal", *arguments]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    assert done.returncode == 2 and message in done.stderr


def test_on_a_port_files_go_both_ways_and_quitting_cancels_sz(folders):
    far, near = folders
    (far / "down").write_bytes(DATA)
    (near / "up").write_bytes(DATA)
    (near / "inbox").mkdir()
    with board(far) as (port, _):
        command = [*ZMODEM, "terminal", "--port", port, "--directory", "inbox"]
        with started(command, near) as user:
            user.expect(rb"Ctrl-\] quits")
            for typed, answer in [(b"sz down\r", b"y"), (b"rz\r", b"up\r")]:
                user.type(typed)
                user.expect(b"ignore")
                user.type(answer)
                user.expect(b": done")
                user.expect_clean_prompt()
            os.mkfifo(far / "status")
            user.type(b"sz down; echo $? >status\r")
            user.expect(b"ignore")
            user.type(b"\x1d")
            assert user.process.wait(30) == 0
            assert termios.tcgetattr(user.keyboard) == user.modes
            assert (far / "status").read_text() != "0\n"
    assert (near / "inbox/down").read_bytes() == (far / "up").read_bytes() == DATA


def test_a_port_that_goes_away_is_a_failure(tmp_path):
    with board(tmp_path) as (port, process):
        command = [*ZMODEM, "terminal", "--port", port]
        with started(command, tmp_path) as user:
            user.expect(b"quits")
            process.kill()
            user.expect(b"zmodem: .*line")
            assert user.process.wait(30) == 1
            assert termios.tcgetattr(user.keyboard) == user.modes
