"""What takes too long for `make test`, or needs more than it installs."""

import os
import random
import re
import subprocess
import sys

import pytest
import serial
import zmodem
from boards import (
    BARE,
    COMMON,
    METHODS,
    WITH_BASE64,
    Board,
    Tapped,
    kernel_messages,
    losses,
    overruns,
    serial_port,
    works,
)
from harness import ROOT, noise, peer
from zmodem import CommandResult, CopyResult, Shell
from zmodem.testing import FaultyLine

pytestmark = pytest.mark.timeout(900)
each_method = pytest.mark.parametrize("method", METHODS)


@each_method
def test_a_hundred_rounds_lose_nothing(board, method):
    made = board(METHODS[method])
    shell = Shell(made.link)
    chance = random.Random(1)
    for number in range(100):
        data = noise(chance.randrange(300 if method == "printf" else 5000), number)
        assert shell.put(data, "f") == CopyResult(method, True, len(data))
        done = shell.run(f"echo {number} >>count; echo {number}")
        assert done == CommandResult(0, f"{number}\n")
        assert shell.get("f").data == data
    assert made.files() == {"f": data, "count": b"".join(b"%d\n" % n for n in range(100))}


def test_the_readmes_example_passes_forty_times(board, tmp_path):
    made = board()
    with serial_port(made) as port:
        for number in range(40):
            (tmp_path / "f").write_bytes(noise(20_000, number))
            command = [sys.executable, ROOT / "examples/python/upload.py", port, "f", "f"]
            done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
            assert done.stdout.endswith(f"{os.uname().release}\n"), done.stderr
            assert made.files() == {"f": noise(20_000, number)}


@pytest.mark.parametrize("page", ["README.md", "docs/shell.md"])
def test_the_manuals_examples_of_shell_pass_forty_times(board, page, tmp_path, monkeypatch):
    made = board()
    (made.home / "tmp").mkdir()
    (made.home / "var/log").mkdir(parents=True)
    (made.home / "var/log/messages").write_text("started\n")
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"^```python\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)
    # The board's own folders stand in for this machine's.
    blocks = [re.sub(r'"/(tmp|var)/', r'"\1/', code) for code in blocks if "Shell(" in code]
    assert blocks
    with serial_port(made) as name, serial.Serial(name, timeout=5) as port:
        monkeypatch.setattr(sys, "argv", ["upload.py", name, "firmware.bin", "tmp/firmware.bin"])
        for number in range(40):
            (tmp_path / "firmware.bin").write_bytes(noise(20_000, number))
            for code in blocks:
                exec(code, {"zmodem": zmodem, "port": port})
            assert (made.home / "tmp/firmware.bin").read_bytes() == noise(20_000, number)


@each_method
@pytest.mark.parametrize("size", [70_000, 300_000])
def test_a_file_system_that_fills_up_is_quoted(board, method, size):
    mount = f'{peer("mount")[0]} -t tmpfs -o size=64k none . && cd "$HOME" && exec "$@"'
    tools = [*METHODS[method], *{"cat", "ls"} - set(METHODS[method])]
    made = board(tools, before=[*peer("unshare", "-rm"), *peer("sh"), "-c", mount, "sh"])
    shell = Shell(made.link)
    shell.put(b"old", "f")
    with pytest.raises(zmodem.PeerFileError, match="No space left on device"):
        shell.put(noise(size), "f")
    assert shell.run("ls -A; cat f").output == "f\nold"


def test_our_own_rz_and_sz_can_be_put_on_the_board_and_used(board):
    made = board(WITH_BASE64)
    shell = Shell(made.link)
    for name in ("rz", "sz"):
        shell.put(ROOT / "build/rzsz" / name, f"{made.bin}/")
    assert works(shell, made, noise(300_000)).method == "rz"
    assert shell.get("f").method == "sz"
    shell.run("trap '' XFSZ; ulimit -f 2")
    with pytest.raises(zmodem.PeerFileError, match="File too large"):
        shell.put(noise(5000), "g")
    assert sorted(made.files()) == ["count", "f"]


