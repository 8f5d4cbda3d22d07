"""`zmodem.testing`."""

import contextlib
import time

import pytest
import zmodem
from harness import contents, in_thread, noise, peer, spawn
from zmodem.testing import FakeDevice, FaultyLine

DATA = noise(60_000)


class Recording(zmodem.Link):
    def __init__(self):
        self.written = b""

    def read(self, size, timeout):
        time.sleep(timeout)
        return b""

    def write(self, data, timeout):
        self.written += data
        return len(data)


def through(piece=4096, data=DATA, **faults):
    far = Recording()
    with FaultyLine(far, **faults) as faulty:
        while data:
            data = data[faulty.write(data[:piece], 1) :]
    return far.written


def test_a_seed_repeats_its_faults_however_the_bytes_are_split():
    faults = {"flips": 0.001, "drops": 0.001}
    assert through(seed=1, **faults) == through(piece=77, seed=1, **faults)
    assert through(seed=1, **faults) != through(seed=2, **faults)
    assert through() == DATA


def test_flips_and_drops_come_at_about_their_rates():
    flipped = [a ^ b for a, b in zip(DATA, through(flips=0.01)) if a != b]
    assert 500 < len(flipped) < 700
    assert all(bin(bits).count("1") == 1 for bits in flipped)
    assert 500 < len(DATA) - len(through(drops=0.01)) < 700


def test_a_line_is_no_faster_than_its_rate_and_its_delay():
    began = time.monotonic()
    with FaultyLine(FakeDevice(prompt=bytes(1000)), rate=5000, delay=0.1) as faulty:
        faulty.write(b"\r", 1)
        answer = b""
        while len(answer) < 1000:
            answer += faulty.read(1000, 1)
    assert time.monotonic() - began >= 0.1 + 1000 / 5000 + 0.1


def test_a_transfer_to_rz_recovers_on_a_noisy_line(tmp_path):
    with spawn(peer("rz", "-q"), tmp_path) as rz:
        result = zmodem.send(FaultyLine(rz, seed=3, rate=1e6, flips=1e-4), ("f", DATA))
    assert (tmp_path / "f").read_bytes() == DATA
    assert result.files[0].retries > 0


def test_a_cut_keeps_a_part_that_a_resume_completes(line, tmp_path):
    sent = in_thread(zmodem.send, line[0], ("f", DATA))
    with pytest.raises(zmodem.ClosedError) as raised:
        zmodem.receive(FaultyLine(line[1], cut_at=30_000), tmp_path)
    part = raised.value.result.files[0]
    assert 0 < part.bytes < 30_000
    assert part.stored_as.read_bytes() == DATA[: part.bytes]
    line[1].close()
    sent.exception()

    device, seen = FakeDevice({"f": DATA}), []
    device.write(b"sz f\r")
    zmodem.receive(device, tmp_path, resume=True, progress=seen.append)
    assert ((tmp_path / "f").read_bytes(), seen[0].start) == (DATA, part.bytes)


@pytest.mark.parametrize("faults", [{"rate": 0}, {"delay": -1}, {"flips": 1}, {"cut_at": -1}])
def test_impossible_faults_are_refused(faults):
    with pytest.raises(ValueError, match=r"must|chance"):
        FaultyLine(Recording(), **faults)


@pytest.mark.parametrize("wrap", [lambda port: port, lambda port: FaultyLine(port, delay=0.01)])
def test_a_fake_device_holds_a_dialogue_with_transfers_in_it(wrap):
    def prompted(result):
        return result.leftover + device.read(2 - len(result.leftover))

    with FakeDevice({"log": DATA}, commands={"version": "1.2"}) as device:
        device.timeout = 30
        device.write(b"version\r\n")
        assert device.read_until(b"> ") == b"1.2\r\n> "
        assert prompted(zmodem.send(wrap(device), ("image", DATA[::-1]))) == b"> "
        device.write(b"sz log image\r")
        result = zmodem.receive(wrap(device))
        assert prompted(result) == b"> "
    assert contents(result) == device.files == {"log": DATA, "image": DATA[::-1]}
    assert device.history == ["version", "rz", "sz log image"]


def test_a_fake_device_can_fail_as_a_real_one_does():
    device = FakeDevice(options={"max_bytes": 10})
    device.write(b"sz absent\r")
    assert b"no such file" in device.read_until(b"> ")
    with contextlib.suppress(zmodem.PeerFileError, zmodem.PeerCancelledError):
        zmodem.send(device, ("image", DATA))
        pytest.fail("the device took more than its limit")
    assert device.files == {}
