"""`zmodem put` and `zmodem get`, and the example of the README."""

import json
import os
import socket
import subprocess
import sys

import pytest
from boards import serial_port
from harness import ROOT, ZMODEM, in_thread, noise, peer

DATA = noise(20_000)


@pytest.fixture
def run(tmp_path):
    (tmp_path / "f").write_bytes(DATA)

    def run(*command):
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    return run


def test_put_and_get_say_how_it_went(board, run, tmp_path):
    made = board()
    with serial_port(made) as port:
        put = run(*ZMODEM, "put", "f", "g", "--port", port, "--mode", "750")
        got = run(*ZMODEM, "get", "g", ".", "--port", port, "--json")
        absent = run(*ZMODEM, "get", "absent", "h", "--port", port)
    assert (put.returncode, put.stderr) == (0, "g: done, 20000 bytes with rz, verified\n")
    assert (made.home / "g").stat().st_mode & 0o777 == 0o750
    expected = {"method": "sz", "verified": True, "size": 20_000, "error": None}
    assert (got.returncode, json.loads(got.stdout)) == (0, expected)
    assert (tmp_path / "g").read_bytes() == DATA
    assert absent.returncode == 1
    assert absent.stderr.startswith("zmodem: cannot get absent: the board says")


def test_the_port_may_be_a_url_and_a_failure_json(board, run):
    made = board(["mv", "rm", "chmod", "base64"])

    def serve(server):
        for _ in range(2):
            with server.accept()[0] as client:
                ends = (client.fileno(), made.link)
                subprocess.run(peer("socat", "-t0", *(f"FD:{end}" for end in ends)), pass_fds=ends)

    with socket.create_server(("127.0.0.1", 0)) as server:
        in_thread(serve, server)
        command = [
            *ZMODEM,
            "put",
            "f",
            "f",
            "--port",
            f"socket://127.0.0.1:{server.getsockname()[1]}",
        ]
        refused = run(*command, "--json")
        allowed = run(*command, "--allow-unverified")
    assert (refused.returncode, json.loads(refused.stdout)["error"]["kind"]) == (1, "unconfirmed")
    assert allowed.stderr == "f: done, 20000 bytes with base64, not verified\n"
    assert made.files() == {"f": DATA}


def test_a_port_is_needed(run):
    done = run(*ZMODEM, "put", "f", "f")
    assert done.returncode == 2
    assert "--port" in done.stderr


def test_the_example_puts_a_file_and_runs_a_command(board, run):
    made = board()
    with serial_port(made) as port:
        done = run(sys.executable, ROOT / "examples/python/upload.py", port, "f", "g")
    assert done.stdout.endswith(f"{os.uname().release}\n"), done.stderr
    assert made.files() == {"g": DATA}
