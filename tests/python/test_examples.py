"""The files in examples/python."""

import shlex
import subprocess
import sys

import pytest
from harness import ROOT, ZSEND, noise, peer

DATA = noise(100_000)


def run(name, *arguments):
    command = [sys.executable, ROOT / "examples/python" / name, *arguments]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "f"
    path.write_bytes(DATA)
    return path


def test_fetch_async_receives_from_several_commands(file, tmp_path):
    (tmp_path / "g").write_bytes(b"g")
    (tmp_path / "in").mkdir()
    commands = [shlex.join(peer("sz", "-q", str(tmp_path / name))) for name in "fg"]
    run("fetch_async.py", tmp_path / "in", *commands)
    assert [(tmp_path / "in" / name).read_bytes() for name in "fg"] == [DATA, b"g"]


def test_the_bench_test_passes():
    assert run("bench_test.py").stdout == "passed\n"


def test_the_demo_shows_progress_and_compares(file):
    done = run("demo.py", *ZSEND, file)
    assert "identical" in done.stdout
    assert "100%" in done.stderr
