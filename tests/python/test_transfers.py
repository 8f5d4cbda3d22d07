"""`send` and `receive`: files, results, options and errors."""

import asyncio
import errno
import gzip
import io
import logging
import os
import pickle
import subprocess

import pytest
import zmodem
from harness import contents, in_thread, noise, peer

DATA = noise(100_000)


@pytest.fixture
def exchange(line):
    def run(files, sending=None, **receiving):
        sent = in_thread(zmodem.send, line[0], files, **(sending or {}))
        received = zmodem.receive(line[1], **receiving)
        return sent.result(), received

    return run


def test_paths_open_files_bytes_and_streams_all_arrive(exchange, tmp_path):
    path = tmp_path / "path"
    path.write_bytes(DATA)
    os.utime(path, (0, 1234567))
    with gzip.open(tmp_path / "packed", "wb") as packed:
        packed.write(DATA)
    with open(path, "rb") as opened, gzip.open(tmp_path / "packed") as unpacked:
        opened.seek(10)
        files = [
            path,
            opened,
            ("bytes", DATA),
            (b"view", memoryview(DATA)),
            ("memory", io.BytesIO(DATA)),
            ("unpacked", unpacked),
            ("chunks", (DATA[at : at + 70_000] for at in (0, len(DATA), 70_000))),
            (zmodem.FileInfo(b"dated", modified=99, mode=0o600), DATA),
        ]
        sent, received = exchange(files)
    assert [file.data for file in received.files] == [DATA, DATA[10:], *[DATA] * 6]
    assert [file.outcome for file in sent.files] == ["done"] * 8
    infos = [file.info for file in received.files]
    assert [info.modified for info in infos] == [1234567] * 2 + [None] * 5 + [99]
    assert [info.size for info in infos[5:7]] == [len(DATA), None]


@pytest.mark.parametrize("wrap", [lambda f: f, lambda f: [f], lambda f: (f,), lambda f: iter([f])])
def test_one_file_needs_no_list(exchange, wrap):
    assert contents(exchange(wrap(("f", DATA)))[1]) == {"f": DATA}


def test_a_pipe_that_pauses_is_sent_as_it_comes(exchange):
    reader, writer = os.pipe()
    os.write(writer, b"first ")

    class Line(io.StringIO):
        def write(self, record):
            if b"first".hex() in record:
                os.write(writer, b"second")
                os.close(writer)

    with open(reader, "rb") as pipe:
        assert contents(exchange(("f", pipe), {"trace": Line()})[1]) == {"f": b"first second"}


def test_a_directory_gets_the_files_and_the_result_says_where(exchange, tmp_path):
    (tmp_path / "f").write_bytes(b"old")
    _, received = exchange([("f", DATA), ("../g", b"")], directory=tmp_path)
    assert [file.stored_as for file in received.files] == [tmp_path / "f.1", tmp_path / "g"]
    assert [(tmp_path / name).read_bytes() for name in ("f", "f.1")] == [b"old", DATA]


def test_progress_starts_at_zero_and_ends_whole_for_each_file(exchange):
    seen = []
    exchange([("a", DATA[:300]), ("b", DATA), ("c", b"")], {"progress": seen.append})
    for number, (name, size) in enumerate([("a", 300), ("b", len(DATA)), ("c", 0)], 1):
        own = [progress for progress in seen if progress.name == name]
        assert (own[0].confirmed, own[-1].confirmed, own[-1].size) == (0, size, size)
        assert {(progress.file_number, progress.batch_files) for progress in own} == {(number, 3)}
    assert seen[-1].batch_confirmed == seen[-1].batch_size == len(DATA) + 300


def test_an_observer_skips_an_offer(exchange):
    def choose(event):
        return "skip" if isinstance(event, zmodem.Offer) and event.name == "b" else None

    sent, received = exchange([(name, DATA) for name in "abc"], observer=choose)
    assert contents(received) == {"a": DATA, "b": None, "c": DATA}
    assert [file.skip_reason for file in sent.files] == [None, "peer", None]


def test_a_skip_that_comes_too_late_does_not_strike_the_next_file(exchange):
    def skip_when_finished(event):
        return "skip" if isinstance(event, zmodem.Finished) else None

    _, received = exchange([(name, b"x") for name in "abc"], {"observer": skip_when_finished})
    assert contents(received) == dict.fromkeys("abc", b"x")


