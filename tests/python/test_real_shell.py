"""The main job: a real program to `rz` and back from `sz`, behind bash on a pseudo-terminal."""

from pathlib import Path

import pytest
import serial
import zmodem
from c.board import PROMPT, Board, clean, noisy, overflowing
from harness import peer


def wait_for_the_shell(port):
    """Presses Enter until a prompt comes whole, since the line may damage either."""
    for _ in range(200):
        port.reset_input_buffer()
        port.write(b"\r")
        if port.read_until(PROMPT).endswith(PROMPT):
            return
    raise AssertionError("the shell never came back")


@pytest.mark.parametrize("fault", [clean, noisy, overflowing], ids=lambda fault: fault.__name__)
def test_a_program_goes_to_rz_and_comes_back_from_sz(tmp_path, fault):
    # rz cannot see an overflow that takes whole subpackets, nor go back once the sender has
    # seen it. So such an upload may fail, and must then say so.
    for attempt in range(5 if fault is overflowing else 1):
        error = go_and_come_back(tmp_path / str(attempt), fault)
        if error is None:
            break
    assert error is None


def go_and_come_back(folder, fault):
    """Returns the upload's error, if it had one."""
    program = Path(peer("rz")[0])
    far, back = folder / "far", folder / "back"
    far.mkdir(parents=True)
    back.mkdir()
    with Board(far, fault) as board, serial.Serial(board.port, timeout=0.5) as port:
        try:
            [sent] = zmodem.send(port, ("program", program), strict=True).files
        except zmodem.ZmodemError as error:
            return error
        wait_for_the_shell(port)
        port.write(b"sz program\r")
        [received] = zmodem.receive(port, back).files
        wait_for_the_shell(port)
    assert [path.name for path in far.iterdir()] == ["program"]
    for copy in (far / "program", back / "program"):
        assert copy.read_bytes() == program.read_bytes()
        assert copy.stat().st_mode & 0o100
    assert (sent.outcome, received.outcome) == ("done", "done")
    assert bool(board.damaged) == bool(sent.retries + received.retries) == (fault is not clean)
    return None
