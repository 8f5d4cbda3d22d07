"""Real minicom and picocom, with their own settings, find our programs by name and use them."""

import os

import pytest
from harness import noise, peer
from rzsz import programs
from rzsz.programs import FOLDER, lrzsz

DATA = noise(200_000) + bytes(range(256))


@pytest.fixture
def port(source, tmp_path, monkeypatch):
    """The serial port that the terminal program opens. lrzsz answers at its other end."""
    (source / "f").write_bytes(DATA)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("TERM", "vt100")
    monkeypatch.setenv("LC_ALL", "C")
    with programs.terminal() as port:
        yield port


def with_ours_first():
    return {**os.environ, "PATH": f"{FOLDER}:{os.environ['PATH']}"}


def start_picocom(terminal, port, folder):
    command = peer("picocom", "--nolock", os.ttyname(port.far))
    terminal.start(command, folder, env=with_ours_first())
    terminal.read_until(b"Terminal ready")


def test_picocom_sends(terminal, port, source, target):
    start_picocom(terminal, port, source)
    terminal.type(b"\x01\x13")
    terminal.read_until(b"file:")
    terminal.type(b"f\r")
    port.wait_for_output()
    port.answer(lrzsz("rz"), target)
    assert b"Bytes Sent: 200256" in terminal.read_until(b"exit status: 0")
    assert (target / "f").read_bytes() == DATA


def test_picocom_receives_beside_an_existing_file(terminal, port, source, target):
    (target / "f").write_bytes(b"old")
    start_picocom(terminal, port, target)
    terminal.type(b"\x01\x12")
    terminal.read_until(b"file:")
    terminal.type(b"\r")
    port.wait_for_output()
    assert port.answer(lrzsz("sz f"), source).wait() == 0
    # Only our rz says this.
    assert b"stored as f.0" in terminal.read_until(b"exit status: 0")
    assert (target / "f.0").read_bytes() == DATA


def start_minicom(terminal, port, folder, home):
    # Debian's minicom names /usr/bin/sz. The flags are its own.
    (home / ".minirc.dfl").write_text(
        f"pu pprog1 {FOLDER}/sz -vv -b\npu pprog4 {FOLDER}/rz -vv -b -E\n"
        f"pu updir {folder}\npu downdir {folder}\n"
        f"pu lock {home}\npu logfname {home}/log\npu logxfer Yes\n"
    )
    terminal.start(peer("minicom", "--device", os.ttyname(port.far)), folder)
    terminal.read_until(b"Port ")


def check_log(home, *entries):
    log = (home / "log").read_text()
    assert all(entry in log for entry in entries), log


def test_minicom_sends_and_logs_it(terminal, port, source, target, tmp_path):
    start_minicom(terminal, port, source, tmp_path)
    terminal.type(b"\x01s")
    terminal.read_until(b"zmodem")
    terminal.type(b"\r")
    terminal.read_until(b"Okay")
    terminal.type(b"\r")
    terminal.read_until(b"filename")
    terminal.type(b"f\r")
    port.wait_for_output()
    # On a pseudo-terminal, minicom may discard the last "OO", for which rz then waits long.
    port.answer(lrzsz("rz"), target)
    terminal.read_until(b"READY")
    assert (target / "f").read_bytes() == DATA
    check_log(tmp_path, f"{FOLDER}/sz", "Sending: f", "Bytes Sent: 200256")


def test_minicom_starts_a_download_by_itself_and_logs_it(terminal, port, source, target, tmp_path):
    start_minicom(terminal, port, target, tmp_path)
    assert port.answer(lrzsz("sz f"), source).wait() == 0
    terminal.read_until(b"READY")
    assert (target / "f").read_bytes() == DATA
    check_log(tmp_path, f"{FOLDER}/rz", "Receiving: f", "Bytes received:  200256")