@pytest.mark.parametrize("encoding", ["utf-8", "gbk", "shift_jis"])
def test_names_cross_in_the_callers_encoding(exchange, tmp_path, encoding):
    # In Shift-JIS, the second byte of this character is a backslash.
    path = tmp_path / "表.txt"
    path.write_bytes(DATA)
    (tmp_path / "in").mkdir()
    _, received = exchange(
        path, {"encoding": encoding}, directory=tmp_path / "in", encoding=encoding
    )
    assert received.files[0].info.name == path.name.encode(encoding)
    assert received.files[0].name == path.name
    assert (tmp_path / "in" / path.name).read_bytes() == DATA


def test_a_name_in_another_encoding_loses_no_byte(exchange):
    assert exchange((b"caf\xe9", b""))[1].files[0].name == "caf%E9"


def test_xmodem_takes_the_name_that_the_caller_gives(exchange):
    options = {"protocol": "xmodem"}
    _, received = exchange(("ignored", DATA[:256]), options, name="image", **options)
    assert contents(received) == {"image": DATA[:256]}


@pytest.mark.parametrize(
    ("compress", "data"), [("lzw", b"a line\n" * 9000), ("rle", bytes(63_000))], ids=["lzw", "rle"]
)
def test_compression_shortens_the_line(exchange, compress, data):
    trace = io.StringIO()
    assert contents(exchange(("f", data), {"compress": compress, "trace": trace})[1]) == {"f": data}
    assert len(trace.getvalue()) < len(data) // 2


def test_holes_are_left_out_when_both_ends_ask(exchange):
    data, trace = b"a" + bytes(1 << 20) + b"z", io.StringIO()
    _, received = exchange(("f", data), {"sparse": True, "trace": trace}, sparse=True)
    assert contents(received) == {"f": data}
    assert len(trace.getvalue()) < len(data) // 2


def test_free_space_and_a_challenge_come_before_the_files(exchange):
    events, trace = [], io.StringIO()
    sending = {"free_space": True, "observer": events.append}
    exchange(("f", b"x"), sending, max_bytes=5000, challenge=True, trace=trace)
    assert events[0] == zmodem.FreeSpace(5000)
    assert b"\x18B0e".hex() in trace.getvalue()


def test_a_failure_carries_the_result_so_far(line):
    sent = in_thread(zmodem.send, line[0], [("a", b"x"), ("b", iter([DATA]))])
    with pytest.raises(zmodem.LimitError) as raised:
        zmodem.receive(line[1], max_bytes=1000)
    assert [(file.outcome, file.data) for file in raised.value.result.files] == [
        ("done", b"x"),
        ("failed", None),
    ]
    assert isinstance(sent.exception(), zmodem.ZmodemError)
    copy = pickle.loads(pickle.dumps(raised.value))
    assert (type(copy), copy.kind, len(copy.result.files)) == (zmodem.LimitError, "limit", 2)


def test_memory_holds_256_mib_unless_told_otherwise(line):
    in_thread(zmodem.send, line[0], (zmodem.FileInfo(b"f", size=(256 << 20) + 1), iter([b"x"])))
    with pytest.raises(zmodem.LimitError):
        zmodem.receive(line[1])


def assert_nothing_was_sent(line):
    line[0].close()
    assert line[1].recv(1) == b""


def test_a_missing_file_or_directory_fails_before_any_byte(line, tmp_path):
    for transfer in (zmodem.send, zmodem.receive):
        with pytest.raises(zmodem.FileError, match="absent") as raised:
            transfer(line[0], tmp_path / "absent")
        assert (raised.value.os_error, raised.value.result.files) == (errno.ENOENT, ())
    assert_nothing_was_sent(line)


