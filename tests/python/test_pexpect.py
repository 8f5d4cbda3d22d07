"""pexpect's children as links, with what `expect` has in its buffer."""

import contextlib
import shlex
import sys

import pexpect
import pytest
import zmodem
from harness import contents, in_thread, noise, peer
from pexpect.fdpexpect import fdspawn
from pexpect.popen_spawn import PopenSpawn
from pexpect.socket_pexpect import SocketSpawn

DATA = noise(100_000)


@pytest.mark.parametrize("encoding", [None, "utf-8"])
def test_a_child_goes_on_with_expect_after_sz_and_after_rz(tmp_path, encoding):
    (tmp_path / "f").write_bytes(DATA)
    sz, rz = shlex.join(peer("sz", "-q", "f")), shlex.join(peer("rz", "-q"))
    script = f"echo ready steady; read go; {sz}; echo sent; read go; {rz}; echo stored $?"
    spawned = pexpect.spawn("sh", ["-c", script], cwd=tmp_path, encoding=encoding, timeout=60)
    with contextlib.closing(spawned) as child:
        child.expect("ready")
        child.sendline()
        result = zmodem.receive(child)
        assert contents(result) == {"f": DATA}
        assert result.preamble.startswith(b" steady")
        child.expect("sent")
        child.sendline()
        zmodem.send(child, ("g", DATA), invite=False)
        child.expect("stored 0")
    assert (tmp_path / "g").read_bytes() == DATA


def device(link):
    """Sends a file, with a prompt in the same write as its last bytes."""
    sender = zmodem.Sender(("f", DATA))
    link.settimeout(0.01)
    while not sender.result:
        with contextlib.suppress(OSError):
            sender.feed(link.recv(4096))
        output = sender.take_output(1 << 14)
        output += sender.take_output(1 << 14)
        link.settimeout(None)
        link.sendall(output + "pr\xf6mpt> ".encode() * bool(sender.result))
        link.settimeout(0.01)


@pytest.mark.parametrize("encoding", [None, "utf-8"])
@pytest.mark.parametrize("kind", [fdspawn, SocketSpawn])
def test_a_prompt_that_came_with_the_last_bytes_is_back_in_the_buffer(line, kind, encoding):
    child = kind(line[0], encoding=encoding, timeout=60)
    in_thread(device, line[1])
    result = zmodem.receive(child)
    assert (contents(result), result.leftover) == ({"f": DATA}, b"")
    child.expect("> ")
    assert child.before in ("pr\xf6mpt", "pr\xf6mpt".encode())


def test_input_that_a_timeout_left_unmatched_is_not_lost(line):
    child = fdspawn(line[0], timeout=0.05)
    line[1].sendall(b"a long line of console text\n")
    assert child.expect_exact(["$ ", pexpect.TIMEOUT]) == 1
    in_thread(device, line[1])
    assert zmodem.receive(child).preamble.startswith(b"a long line")


def test_the_buffer_survives_a_transfer_that_cannot_start(line, tmp_path):
    child = fdspawn(line[0], timeout=60)
    line[1].sendall(b"one two")
    child.expect("one")
    with pytest.raises(zmodem.FileError):
        zmodem.receive(child, trace=tmp_path / "absent/trace")
    child.expect(" two", timeout=0)


def test_a_child_on_pipes_is_a_link_unless_it_carries_text(tmp_path):
    (tmp_path / "f").write_bytes(DATA)
    child = PopenSpawn(
        ["sh", "-c", f"{shlex.join(peer('sz', '-q', 'f'))}; echo sent"], cwd=tmp_path
    )
    assert contents(zmodem.receive(child)) == {"f": DATA}
    child.expect("sent")
    assert child.wait() == 0
    child = PopenSpawn([sys.executable, "-c", ""], encoding="utf-8")
    with pytest.raises(TypeError, match="PopenSpawn"):
        zmodem.receive(child)
    child.wait()
