"""The examples of docs/terminals.md, with a real shell behind a port."""

import os
import pty
import re
import subprocess
import sys

import pytest
from c.building import INCLUDE, STATIC, STRICT, run
from harness import ROOT
from terminal.rig import DATA, ENVIRONMENT, PROMPT, User, board

PAGE = (ROOT / "docs/terminals.md").read_text()
PYTHON_MAIN = """
import serial, sys
port = serial.Serial(sys.argv[1])
port.write(b"\\r")
run(port, open(1, "wb", buffering=0))
"""
CPP_MAIN = """
#include <chrono>
int main(int, char **argv) {
    zmodem::Link link{zmodem::Port(argv[1])};
    link.write("\\r", 60000);
    run(link, [] {
        const auto now = std::chrono::steady_clock::now().time_since_epoch();
        return static_cast<uint64_t>(now / std::chrono::milliseconds(1));
    });
}
"""


def example(language):
    return re.search(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)[1]


def in_python(folder):
    return [sys.executable, "-c", example("python") + PYTHON_MAIN]


def in_cpp(folder):
    source = example("cpp") + CPP_MAIN
    compiler = ["c++", "-std=c++17", *STRICT, INCLUDE, "-xc++", "-", "-xnone", *STATIC]
    run(*compiler, "-o", folder / "example", input=source)
    return [folder / "example"]


@pytest.mark.parametrize("program", [in_python, in_cpp])
def test_an_example_takes_a_download_and_refuses_an_upload(program, folders, tmp_path):
    (folders[0] / "data").write_bytes(DATA)
    command = program(tmp_path)
    window, screen = pty.openpty()
    with board(folders[0]) as (name, _), open(name, "wb", buffering=0) as keys:
        process = subprocess.Popen([*command, name], cwd=folders[1], stdout=screen, env=ENVIRONMENT)
        try:
            user = User(window, process)
            user.expect(PROMPT)
            for _ in range(int(os.environ.get("TERMINAL_ROUNDS", "1"))):
                keys.write(b"sz data\r")
                user.expect(rb"Done\s+" + PROMPT)
                assert (folders[1] / "data").read_bytes() == DATA
                (folders[1] / "data").unlink()
                keys.write(b"rz\r")
                user.expect(rb"cancelled\s+" + PROMPT)
        finally:
            process.kill()
            process.wait()
            os.close(window)
            os.close(screen)
