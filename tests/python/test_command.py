"""`zmodem send`, `receive` and `ports`, as a user runs them."""

import contextlib
import json
import os
import pty
import re
import select
import signal
import subprocess
import termios
import tty

import pytest
import zmodem
from harness import ZMODEM, contents, in_thread, noise, spawn, transfer

DATA = noise(30_000)
SEND, RECEIVE = [*ZMODEM, "send"], [*ZMODEM, "receive"]


@pytest.fixture
def folders(tmp_path):
    source, target = tmp_path / "source", tmp_path / "target"
    source.mkdir()
    target.mkdir()
    (source / "f").write_bytes(DATA)
    return source, target


@pytest.fixture
def terminal():
    """Makes pseudo-terminals: each a master and a slave."""
    with contextlib.ExitStack() as stack:

        def make():
            ends = pty.openpty()
            for end in ends:
                stack.callback(os.close, end)
            return ends

        yield make


def run(folder, *arguments, **streams):
    streams = {"input": b"", "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **streams}
    return subprocess.run([*ZMODEM, *arguments], cwd=folder, timeout=120, **streams)


def drain(master):
    shown = b""
    while select.select([master], [], [], 0.2)[0]:
        shown += os.read(master, 1 << 16)
    return shown.decode()


def test_it_ends_with_a_line_for_each_file(folders):
    source, target = folders
    for path in (source / "g\x1b[2J", source / "h", target / "h"):
        path.write_bytes(b"x")
    done = transfer([*SEND, "f", "g\x1b[2J", "h"], [*RECEIVE, "--existing", "skip"], *folders)
    assert done.codes == (0, 0)
    assert done.errors[1].splitlines() == [
        "f: done, 30000 bytes",
        "g\\x1b[2J: done, 1 bytes, stored as g%1B[2J",
        "h: skipped, the file exists",
    ]


def test_a_port_carries_the_transfer_and_json_goes_to_standard_output(folders, terminal):
    master, slave = terminal()
    tty.setraw(slave)

    def look(progress):
        flags.append(termios.tcgetattr(slave)[2])

    flags = []
    received = in_thread(zmodem.receive, master, progress=look)
    settings = ["--baud", "9600", "--stop-bits", "2", "--flow-control", "hardware"]
    done = run(folders[0], "send", "f", "--json", "--port", os.ttyname(slave), *settings)
    assert contents(received.result()) == {"f": DATA}
    assert flags[0] & termios.CSTOPB
    assert flags[0] & termios.CRTSCTS
    report = json.loads(done.stdout)
    assert (done.returncode, report["error"]) == (0, None)
    assert [(file["name"], file["outcome"], file["bytes"]) for file in report["files"]] == [
        ("f", "done", len(DATA))
    ]


def test_start_types_the_command_of_the_far_end(folders, terminal):
    master, slave = terminal()
    tty.setraw(slave)

    def device():
        assert os.read(master, 5) == b"sz f\r"
        return zmodem.send(master, ("f", DATA))

    sent = in_thread(device)
    done = run(folders[1], "receive", "--port", os.ttyname(slave), "--start", "sz f")
    assert (done.returncode, sent.result().error) == (0, None)
    assert (folders[1] / "f").read_bytes() == DATA


def test_standard_input_can_be_sent_over_a_port(folders, terminal):
    master, slave = terminal()
    tty.setraw(slave)
    received = in_thread(zmodem.receive, master)
    done = run(folders[0], "send", "-", "--name", "piped", "--port", os.ttyname(slave), input=DATA)
    assert (done.returncode, contents(received.result())) == (0, {"piped": DATA})


def test_a_terminal_beside_the_line_shows_a_bar(folders, terminal, line):
    screen, errors = terminal()
    received = in_thread(zmodem.receive, line[1])
    streams = {"input": None, "stdin": line[0], "stdout": line[0], "stderr": errors}
    run(folders[0], "send", "f", "--pace", "30000", "--window", "2048", **streams)
    shown = drain(screen)
    assert contents(received.result()) == {"f": DATA}
    assert re.search(r"f +\d+%\|.*\| [\d.]+k/30\.0k [\d.]+k?B/s, \d\d:\d\d left, retries 0", shown)
    assert re.search(r"\rf: done, 30000 bytes[^\r]*\r\n$", shown)


def test_the_terminal_that_is_the_line_gets_no_bar_and_has_its_modes_restored(folders, terminal):
    master, slave = terminal()
    before = termios.tcgetattr(slave)
    streams = {"input": None, "stdin": slave, "stdout": slave, "stderr": slave}
    sent = in_thread(run, folders[0], "send", "f", "--pace", "60000", **streams)
    select.select([master], [], [])
    result = zmodem.receive(master, trace=folders[1] / "trace")
    assert sent.result().returncode == 0
    assert contents(result) == {"f": DATA}
    assert result.leftover.decode() + drain(master) == "f: done, 30000 bytes\r\n"
    assert b"retries".hex() not in (folders[1] / "trace").read_text()
    assert termios.tcgetattr(slave) == before


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["send", "f", "absent"], "absent: No such file"),
        (["send", "."], "folder"),
        (["receive", "absent"], "absent: No such file"),
        (["receive", "f"], "Not a directory"),
        (["receive", "--port", "absent"], "absent: No such file"),
        (["send", "f"], "the line closed"),
        (["receive"], "the line closed"),
        (["trace", "absent"], "No such file"),
    ],
)
def test_a_failure_exits_1_with_one_line_and_touches_no_file(folders, arguments, cause):
    done = run(folders[0], *arguments)
    assert done.returncode == 1
    assert re.fullmatch(f"zmodem: .*{cause}.*\n", done.stderr.decode())
    assert [(path.name, path.read_bytes()) for path in folders[0].iterdir()] == [("f", DATA)]


