"""At the far end: raw mode, the opening text, signals, and standard input as a file."""

import os
import signal
import subprocess
import termios

import pytest
from harness import noise
from rzsz.programs import lrzsz, ours

DATA = noise(100_000) + bytes(range(256))
CANCEL = b"\x18" * 5


@pytest.fixture(autouse=True)
def _file(source):
    (source / "f").write_bytes(DATA)


@pytest.mark.parametrize(
    ("line", "opening"),
    [
        ("rz", b"rz waiting to receive.**\x18B0100"),
        ("rz -q", b"**\x18B0100"),
        ("rb", b"rb waiting to receive.C"),
        ("rx g", b"\nrx: ready to receive g\r\n\x15"),
        ("rx -c g", b"\nrx: ready to receive g\r\nC"),
        ("sz f", b"rz\r**\x18B00"),
        ("sx f", b"Give your local XMODEM receive command now.\r\n"),
    ],
)
@pytest.mark.parametrize("programs", [ours, lrzsz])
def test_the_opening_text(programs, line, opening, terminal, source):
    terminal.start(programs(line), source)
    assert terminal.read_until(opening).startswith(opening)


@pytest.mark.parametrize("flags", ["", "-vv"])
@pytest.mark.parametrize("role", ["sends", "receives"])
def test_a_transfer_passes_every_byte_and_restores_the_modes(role, flags, terminal, source, target):
    before = terminal.modes()
    far, near = [(f"sz {flags} f", source), ("rz", target)]
    if role == "receives":
        far, near = [(f"rz {flags}", target), ("sz f", source)]
    program = terminal.start(ours(far[0]), far[1])
    terminal.wait_for_output()
    assert (terminal.answer(lrzsz(near[0]), near[1]).wait(), program.wait()) == (0, 0)
    assert (target / "f").read_bytes() == DATA
    assert terminal.modes() == before


ENDINGS = ["SIGHUP", "SIGINT", "SIGQUIT", "SIGTERM", "SIGALRM", "SIGUSR1", "SIGRTMIN"]


@pytest.mark.parametrize(
    ("line", "name"), [*(("rz", name) for name in ENDINGS), ("sz -2 f", "SIGINT")]
)
def test_a_signal_tells_the_far_end_and_restores_the_modes(line, name, terminal, source):
    before = terminal.modes()
    number = signal.Signals[name]
    program = terminal.start(ours(line), source)
    terminal.read_until(b"**\x18B0")
    assert not terminal.modes()[0][3] & (termios.ECHO | termios.ICANON | termios.ISIG)
    assert bool(terminal.modes()[0][2] & termios.CSTOPB) == ("-2" in line)
    program.send_signal(number)
    assert CANCEL in terminal.read_until(b"caught signal %d; exiting\r\n" % number)
    assert program.wait() == 128 + number
    assert terminal.modes() == before


@pytest.mark.parametrize("number", [signal.SIGABRT, signal.SIGSEGV])
def test_a_crash_restores_the_modes(number, terminal, source):
    before = terminal.modes()
    program = terminal.start(ours("rz"), source)
    terminal.read_until(b"**\x18B0")
    program.send_signal(number)
    assert program.wait() == -number
    assert terminal.modes() == before


@pytest.mark.parametrize("line", ["rz", "sz f"])
def test_typing_ctrl_x_ends_it_with_the_reason(line, terminal, source):
    before = terminal.modes()
    program = terminal.start(ours(line), source)
    terminal.read_until(b"**\x18B0")
    terminal.type(CANCEL)
    terminal.read_until(b"cancelled")
    assert program.wait() == 128
    assert terminal.modes() == before


def test_it_stops_at_the_time_given(terminal, source):
    program = terminal.start(ours("rz --stop-at +0"), source)
    assert CANCEL in terminal.read_until(b"reached the stop time")
    assert program.wait() == 128


def send_standard_input(programs, terminal, source, **keywords):
    program = terminal.start(programs("sz -q -"), source, **keywords)
    terminal.wait_for_output()
    return program


@pytest.mark.parametrize("programs", [ours, lrzsz])
def test_a_pipe_is_sent_under_the_name_in_oname(programs, terminal, source, target, monkeypatch):
    monkeypatch.setenv("ONAME", "named")
    program = send_standard_input(programs, terminal, source, stdin=subprocess.PIPE)
    receiver = terminal.answer(ours("rz"), target)
    program.communicate(DATA)
    assert (program.returncode, receiver.wait()) == (0, 0)
    assert (target / "named").read_bytes() == DATA


def test_a_redirected_file_is_named_after_the_process(terminal, source, target):
    with open(source / "f") as file:
        program = send_standard_input(ours, terminal, source, stdin=file)
    assert (terminal.answer(lrzsz("rz"), target).wait(), program.wait()) == (0, 0)
    assert (target / f"s{program.pid}.lsz").read_bytes() == DATA


def test_the_line_itself_cannot_be_the_file(terminal, source):
    assert terminal.start(ours("sz -"), source).wait() == 128
    terminal.read_until(b"standard input is a terminal")


def test_a_stalled_stream_passes_min_bps_and_leaves_a_part(terminal, source, target, monkeypatch):
    monkeypatch.setenv("ONAME", "f")
    program = send_standard_input(ours, terminal, source, stdin=subprocess.PIPE)
    os.write(program.stdin.fileno(), DATA[:4096])
    receiver = terminal.answer(ours("rz --min-bps 100000 --min-bps-time 2"), target)
    assert (receiver.wait(), program.wait()) == (128, 128)
    assert os.listdir(target) == ["f.zmpart"]
    assert DATA.startswith((target / "f.zmpart").read_bytes())
