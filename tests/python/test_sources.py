"""A source that fails, stops or changes is never taken for a whole file."""

import contextlib
import errno
import os
import time
from pathlib import Path

import pytest
import zmodem
from harness import ZMODEM, contents, in_thread, noise, spawn

DATA = noise(600_000)


def outcomes(session):
    return [file.outcome for file in session.result.files]


def ends(line, files, **options):
    """A sender, a receiver, and a function that runs both and gives what the sender raised."""
    sender, receiver = zmodem.Sender(files, **options), zmodem.Receiver()

    def run():
        received = in_thread(receiver.run, line[1])
        raised = in_thread(sender.run, line[0]).exception()
        received.exception()
        return raised

    return sender, receiver, run


@pytest.mark.parametrize("size", [0, 5000, 1 << 16])
@pytest.mark.parametrize(
    "raised", [RuntimeError(), KeyboardInterrupt(), OSError(errno.EIO, "")], ids=repr
)
def test_a_generator_that_raises_fails_its_file_at_both_ends(line, size, raised):
    def chunks():
        yield DATA[:size]
        raise raised

    sender, receiver, run = ends(line, ("f", chunks()))
    seen = run()
    assert isinstance(seen, zmodem.FileError) if isinstance(raised, OSError) else seen is raised
    assert outcomes(sender) == ["failed"]
    assert "done" not in outcomes(receiver)


def test_a_generator_that_cancels_and_returns_fails_its_file_at_both_ends(line):
    def chunks():
        yield DATA[:5000]
        sender.cancel()

    sender, receiver, run = ends(line, ("f", chunks()))
    assert isinstance(run(), zmodem.CancelledError)
    assert outcomes(sender) == outcomes(receiver) == ["failed"]


def test_a_loop_that_goes_on_after_a_generators_exception_gets_a_cancel():
    def chunks():
        yield DATA[:5000]
        raise LookupError

    sender, receiver, now = zmodem.Sender(("f", chunks())), zmodem.Receiver(), 0
    while not (sender.result and receiver.result):
        now += 0.01
        with contextlib.suppress(LookupError):
            receiver.feed(sender.take_output(now=now), now)
        sender.feed(receiver.take_output(now=now), now)
    assert (sender.result.error.kind, outcomes(receiver)) == ("cancelled", ["failed"])


def once_under_way(action):
    """Options that have `action` done when part of the file has been read."""
    pending = [action]
    return {"window": 4096, "progress": lambda at: at.confirmed and pending and pending.pop()()}


def test_a_path_under_another_name_is_one_version_though_it_is_replaced(line, tmp_path):
    path, other = tmp_path / "path", tmp_path / "other"
    path.write_bytes(DATA)
    other.write_bytes(DATA[::-1])
    _, receiver, run = ends(line, ("f", path), **once_under_way(lambda: other.replace(path)))
    assert (run(), contents(receiver.result)) == (None, {"f": DATA})


@pytest.mark.parametrize("size", [100, len(DATA), len(DATA) + 100])
def test_an_open_file_that_is_rewritten_fails(line, tmp_path, size):
    path = tmp_path / "f"
    path.write_bytes(DATA)
    os.utime(path, (5, 5))
    with open(path, "rb") as file:
        _, receiver, run = ends(line, file, **once_under_way(lambda: path.write_bytes(bytes(size))))
        assert isinstance(run(), zmodem.FileError)
    assert outcomes(receiver) == ["failed"]


def test_a_path_from_before_1970_goes_under_another_name(line, tmp_path):
    path = tmp_path / "old"
    path.write_bytes(b"x")
    os.utime(path, (-1000, -1000))
    with open(path, "rb") as opened:
        _, receiver, run = ends(line, [("f", path), opened])
        assert (run(), contents(receiver.result)) == (None, {"f": b"x", "old": b"x"})


@pytest.mark.parametrize("path", ["/proc/version", "/sys/devices/system/cpu/online"])
def test_an_open_file_whose_size_says_nothing_is_sent_to_its_end(line, path):
    with open(path, "rb") as file:
        _, receiver, run = ends(line, ("f", file))
        assert (run(), contents(receiver.result)) == (None, {"f": Path(path).read_bytes()})


@pytest.mark.parametrize("naming", [[], ["--name", "f"]], ids=["own name", "another name"])
def test_the_timeout_ends_the_wait_for_a_fifo_with_no_writer(tmp_path, naming):
    os.mkfifo(tmp_path / "fifo")
    with spawn([*ZMODEM, "send", "fifo", "--timeout", "0.3", *naming], tmp_path) as child:
        with pytest.raises(zmodem.ZmodemError):
            zmodem.receive(child)
        assert child.wait(60) == 1
        assert b"nothing opened it for writing" in child.stderr.read()


@pytest.mark.parametrize("data", [b"", b"late"])
def test_a_fifos_writer_may_come_late_and_pause_for_longer_than_the_timeout(line, tmp_path, data):
    def write():
        with open(tmp_path / "fifo", "wb") as fifo:
            time.sleep(0.5 * bool(data))
            fifo.write(data)

    os.mkfifo(tmp_path / "fifo")
    in_thread(write)
    sender, receiver, run = ends(line, [])
    # Only the FIFO's own patience is short, since a loaded machine may keep the peer waiting.
    sender._patience = 0.3 if data else 60
    sender.add(tmp_path / "fifo")
    assert (run(), contents(receiver.result)) == (None, {"fifo": data})
