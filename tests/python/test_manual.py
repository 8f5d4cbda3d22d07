"""The manual's Python runs against a real shell, and leaves out no name or flag."""

import os
import re
import subprocess

import pytest
import serial
import zmodem
from c.board import Board
from harness import ROOT, ZMODEM, in_thread, noise
from zmodem._command import _SUBCOMMANDS
from zmodem.testing import FakeDevice

DATA = noise(20_000)
LOG = b"a log\n" * 100
MANUAL = "".join(page.read_text() for page in sorted((ROOT / "docs").glob("*.md")))
# `make test-manual` asks for forty.
RUNS = int(os.environ.get("RUNS", "2"))


def blocks(page):
    text = (ROOT / "docs" / page).read_text()
    return re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


@pytest.fixture
def bench(tmp_path, monkeypatch):
    """The folder in which an example runs."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "firmware.bin").write_bytes(DATA)
    (tmp_path / "downloads").mkdir()
    return tmp_path


@pytest.mark.timeout(100 + 20 * RUNS)
@pytest.mark.parametrize("number", range(len(blocks("python.md"))))
def test_each_example_passes_run_after_run_on_one_real_shell(bench, number, line, capsys):
    far = bench / "board"
    far.mkdir()
    (far / "log.txt").write_bytes(LOG)
    code = blocks("python.md")[number]
    # The board is this machine, so its folders stand in the test's own.
    code = code.replace('"/tmp/', f'"{far}/').replace("/var/log/messages", f"{far}/log.txt")
    with Board(far) as board, serial.Serial(board.port, timeout=60) as port:
        for _ in range(RUNS):
            names = {"zmodem": zmodem, "port": port}
            exec(code, names)
            if "serve" in names:
                device = in_thread(physio_device, line[1])
                names["serve"](line[0])
                device.result()
            if "firmware.bin" in code:
                assert (far / "firmware.bin").read_bytes() == DATA
                (far / "firmware.bin").unlink()
            if '"downloads"' in code or "board.log" in code:
                [stored] = [*bench.glob("downloads/*"), *bench.glob("board.log")]
                assert stored.read_bytes() == LOG
                stored.unlink()
            if "only_small" in code:
                assert capsys.readouterr().out == f"{LOG}\n"


def physio_device(link):
    def answer(event):
        if isinstance(event, zmodem.ZtermMessage):
            device.send_message(b"well")

    device = zmodem.Zterm("sender", observer=answer)
    device.run(link)
    zmodem.Sender(("record", LOG), follow=device).run(link)


@pytest.mark.parametrize("page", ["shell.md", "testing-devices.md", "traces.md"])
def test_the_code_of_the_other_pages_runs(bench, page):
    assert blocks(page)
    for code in blocks(page):
        port = FakeDevice({"log.txt": LOG, "/var/log/messages": LOG})
        exec(code, {"zmodem": zmodem, "port": port})
        assert all(result.error is None for result in port.results), code


def test_the_manual_has_every_public_name():
    missing = {name for name in zmodem.__all__ if not re.search(rf"(`|zmodem\.){name}\b", MANUAL)}
    assert missing == set()


def test_the_python_page_has_every_option():
    page = (ROOT / "docs/python.md").read_text()
    assert {name for name in zmodem.Options.__annotations__ if f"`{name}`" not in page} == set()


@pytest.mark.parametrize("subcommand", _SUBCOMMANDS)
def test_the_manual_has_every_flag(subcommand):
    usage = subprocess.check_output([*ZMODEM, subcommand, "--help"], text=True)
    page = (ROOT / "docs/command.md").read_text()
    manual = page if subcommand in ("send", "receive") else MANUAL
    assert f"`{subcommand}" in page
    flags = set(re.findall(r"--[a-z-]+", usage))
    assert flags - set(re.findall(r"--[a-z-]+", manual + " --help")) == set()