def test_an_unwritable_directory_is_a_clear_error(tmp_path):
    locked = tmp_path / "locked"
    locked.mkdir(0o555)
    # Root may write anywhere, so it gives that up once the package is loaded.
    script = "import os, sys; from zmodem._command import main, receive; "
    script += "import locale, shutil, gettext; "
    script += "os.geteuid() or os.setuid(65534); sys.exit(main(['receive']))"
    done = subprocess.run([ZMODEM[0], "-c", script], cwd=locked, input=b"", capture_output=True)
    assert (done.returncode, done.stdout) == (1, b"")
    assert re.fullmatch("zmodem: file error: .*Permission denied.*\n", done.stderr.decode())


@pytest.mark.parametrize("verb", [["send", "f"], ["receive"]], ids=["send", "receive"])
def test_timeout_alone_bounds_the_wait_for_a_peer_that_never_answers(folders, verb):
    with spawn([*ZMODEM, *verb, "--timeout", "0.3", "--json"], folders[0]) as child:
        assert child.wait(30) == 1
        assert json.loads(child.stderr.read())["error"]["kind"] == "no_answer"


@pytest.mark.parametrize(
    "arguments",
    [
        [],
        ["send"],
        ["send", "f", "--text", "--resume"],
        ["send", "f", "f", "--protocol", "xmodem"],
        ["send", "f", "--escape", "most"],
        ["send", "f", "--timeout", "0"],
        ["send", "f", "--baud", "9600"],
        ["send", "f", "--protocol", "ymodem", "--command", "x"],
        ["send", "-", "--name", "n"],
        ["receive", "--window", "100000"],
        ["receive", "--port", "p", "--baud", "-1"],
    ],
    ids=" ".join,
)
def test_wrong_usage_exits_2_before_any_byte(folders, arguments):
    done = run(folders[0], *arguments)
    assert (done.returncode, done.stdout) == (2, b"")
    assert b"error: " in done.stderr
    assert b"Traceback" not in done.stderr


def test_a_signal_cancels_the_peer_and_keeps_the_part(folders):
    def stop_it(progress):
        if progress.confirmed and not stopped:
            stopped.append(child.send_signal(signal.SIGTERM))

    stopped = []
    with spawn(RECEIVE, folders[1]) as child:
        with pytest.raises(zmodem.PeerCancelledError):
            zmodem.send(child, ("f", DATA * 99), pace=30_000, window=2048, progress=stop_it)
        assert child.wait(30) == 1
        assert b"are kept in f.zmpart" in child.stderr.read()
    assert (DATA * 99).startswith((folders[1] / "f.zmpart").read_bytes())


def test_a_folder_keeps_its_tree_and_a_message_stays_text(folders):
    flags = ["--recursive", "--compress", "lzw", "--message", "hi\x1b[2J"]
    done = transfer([*SEND, ".", *flags], [*RECEIVE, "--recursive"], *folders)
    assert (folders[1] / "source/f").read_bytes() == DATA
    assert done.errors[1].startswith("message: hi\\x1b[2J\n")


def test_ports_lists_what_the_library_finds(tmp_path):
    done = run(tmp_path, "ports")
    assert done.returncode == 0
    assert [line.split()[0] for line in done.stdout.decode().splitlines()] == list(zmodem.ports())
    assert done.stdout or done.stderr == b"no serial ports found\n"
