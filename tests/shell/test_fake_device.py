"""`FakeDevice`, beside a real shell with the real `rz`."""

import contextlib

import pytest
import zmodem
from boards import Board
from harness import noise
from zmodem import CommandResult, CopyResult, Shell
from zmodem.testing import FakeDevice, FaultyLine

DATA = noise(20_000)


@pytest.fixture(params=["real", "fake", "fake with echo"])
def either(request, tmp_path):
    """A link to a device that has the file `old`, and a function that gives its files."""
    if request.param == "real":
        with Board(tmp_path) as board:
            (board.home / "old").write_bytes(b"old")
            yield board.link, board.files
    else:
        device = FakeDevice({"old": b"old"}, echo="echo" in request.param)
        yield device, lambda: device.files


def test_shell_meets_the_same(either):
    link, files = either
    shell = Shell(link)
    assert shell.put(DATA, "it's new") == CopyResult("rz", True, len(DATA))
    assert shell.get("it's new") == CopyResult("sz", True, len(DATA), DATA)
    assert shell.put(b"new\n", "./old").verified
    assert shell.run("cat old") == CommandResult(0, "new\n")
    assert shell.run('rm "it\'s new"') == CommandResult(0, "")
    assert [shell.run(command).status for command in ("false", "absent", "cat absent")] == [
        1,
        127,
        1,
    ]
    with pytest.raises(zmodem.PeerFileError, match="No such file"):
        shell.get("absent")
    assert files() == {"old": b"new\n"}


@pytest.mark.parametrize(
    ("existing", "expected"),
    [
        (None, {"old": b"old"}),
        ("overwrite", {"old": b"new"}),
        ("append", {"old": b"oldnew"}),
    ],
)
def test_rz_treats_an_existing_file_the_same(either, existing, expected):
    link, files = either
    Shell(link).run("true")
    file = zmodem.send(link, ("old", b"new"), existing=existing).files[0]
    assert file.outcome == ("done" if existing else "skipped")
    assert Shell(link).run("true").status == 0
    assert files() == expected


def test_commands_have_answers_and_a_history():
    device = FakeDevice(commands={"uname -r": "6.1", "selftest": lambda: (3, "no fan")})
    shell = Shell(device)
    shell.put(DATA, "/tmp/image")
    assert shell.run("uname -r") == CommandResult(0, "6.1\n")
    assert shell.run("selftest") == CommandResult(3, "no fan\n")
    assert device.history == ["uname -r", "selftest"]
    assert device.files == {"/tmp/image": DATA}


def test_shell_tells_the_truth_where_rz_alone_does_not():
    device = FakeDevice({"f": b"old"}, capacity=1000, read_only=["/usr"])
    shell = Shell(device)
    with pytest.raises(zmodem.PeerFileError, match="No space left"):
        shell.put(DATA, "f")
    with pytest.raises(zmodem.PeerFileError, match="Read-only"):
        shell.put(b"", "/usr/bin/f")
    assert device.files == {"f": b"old"}
    assert zmodem.send(device, ("g", DATA)).files[0].outcome == "done"
    assert device.files["g"] == DATA[:997]
    assert zmodem.send(FakeDevice(read_only=["."]), ("g", DATA)).files[0].outcome == "skipped"


def test_what_is_typed_while_rz_exits_is_lost():
    device = FakeDevice()
    device.write(b"rz\r")
    sender = zmodem.Sender(("f", b"data"), invite=False)
    while not sender.result:
        sender.feed(device.read(device.in_waiting))
        output = sender.take_output()
        device.write(output + b"sync\r" * output.endswith(b"OO"))
    assert device.read_until(b"> ") == b"> "
    device.write(b"true\r")
    assert device.history == ["rz", "true"]


def test_shell_works_after_a_cancel_and_on_a_noisy_line():
    def stop(progress):
        raise KeyboardInterrupt

    device = FakeDevice()
    with FaultyLine(device, seed=2, rate=1e6, flips=2e-4) as line:
        shell = Shell(line)
        with contextlib.suppress(KeyboardInterrupt):
            shell.put(DATA, "cancelled", progress=stop)
        shell.put(DATA, "f")
        assert shell.get("f").data == DATA
    assert device.files == {"f": DATA}
