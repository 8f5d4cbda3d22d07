"""examples/c/serial.c at a real shell, with lrzsz behind it."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from c.board import Board, clean, noisy, overflowing
from c.building import run
from harness import ROOT, ZMODEM, peer

SERIAL = ROOT / "build/serial"
PROGRAM = Path(peer("dash")[0])
lines = pytest.mark.parametrize("line", [clean, noisy, overflowing])


@lines
def test_a_program_file_is_sent_to_rz(line, folders):
    # rz cannot see an overflow that takes whole subpackets, nor go back once the sender has
    # seen it. So such an upload may fail, and must then say so.
    for _ in range(5 if line is overflowing else 1):
        (folders[1] / PROGRAM.name).unlink(missing_ok=True)
        with Board(folders[1], line) as board:
            command = [SERIAL, board.port, "put", PROGRAM]
            ended = subprocess.run(command, capture_output=True, text=True)
        if ended.returncode == 0:
            break
        assert ended.stdout == "0 done, 0 skipped, 1 failed\n"
    assert ended.stdout == "1 done, 0 skipped, 0 failed\n", ended.stderr
    assert (folders[1] / PROGRAM.name).read_bytes() == PROGRAM.read_bytes()
    assert (board.damaged > 0) == (line is not clean)


@lines
def test_a_program_file_is_fetched_from_sz(line, folders):
    shutil.copy(PROGRAM, folders[0] / "program")
    with Board(folders[0], line) as board:
        said = run(SERIAL, board.port, "get", "sz program", cwd=folders[1])
    assert said == "1 done, 0 skipped, 0 failed\n"
    assert (folders[1] / "program").read_bytes() == PROGRAM.read_bytes()
    assert os.access(folders[1] / "program", os.X_OK)
    assert (board.damaged > 0) == (line is not clean)


def test_a_file_that_rz_keeps_is_counted_as_skipped(folders):
    for path in (folders[0] / "new", folders[0] / "old", folders[1] / "old"):
        path.write_text(str(path))
    with Board(folders[1]) as board:
        said = run(SERIAL, board.port, "put", "old", "new", cwd=folders[0])
    assert said == "1 done, 1 skipped, 0 failed\n"


def test_the_command_opens_a_c_programs_trace_and_shows_its_decisions(folders):
    (folders[0] / "part").write_bytes(PROGRAM.read_bytes()[:40_000])
    trace = folders[0] / "trace"
    with Board(folders[1], noisy) as board:
        run(SERIAL, board.port, "put", folders[0] / "part", env={"TRACE": str(trace)})
    shown = run(*ZMODEM, "trace", trace)
    for frame in ("< ZRINIT", "> ZFILE", "< ZRPOS offset=0", "> ZEOF offset=40000", "< ZFIN"):
        assert frame in shown
    decisions = re.findall(r"^# \d+\.\d{6} ! (.+)", trace.read_text(), re.MULTILINE)
    assert decisions and all(decision in shown for decision in decisions)


def test_a_port_that_is_not_there_is_named():
    done = subprocess.run([SERIAL, "/dev/absent", "put", PROGRAM], capture_output=True, text=True)
    assert done.returncode == 1 and "/dev/absent: No such file" in done.stderr
