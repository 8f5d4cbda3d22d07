"""A recorded stream is taken whole, and no stream makes memory grow without bound."""

import io
import json
import subprocess
import tracemalloc

import pytest
import zmodem
from harness import ZMODEM, contents, noise
from zmodem._command.report import Notes
from zmodem._traces.explain import explain
from zmodem.wire import FrameEnd, FrameType, Header, Subpacket

FILES = {"a": b"abc", "empty": b"", "b": noise(300_000)}


def offer(name, size):
    info = zmodem.FileInfo(name, size).encode()
    return Header(FrameType.ZFILE, 0, "bin32").encode() + Subpacket(info, encoding="bin32").encode()


def recording(files):
    stream = b""
    for name, data in files.items():
        stream += offer(name.encode(), len(data)) + Header(FrameType.ZDATA, 0, "bin32").encode()
        for at in range(0, len(data), 1024):
            stream += Subpacket(data[at : at + 1024], FrameEnd.ZCRCG, "bin32").encode()
        stream += Subpacket(b"", FrameEnd.ZCRCE, "bin32").encode()
        stream += Header(FrameType.ZEOF, len(data)).encode()
    return stream + Header(FrameType.ZFIN).encode() + b"OO"


def test_the_command_takes_a_recorded_stream(tmp_path):
    command = [*ZMODEM, "receive", "--json"]
    done = subprocess.run(command, cwd=tmp_path, input=recording(FILES), capture_output=True)
    assert json.loads(done.stderr)["error"] is None
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == FILES


def skip_a(event):
    return "skip" if isinstance(event, zmodem.Offer) and event.name == "a" else None


def test_an_observer_answers_each_offer_of_a_recorded_stream_before_its_data(tmp_path):
    (tmp_path / "in").write_bytes(recording(FILES))
    with open(tmp_path / "in", "rb") as reader, open(tmp_path / "out", "wb") as writer:
        assert contents(zmodem.receive((reader, writer), observer=skip_a)) == {**FILES, "a": None}


def test_that_holds_in_a_loop_of_ones_own_wherever_the_stream_is_split():
    stream = recording({"a": b"1", "b": b"2"}) + b"prompt"
    for split in range(len(stream)):
        receiver = zmodem.Receiver(observer=skip_a)
        receiver.feed(stream[:split])
        receiver.feed(stream[split:])
        receiver.disconnect()
        assert contents(receiver.result) == {"a": None, "b": b"2"}


def test_only_so_many_refused_offers_are_listed_and_every_stored_file(tmp_path, monkeypatch):
    monkeypatch.setattr("zmodem._sessions.journal.ReceiversJournal._ROOM", 100_000)
    seen = []

    def refuse(event):
        seen.append(type(event))
        return "skip" if isinstance(event, zmodem.Offer) and event.name != "last" else None

    receiver = zmodem.Receiver(tmp_path, observer=refuse)
    for number in range(200):
        receiver.feed(offer(b"%900d" % number, 1))
        receiver.take_output()
    receiver.feed(recording({"last": b"x"}))
    receiver.disconnect()
    *listed, last = receiver.result.files
    assert 30 < len(listed) < 50
    assert len(listed) + receiver.result.unlisted == 200
    assert (last.outcome, seen.count(zmodem.Finished)) == ("done", 201)


def test_the_command_keeps_only_the_first_messages_and_counts_the_rest():
    notes = Notes()
    for _ in range(1000):
        notes.add(zmodem.Message(b"\x80" * 1024))
    *kept, last = notes.lines()
    assert 0 < len("".join(kept)) < 300_000
    assert last == f"{1000 - len(kept)} more messages are left out"


@pytest.mark.parametrize(
    "capture",
    [
        lambda: b"zmodem-trace 1\n" + b"0.1 < 41\n" * 6000,
        lambda: b"zmodem-trace 1\n0.1 < " + b"41" * 3_000_000 + b"\n",
        lambda: b"zmodem-trace 1\n# " + b"x" * 3_000_000 + b"\n0.1 < 41\n",
        lambda: b"console text " * 300_000,
    ],
    ids=["many reads", "one long read", "a long comment", "a raw capture"],
)
def test_a_trace_is_explained_in_little_memory(capture):
    file = io.BytesIO(capture())
    tracemalloc.start()
    try:
        *lines, summary = explain(file)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert lines and all(" text " in line for line in lines)
    assert (summary, peak < 1_000_000) == ("0 headers, 0 damaged", True)
