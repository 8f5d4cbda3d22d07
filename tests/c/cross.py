"""Run by `make cross`, which builds the programs. `make test` does not collect this file."""

import os
import subprocess

import pytest
from c.board import Board
from c.building import run
from harness import ROOT, noise, peer, transfer

DATA = noise(1 << 20) + bytes(range(256))


def arm(program):
    return peer("qemu-aarch64", str(ROOT / "build/aarch64" / program))


@pytest.fixture(scope="module")
def windows():
    os.environ.update(WINEPREFIX=str(ROOT / "build/wine"), WINEDEBUG="-all", LC_ALL="C.UTF-8")
    # Setting up the prefix takes longer than lrzsz would wait.
    subprocess.run(peer("wine", "cmd", "/c", "exit"), stdin=subprocess.DEVNULL, check=True)
    return peer("wine", str(ROOT / "build/windows/transfer.exe"))


def moved(sender, receiver, folders, names):
    """Transfers files of these names, and returns the names under which they arrived whole."""
    for name in names:
        (folders[0] / name).parent.mkdir(exist_ok=True)
        (folders[0] / name).write_bytes(DATA)
    ended = transfer(sender, receiver, *folders)
    assert ended.codes == (0, 0), ended.errors
    return {path.name for path in folders[1].iterdir() if path.read_bytes() == DATA}


def test_aarch64_sends_to_rz(folders):
    assert moved([*arm("zsend"), "data"], peer("rz"), folders, ["data"]) == {"data"}


def test_aarch64_receives_from_sz_and_keeps_names_that_only_windows_forbids(folders):
    names = ["CON", "a:b?"]
    assert moved(peer("sz", *names), arm("zrecv"), folders, names) == set(names)


def test_the_windows_dll_sends_a_unicode_path_with_backslashes_to_rz(windows, folders):
    sender = [*windows, "send", "größe\\日本.bin"]
    assert moved(sender, peer("rz"), folders, ["größe/日本.bin"]) == {"日本.bin"}


def test_the_windows_dll_receives_from_sz_under_names_that_windows_allows(windows, folders):
    names = {"CON": "_CON", "a:b?": "a%3Ab%3F", "dot.": "dot%2E", "..\\up": "up", "日本": "日本"}
    arrived = moved(peer("sz", *names), [*windows, "receive", "."], folders, names)
    assert arrived == set(names.values())


def test_the_windows_dll_does_not_replace_a_file_whose_name_differs_in_case(windows, folders):
    (folders[1] / "DATA").write_bytes(b"old")
    assert moved(peer("sz", "data"), [*windows, "receive", "."], folders, ["data"]) == {"data.1"}
    assert (folders[1] / "DATA").read_bytes() == b"old"


def test_the_windows_dll_opens_a_com_port_to_put_and_get(windows, folders):
    serial = [windows[0], ROOT / "build/windows/serial.exe", "COM99"]
    device = ROOT / "build/wine/dosdevices/com99"
    (folders[0] / "data").write_bytes(DATA[-100_000:])
    with Board(folders[1]) as board:
        device.unlink(missing_ok=True)
        device.symlink_to(board.port)
        assert run(*serial, "put", "data", cwd=folders[0]).startswith("1 done")
        assert run(*serial, "get", "sz data", cwd=folders[0]).startswith("1 done")
    assert (folders[0] / "data.1").read_bytes() == DATA[-100_000:]
