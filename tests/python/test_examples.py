"""The files in examples/python, and the code in the manual's Python pages."""

import re
import shlex
import subprocess
import sys

import pytest
import zmodem
from harness import ROOT, ZMODEM, ZSEND, noise, peer
from zmodem.testing import FakeDevice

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


def blocks(page):
    text = (ROOT / "docs" / page).read_text()
    return re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", ["python.md", "testing-devices.md", "traces.md"])
def test_the_code_in_the_manual_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "firmware.bin").write_bytes(DATA)
    (tmp_path / "downloads").mkdir()
    assert blocks(page)
    for code in blocks(page):
        port = FakeDevice({"log.txt": b"a log\n"})
        exec(code, {"zmodem": zmodem, "port": port})
        assert all(result.error is None for result in port.results), code


def test_the_manual_has_every_public_name_and_option():
    manual = (ROOT / "docs/python.md").read_text()
    names = {*zmodem.__all__, *zmodem.Options.__annotations__}
    assert {name for name in names if not re.search(rf"`(zmodem\.)?{name}\b", manual)} == set()


@pytest.mark.parametrize(
    ("verb", "page"),
    [("send", "command.md"), ("receive", "command.md"), ("check", "testing-devices.md")],
)
def test_the_manual_has_every_flag(verb, page):
    usage = subprocess.run([*ZMODEM, verb, "--help"], capture_output=True, text=True).stdout
    manual = (ROOT / "docs" / page).read_text() + (ROOT / "docs/command.md").read_text()
    flags = set(re.findall(r"--[a-z][a-z-]+", usage)) - {"--help"}
    assert len(flags) > 10
    assert flags - set(re.findall(r"--[a-z][a-z-]+", manual)) == set()
