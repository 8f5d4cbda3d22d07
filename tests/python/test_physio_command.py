"""`zmodem receive --profile physio` as the host of a device."""

import json
import subprocess

import pytest
import zmodem
from harness import ZMODEM, noise, spawn

RECORD = b"\r\n\x81\x02" + noise(5000) + b"\r\n\x1a"
HOST = [*ZMODEM, "receive", "--profile", "physio", "--json"]


@pytest.mark.parametrize("messages", [[], [b"hello", b"serial 12\x1b[2J", b"ready"]], ids=len)
def test_it_grants_zterm_hears_the_messages_and_stores_the_files(tmp_path, messages):
    (tmp_path / "in").mkdir()
    events = []
    device = zmodem.Zterm("sender", observer=events.append)
    for message in messages:
        device.send_message(message)
    with spawn([*HOST, "in", "--trace", "trace"], tmp_path) as host:
        device.run(host)
        zmodem.Sender([("0001000A", RECORD), ("0001000B", b"")], follow=device).run(host)
        report = json.loads(host.stderr.read())
        assert host.wait() == 0
    assert events == [zmodem.ZtermEntered(), *[zmodem.ZtermDelivered()] * len(messages)]
    assert report["notes"] == [f"message: {zmodem.printable(text)}" for text in messages]
    assert [file["outcome"] for file in report["files"]] == ["done"] * 2
    assert (tmp_path / "in/0001000A").read_bytes() == RECORD
    frames = subprocess.check_output([*ZMODEM, "trace", tmp_path / "trace"], text=True)
    assert (frames.count("< ZCOMMAND"), frames.count("> ZCOMPL")) == (1, 1)
    assert "< ZEOF" in frames
    assert frames.endswith(" 0 damaged\n")


def test_it_serves_a_sender_that_goes_straight_to_its_files(tmp_path):
    with spawn(HOST, tmp_path) as host:
        zmodem.send(host, ("f", RECORD), profile="physio")
        assert host.wait(60) == 0
    assert (tmp_path / "f").read_bytes() == RECORD


def test_a_device_that_leaves_within_zterm_is_a_failure(tmp_path):
    device = zmodem.Zterm("sender", observer=lambda event: "cancel")
    with spawn(HOST, tmp_path) as host:
        with pytest.raises(zmodem.CancelledError):
            device.run(host)
        assert json.loads(host.stderr.read())["error"]["kind"] == "peer_cancelled"
        assert host.wait() == 1
