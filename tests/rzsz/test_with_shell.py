"""`zmodem.Shell` puts the programs on a board, as the manual shows, and then uses them."""

import subprocess
import sys

import zmodem
from boards import WITH_BASE64, Board, serial_port
from harness import ROOT, noise, peer
from rzsz.programs import FOLDER

EXAMPLE = ROOT / "examples/python/install_rzsz.py"
DATA = noise(100_000) + bytes(range(256))


def test_the_manual_shows_the_example():
    assert EXAMPLE.read_text() in (ROOT / "docs/rzsz.md").read_text()


def test_a_board_that_had_only_base64_then_copies_with_zmodem(tmp_path):
    program = tmp_path / "program"
    subprocess.run(peer("strip", "-o", program, FOLDER / "sz"), check=True)
    with Board(tmp_path, tools=[*WITH_BASE64, "gzip", "ln"]) as board, serial_port(board) as port:
        said = subprocess.check_output([sys.executable, EXAMPLE, port, program, board.bin])
        assert said.startswith(b"rz (zmodem) ")
        with zmodem.Shell(port) as shell:
            for data in DATA, b"":
                assert shell.put(data, "-f").method == "rz"
                assert board.files() == {"-f": data}
                assert shell.get("-f") == zmodem.CopyResult("sz", True, len(data), data)