@pytest.mark.parametrize(
    ("files", "options", "error", "reason"),
    [
        ([("a", b"")], {"text": True, "resume": True}, ValueError, "cannot resume"),
        ([("a", b""), ("b", b"")], {"protocol": "xmodem"}, ValueError, "XMODEM"),
        ([("a", b"")], {"escape": "most"}, ValueError, "escape.*standard, minimal"),
        ([("a", b"")], {"timeout": -1}, ValueError, "timeout"),
        ([("a", b"")], {"window": -1}, ValueError, "window: -1 is out of range"),
        ([("a", b"")], {"encoding": "klingon"}, ValueError, "klingon"),
        ([("a", b"")], {"windw": 1}, TypeError, "windw"),
        ([("a", b"")], {"resume": "yes"}, TypeError, "resume"),
        ([("a", b"")], {"progress": 1}, TypeError, "callable"),
        ([("", b"")], {}, ValueError, "empty"),
        ([("a", "text")], {}, TypeError, "bytes"),
        ([io.BytesIO()], {}, ValueError, "no name"),
        (b"data", {}, TypeError, "need a name"),
        ([("a", b"")], {"progress": asyncio.sleep}, TypeError, "never awaited"),
        ([7], {}, TypeError, "a file is"),
        (7, {}, TypeError, "a file is"),
        ({"a": b""}, {}, TypeError, "items"),
    ],
)
def test_a_mistake_is_refused_before_any_byte_with_its_reason(line, files, options, error, reason):
    with pytest.raises(error, match=reason):
        zmodem.send(line[0], files, **options)
    assert_nothing_was_sent(line)


@pytest.mark.parametrize(
    ("make", "error", "reason"),
    [
        (lambda: zmodem.FileInfo("a"), TypeError, "name is bytes"),
        (lambda: zmodem.FileInfo(b"a", modified=1.5), TypeError, "modified is an int"),
        (lambda: zmodem.FileInfo(b"a", size=-1), ValueError, "size cannot be negative"),
        (lambda: zmodem.Receiver(max_bytes=0), ValueError, "max_bytes must be more"),
        (lambda: zmodem.Receiver(name="a"), ValueError, "XMODEM"),
    ],
)
def test_a_field_that_cannot_work_is_named(make, error, reason):
    with pytest.raises(error, match=reason):
        make()


@pytest.mark.parametrize(
    ("command", "protocol", "own"), [("sz", "zmodem", b"rz\r"), ("sb", "ymodem", b"")]
)
def test_console_text_before_the_transfer_is_kept(tmp_path, command, protocol, own):
    (tmp_path / "f").write_bytes(b"data")
    script = f"printf '** boot ** ok\\n'; exec {peer(command)[0]} -q f"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(script, shell=True, cwd=tmp_path, **pipes) as device:
        result = zmodem.receive(device, protocol=protocol)
    assert (result.preamble, result.files[0].data) == (b"** boot ** ok\n" + own, b"data")


def test_a_path_can_go_under_another_name(exchange, tmp_path):
    (tmp_path / "local").write_bytes(DATA)
    os.utime(tmp_path / "local", (5, 5))
    [file] = exchange(("remote", tmp_path / "local"))[1].files
    assert (file.name, file.data, file.info.modified) == ("remote", DATA, 5)


def test_a_misspelt_reply_is_an_error():
    sender = zmodem.Sender(("a", b""), observer=lambda event: "cancle")
    sender.feed(zmodem.Receiver().take_output())
    with pytest.raises(ValueError, match="cancle"):
        sender.take_output()


def test_text_from_a_peer_that_never_starts_is_kept_once():
    receiver = zmodem.Receiver()
    receiver.feed(b"sz: not found\n")
    receiver.disconnect()
    assert receiver.result.preamble + receiver.result.leftover == b"sz: not found\n"


def test_silence_and_a_closed_line_are_different_errors(line):
    with pytest.raises(zmodem.NoAnswerError):
        zmodem.send(line[0], ("f", DATA), timeout=0.2)
    line[1].close()
    with pytest.raises(zmodem.ClosedError):
        zmodem.send(line[0], ("f", DATA))


def test_a_file_that_cannot_be_read_fails_with_the_systems_error(line):
    def failing():
        yield b"x"
        raise OSError(errno.EIO, "gone")

    received = in_thread(zmodem.receive, line[1])
    with pytest.raises(zmodem.FileError) as raised:
        zmodem.send(line[0], ("f", failing()))
    assert raised.value.os_error == errno.EIO
    assert isinstance(received.exception(), zmodem.ZmodemError)


def test_diagnostics_go_through_logging_with_a_peers_text_made_safe(exchange, caplog, capfd):
    with caplog.at_level(logging.DEBUG, "zmodem"):
        exchange(("%s\x1b[2J", b"x"))
    assert "%s\\x1b[2J: done" in caplog.text
    assert "< ZRPOS offset=0" in caplog.text
    assert all("\x1b" not in message for message in caplog.messages)
    assert capfd.readouterr() == ("", "")