def test_busyboxs_rx_gets_exact_bytes_and_gives_the_console_back(tmp_path):
    def stop(progress):
        if progress.confirmed:
            raise KeyboardInterrupt

    with Board(tmp_path, "small busybox", [*COMMON, "md5sum", "rx"]) as made:
        shell = Shell(made.link)
        ends = (b"", b"\0", b"\x1a", b"\x1a" * 5)
        for data in (
            noise(size) + end for size in (0, 123, 1019, 1023, 1024, 9000) for end in ends
        ):
            assert shell.put(data, "f") == CopyResult("rx", True, len(data))
            assert made.files() == {"f": data}
        with pytest.raises(KeyboardInterrupt):
            shell.put(noise(500_000), "f", progress=stop)
        assert shell.run("echo next").output == "next\n"
        assert made.files() == {"f": data}


@pytest.mark.parametrize("ignored", ["INT", "INT QUIT"])
def test_a_timeout_ends_a_command_that_ignores_signals(board, ignored):
    made = board(COMMON)
    made.add_tool("stubborn", f"trap '' {ignored}; echo $$ >pid; ulimit -c 0; exec sleep 100")
    shell = Shell(made.link)
    with pytest.raises(zmodem.TimedOutError):
        shell.run("stubborn", timeout=1)
    assert shell.run("read pid <pid; sleep 1; kill -0 $pid").status == 1


@pytest.mark.parametrize("script", ["exec sleep 1000", '(sleep 0.5; kill -9 $$) & exec lrz "$@"'])
def test_an_rz_that_hangs_or_is_killed_gives_the_console_back(board, script):
    made = board()
    (made.bin / "rz").rename(made.bin / "lrz")
    made.add_tool("rz", script)
    with FaultyLine(made.link, rate=30_000) as line:
        assert works(Shell(line), made, noise(60_000)).method == "base64"


@pytest.mark.parametrize("method", ["rz", "base64"])
def test_what_a_dead_line_has_left_is_removed_by_the_next_call(board, method):
    def unplug(progress):
        link.filter_typed = lambda data: b""

    made = board(METHODS[method])
    link = Tapped(made)
    shell = Shell(link, timeout=5, start_timeout=5)
    with pytest.raises(zmodem.NoAnswerError):
        shell.put(noise(300_000), "f", progress=unplug)
    link.filter_typed = bytes
    assert shell.run("ls -A").output == ""


@each_method
@pytest.mark.parametrize("seed", [1, 2])
def test_losses_and_messages_of_any_form_at_once(board, method, seed):
    made = board(METHODS[method])
    messages = kernel_messages(1500, b"eth0: link up\r\n", seed)
    link = Tapped(made, typed=losses(400, seed))
    shell = Shell(link)
    link.filter_printed = messages
    shell.put(noise(6000), "f")
    assert shell.run("echo once >>count; (exit 3)").status == 3
    assert shell.get("f").data == noise(6000)
    assert made.files() == {"f": noise(6000), "count": b"once\n"}


@each_method
def test_a_uart_of_sixteen_bytes_that_is_read_slowly(board, method):
    made = board(METHODS[method])
    works(Shell(Tapped(made, typed=overruns(fifo=16, rate=3000))), made, noise(3000))


@each_method
def test_a_slow_line_that_flips_bits(board, method):
    made = board(METHODS[method])
    with FaultyLine(made.link, seed=1, rate=11_520, delay=0.02, flips=1e-4) as line:
        works(Shell(line), made, noise(20_000))


def test_a_line_of_9600_baud(board):
    made = board(WITH_BASE64)
    with FaultyLine(made.link, rate=960) as line:
        works(Shell(line), made, noise(10_000))


def test_a_path_of_seven_bits_falls_back_to_text(board):
    made = board()
    seven_bits = bytes(range(128)) * 2
    link = Tapped(made, *[lambda data: data.translate(seven_bits)] * 2)
    assert works(Shell(link, timeout=20), made, noise(3000)).method == "base64"


def test_output_without_end_is_bounded(board):
    shell = Shell(board([*BARE, "cat"]).link, timeout=600)
    with pytest.raises(zmodem.LimitError):
        shell.run("cat /dev/zero")
    assert shell.run("echo next").output == "next\n"
