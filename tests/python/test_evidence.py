"""What a result says is known, and the decisions that led to it."""

import io
import json
import logging
import pydoc
import re

import pytest
import zmodem
from harness import ZMODEM, noise, transfer
from zmodem._traces.explain import explain

DATA = noise(50_000)


def exchange(sender, receiver, damage_at=None):
    """Runs both on a clock of their own, and returns each one's last file."""
    now, count = 0, 0
    while not (sender.result and receiver.result):
        now += 0.01
        output = bytearray(sender.take_output(now=now))
        if damage_at and count <= damage_at < count + len(output):
            output[damage_at - count] ^= 0x55
        count += len(output)
        receiver.feed(output, now)
        sender.feed(receiver.take_output(now=now), now)
    return sender.result.files[-1], receiver.result.files[-1]


@pytest.mark.parametrize("extension", [True, False])
def test_a_file_is_verified_only_with_the_extension(extension):
    files = exchange(zmodem.Sender(("f", DATA), extension=extension), zmodem.Receiver())
    assert [(file.outcome, file.verified) for file in files] == [("done", extension)] * 2


@pytest.mark.parametrize(
    ("part", "known"),
    [(DATA[:9000], (9000, None)), (DATA[1:9000], (0, "differs")), (None, (0, "no_part"))],
    ids=["its start", "another file", "none"],
)
def test_a_result_says_where_it_resumed_or_why_not(tmp_path, part, known):
    if part:
        (tmp_path / "f.zmpart").write_bytes(part)
    _, file = exchange(zmodem.Sender(("f", DATA)), zmodem.Receiver(tmp_path, resume=True))
    assert (file.resumed_at, file.not_resumed) == known


def test_a_result_says_that_line_ends_were_converted():
    _, file = exchange(zmodem.Sender(("f", b"a\r\nb\r\n"), text=True), zmodem.Receiver())
    assert (file.data, file.converted) == (b"a\nb\n", True)


def test_strict_makes_a_skip_a_failure(tmp_path):
    (tmp_path / "f").touch()
    sender = zmodem.Sender(("f", DATA), strict=True)
    file, _ = exchange(sender, zmodem.Receiver(tmp_path, existing="skip"))
    assert (file.outcome, type(sender.result.error)) == ("failed", zmodem.SkippedError)


def test_the_command_has_the_same_names(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "f").write_bytes(DATA)
    (tmp_path / "in/f.zmpart").write_bytes(DATA[:9000])
    send, receive = [*ZMODEM, "send", "f", "--no-deflate"], [*ZMODEM, "receive", "--json"]
    done = transfer(
        send, [*receive, "--resume", "--no-sync", "--strict"], tmp_path, tmp_path / "in"
    )
    assert done.errors[0] == "f: done, 50000 bytes, resumed at 9000\n"
    [file] = json.loads(done.errors[1])["files"]
    known = {"verified": True, "resumed_at": 9000, "not_resumed": None, "converted": False}
    assert known.items() <= file.items()


def test_the_command_reads_padding_in_hex(tmp_path):
    (tmp_path / "f").write_bytes(b"x")
    send = [*ZMODEM, "send", "f", "--padding", "0xff", "--fixed-blocks", "--subpacket", "1024"]
    receive = [*ZMODEM, "receive", "--name", "g"]
    transfer(*([*end, "--protocol", "xmodem"] for end in (send, receive)), tmp_path, tmp_path)
    assert (tmp_path / "g").read_bytes() == b"x" + b"\xff" * 1023


def test_a_decision_is_in_the_log_and_in_its_place_in_the_trace(caplog):
    trace = io.StringIO()
    with caplog.at_level(logging.DEBUG, "zmodem.decisions"):
        sender = zmodem.Sender(("f", DATA), trace=trace)
        exchange(sender, zmodem.Receiver(), damage_at=20_000)
    logged = [record.getMessage() for record in caplog.records if record.name == "zmodem.decisions"]
    recorded = re.findall(r"^# \d+\.\d{6} ! (.*)", trace.getvalue(), re.MULTILINE)
    assert recorded and set(recorded) <= set(logged)
    lines = "\n".join(explain(io.BytesIO(trace.getvalue().encode())))
    assert re.search(r"(\d+\.\d+) < ZGOT .*\n(.*\n)*? +\1 ! \w", lines)


def test_the_core_is_not_asked_for_decisions_that_nobody_takes():
    assert zmodem.Receiver()._recorder.listener() is None
    assert zmodem.Receiver(trace=io.StringIO())._recorder.listener()


@pytest.mark.parametrize(
    "subjects", [[zmodem.Options], [zmodem.send, zmodem.receive]], ids=["Options", "functions"]
)
def test_help_says_what_every_option_does(subjects):
    text = "".join(pydoc.plain(pydoc.render_doc(subject)) for subject in subjects)
    for name in zmodem.Options.__annotations__:
        assert re.search(rf"^[ |]+{name}\b.*\n[ |]+[A-Z].{{10,}}\.$", text, re.MULTILINE), name
