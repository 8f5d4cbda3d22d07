"""Each option that lrzsz has, against the Python command, in each direction that it supports."""

import dataclasses
import json
import os
import subprocess
import zlib
from pathlib import Path

import pytest
import zmodem
from harness import ZMODEM, noise, peer, transfer
from zmodem.wire import Decoder, FrameEnd, FrameType, Header, Subpacket

DATA = noise(50_000)
OLD, NEW = 1_000_000_000, 1_100_000_000


@dataclasses.dataclass
class Bench:
    """Two folders, and our command at one end of the line."""

    source: Path
    target: Path
    trace: Path

    def put(self, folder, name, data, date=NEW):
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
        os.utime(path, (date, date))

    def ours(self, verb, flags):
        return [*ZMODEM, verb, "--json", "--trace", str(self.trace), *flags.split()]

    def run(self, sender, receiver, our_side, codes):
        run = transfer(sender, receiver, self.source, self.target)
        assert run.codes == codes, run.errors
        return json.loads(run.errors[our_side])

    def receive(self, theirs, flags="", codes=(0, 0)):
        return self.run(peer(*theirs.split(), "-q"), self.ours("receive", flags), 1, codes)

    def send(self, flags, theirs="rz", codes=(0, 0)):
        return self.run(self.ours("send", flags), peer(*theirs.split(), "-q"), 0, codes)

    def stored(self):
        files = (path for path in self.target.rglob("*") if path.is_file())
        return {str(path.relative_to(self.target)): path.read_bytes() for path in files}

    def line(self, arrow):
        lines = self.trace.read_text().splitlines()[1:]
        records = (line.split() for line in lines if not line.startswith("#"))
        return b"".join(bytes.fromhex(data) for _, way, data in records if way == arrow)

    def headers(self, arrow, kind):
        tokens = Decoder().feed(self.line(arrow))
        return [token for token in tokens if isinstance(token, Header) and token.kind == kind]

    def data(self, arrow):
        tokens = Decoder().feed(self.line(arrow))
        return [t for t in tokens if isinstance(t, Subpacket) and t.kind == FrameType.ZDATA]


@pytest.fixture
def bench(tmp_path):
    bench = Bench(tmp_path / "source", tmp_path / "target", tmp_path / "trace")
    bench.target.mkdir()
    bench.put(bench.source, "f", DATA)
    return bench


@pytest.mark.parametrize(
    "flags",
    ["-2", "-b", "-B 4096", "-B auto", "-O", "-R", "-U", "--zmodem", "-v", "-m 1 -M 60"],
)
def test_an_option_of_sz_that_changes_no_content_delivers_the_file(bench, flags):
    bench.receive(f"sz {flags} f")
    assert bench.stored() == {"f": DATA}


@pytest.mark.parametrize(
    "flags",
    ["-b", "-B 4096", "-O", "-R", "-U", "-Z", "-S", "-t 100", "-w 2048", "--o-sync", "-m 1 -M 60"],
)
def test_an_option_of_rz_that_changes_no_content_takes_the_file(bench, flags):
    bench.send("f", f"rz {flags}")
    assert bench.stored() == {"f": DATA}


def test_an_lrzsz_that_starts_late_is_waited_for(bench):
    bench.receive("sz --delay-startup 1 f")
    bench.send("f --name g", "rz --delay-startup 1")
    assert bench.stored() == {"f": DATA, "g": DATA}


@pytest.mark.parametrize(
    ("flags", "longest"),
    [("-4", 4096), ("--start-4k", 4096), ("-8", 8192), ("--start-8k", 8192), ("-l 256", 256)],
)
def test_subpackets_of_each_length_arrive_from_sz(bench, flags, longest):
    bench.receive(f"sz {flags} f")
    assert bench.stored() == {"f": DATA}
    assert max(len(subpacket.data) for subpacket in bench.data("<")) == longest


@pytest.mark.parametrize("length", [32, 256, 8192])
def test_subpackets_of_each_length_reach_rz(bench, length):
    bench.send(f"f --subpacket {length}")
    assert bench.stored() == {"f": DATA}
    assert max(len(subpacket.data) for subpacket in bench.data(">")) == length


def test_the_packet_length_of_sz_does_no_harm(bench):
    bench.receive("sz -L 128 f")
    assert bench.stored() == {"f": DATA}


@pytest.mark.parametrize(
    ("verb", "first", "second", "arrow"),
    [
        ("receive", "sz -o f", "", "<"),
        ("receive", "sz f", "--check crc16", "<"),
        ("send", "f --check crc16", "rz", ">"),
    ],
)
def test_either_end_can_choose_crc16(bench, verb, first, second, arrow):
    getattr(bench, verb)(first, second)
    assert bench.stored() == {"f": DATA}
    assert {subpacket.encoding for subpacket in bench.data(arrow)} == {"bin16"}


@pytest.mark.parametrize(
    ("verb", "first", "second", "arrow"),
    [
        ("receive", "sz -e f", "", "<"),
        ("receive", "sz f", "--escape controls", "<"),
        ("send", "f --escape controls", "rz", ">"),
        ("send", "f --escape all", "rz", ">"),
        ("send", "f", "rz -e", ">"),
    ],
)
def test_either_end_can_have_controls_escaped(bench, verb, first, second, arrow):
    getattr(bench, verb)(first, second)
    assert bench.stored() == {"f": DATA}
    sent = b"".join(subpacket.raw for subpacket in bench.data(arrow))
    assert {byte for byte in sent if byte & 0x60 == 0} == {0x18}


@pytest.mark.parametrize(
    "flags",
    [
        "--escape minimal",
        "--escape ssh",
        "--compress lzw",
        "--compress rle",
        "--sparse",
        "--half-duplex",
        "--no-adaptive",
        "--no-invite",
        "--no-extension",
        "--profile physio",
        r"--attention \x03",
        "--message hello",
    ],
)
def test_rz_takes_the_file_whatever_our_sender_would_like(bench, flags):
    bench.send(f"f {flags}")
    assert bench.stored() == {"f": DATA}


@pytest.mark.parametrize(
    "flags", ["--challenge", "--window 1024", "--half-duplex", "--profile physio", "--can-break"]
)
def test_sz_delivers_the_file_whatever_our_receiver_would_like(bench, flags):
    bench.receive("sz f", flags)
    assert bench.stored() == {"f": DATA}


def test_a_window_is_acknowledged_in_both_directions(bench):
    bench.receive("sz -w 2048 f")
    assert len(bench.headers(">", FrameType.ZACK)) >= len(DATA) // 2048
    bench.send("f --name g --window 2048")
    asked = [packet for packet in bench.data(">") if packet.end in (FrameEnd.ZCRCQ, FrameEnd.ZCRCW)]
    assert len(asked) >= len(DATA) // 2048
    assert bench.stored() == {"f": DATA, "g": DATA}


SHORT, LONG = b"short", noise(60_000, 2)
# What sz and we call it, the receiver's file and its date, and what it holds afterwards.
MANAGEMENT = [
    ("-y", "overwrite", SHORT, NEW + 9, DATA),
    ("-p", "skip", SHORT, OLD, SHORT),
    ("-+", "append", SHORT, OLD, SHORT + DATA),
    ("-n", "newer", LONG, OLD, DATA),
    ("-n", "newer", SHORT, NEW + 9, SHORT),
    ("-N", "newer_or_longer", SHORT, NEW + 9, DATA),
    ("-N", "newer_or_longer", LONG, NEW + 9, LONG),
    ("-H", "different_crc", DATA[::-1], NEW, DATA),
    ("-Y", "overwrite --only-existing", SHORT, OLD, DATA),
]
MANAGEMENT_CASES = pytest.mark.parametrize(
    ("flag", "rule", "before", "date", "after"),
    MANAGEMENT,
    ids=[f"{row[0]}-{number}" for number, row in enumerate(MANAGEMENT)],
)


@MANAGEMENT_CASES
def test_we_obey_a_management_option_of_sz_if_allowed_to(bench, flag, rule, before, date, after):
    bench.put(bench.target, "f", before, date)
    bench.receive(f"sz {flag} f", "--existing sender")
    assert bench.stored() == {"f": after}


@MANAGEMENT_CASES
def test_rz_obeys_our_management_option(bench, flag, rule, before, date, after):
    bench.put(bench.target, "f", before, date)
    bench.send(f"f --existing {rule}")
    assert bench.stored() == {"f": after}


@pytest.mark.parametrize("flag", ["-y", "-+", "-E"])
def test_by_default_sz_cannot_change_an_existing_file(bench, flag):
    bench.put(bench.target, "f", SHORT)
    bench.receive(f"sz {flag} f")
    assert bench.stored() == {"f": SHORT, "f.1": DATA}


def test_an_equal_crc_skips_the_file_from_sz(bench):
    bench.put(bench.target, "f", DATA, OLD)
    assert bench.receive("sz -H f", "--existing sender")["files"][0]["skip_reason"] == "identical"
    assert (bench.target / "f").stat().st_mtime == OLD


def test_rz_gets_the_crc_that_it_asks_for(bench):
    # It then takes the file even though the CRCs are equal, as it does from sz.
    bench.put(bench.target, "f", DATA, OLD)
    bench.send("f --existing different_crc")
    assert [header.value for header in bench.headers(">", FrameType.ZCRC)] == [zlib.crc32(DATA)]


def test_only_existing_skips_an_absent_file_in_both_directions(bench):
    assert bench.receive("sz -Y f")["files"][0]["skip_reason"] == "absent"
    assert bench.send("f --existing overwrite --only-existing")["files"][0]["outcome"] == "skipped"
    assert bench.stored() == {}


@pytest.mark.parametrize(
    ("ours", "theirs", "after"),
    [
        ("", "", {"f": SHORT}),
        ("", "-p", {"f": SHORT}),
        ("", "-y", {"f": DATA}),
        ("", "-+", {"f": SHORT + DATA}),
        ("", "-E", {"f": SHORT, "f.0": DATA}),
        ("--existing rename", "", {"f": SHORT, "f.0": DATA}),
    ],
)
def test_rz_deals_with_an_existing_file_as_it_is_told(bench, ours, theirs, after):
    bench.put(bench.target, "f", SHORT)
    report = bench.send(f"f {ours}", f"rz {theirs}")
    assert bench.stored() == after
    assert report["files"][0]["outcome"] == ("skipped" if after == {"f": SHORT} else "done")


@pytest.mark.parametrize(("theirs", "ours"), [("-r", ""), ("-r -r", ""), ("", "--resume")])
@pytest.mark.parametrize(("part", "start"), [(DATA[:20_000], 20_000), (LONG[:20_000], 0)], ids="01")
def test_we_resume_from_sz_only_onto_a_true_prefix(bench, theirs, ours, part, start):
    bench.put(bench.target, "f.zmpart", part)
    bench.receive(f"sz {theirs} f", ours)
    assert bench.stored() == {"f": DATA}
    assert bench.data("<")[0].offset == start


@pytest.mark.parametrize(("ours", "theirs"), [("--resume", ""), ("", "-r")])
def test_rz_resumes_from_us(bench, ours, theirs):
    bench.put(bench.target, "f", DATA[:20_480])
    bench.send(f"f {ours}", f"rz {theirs}")
    assert bench.stored() == {"f": DATA}
    assert bench.data(">")[0].offset == 20_480


def test_rz_does_not_resume_another_file_if_we_ask_it_to_check(bench):
    bench.put(bench.target, "f", LONG[:20_480])
    bench.send("f --resume --existing different_crc", "rz")
    assert bench.stored() == {"f": DATA}


def test_a_checked_resume_fails_where_rz_would_keep_the_end_of_a_longer_file(bench):
    bench.put(bench.target, "f", DATA + b"more")
    report = bench.send("f --resume --existing different_crc", "rz", codes=(1, 0))
    assert "longer file" in str(report["files"][0])
    assert bench.stored() == {"f": DATA + b"more"}


@pytest.mark.parametrize(
    ("theirs", "ours", "after"),
    [("-a", "", b"a\nb\n"), ("", "--text", b"a\nb\n"), ("-a", "--binary", b"a\r\nb\r\n")],
)
def test_text_from_sz_is_converted_as_asked(bench, theirs, ours, after):
    bench.put(bench.source, "f", b"a\r\nb\r\n")
    bench.receive(f"sz {theirs} f", ours)
    assert bench.stored() == {"f": after}


@pytest.mark.parametrize("theirs", ["", "-a"])
def test_rz_converts_our_text(bench, theirs):
    bench.put(bench.source, "f", b"a\r\nb\r\n")
    bench.send("f --text", f"rz {theirs}")
    assert bench.stored() == {"f": b"a\nb\n"}


@pytest.mark.parametrize(
    ("theirs", "ours", "name"),
    [
        ("-f d/g", "", "g"),
        ("-f d/g", "--recursive", "d/g"),
        ("-d e.g.txt", "--recursive", "e/g/txt"),
    ],
)
def test_folders_in_a_name_from_sz_need_recursive(bench, theirs, ours, name):
    bench.put(bench.source, theirs.split()[1], DATA)
    bench.receive(f"sz {theirs}", ours)
    assert bench.stored() == {name: DATA}


def test_a_folder_reaches_rz_with_its_tree(bench):
    bench.put(bench.source, "d/e/g", DATA)
    (bench.target / "d/e").mkdir(parents=True)
    bench.send("d --recursive")
    assert bench.stored() == {"d/e/g": DATA}


def test_sz_unlinks_a_file_that_we_have_confirmed(bench):
    bench.receive("sz -u f")
    assert (bench.stored(), os.listdir(bench.source)) == ({"f": DATA}, [])


def test_rz_keeps_our_upper_case_when_told_to(bench):
    bench.send("f --name UPPER", "rz -u")
    assert bench.stored() == {"UPPER": DATA}


def test_an_rz_that_stores_nothing_still_confirms(bench):
    assert bench.send("f", "rz -D")["files"][0]["bytes"] == len(DATA)
    assert bench.stored() == {}


def test_rz_does_not_say_how_much_room_it_has(bench):
    assert bench.send("f --free-space")["notes"] == ["free space: unknown"]


def test_rz_runs_our_command_when_it_is_allowed_to(bench):
    sender = [*ZMODEM, "send", "--command", "!echo ran > proof"]
    run = transfer(sender, peer("rz", "-q", "-C", "-U"), bench.source, bench.target)
    assert run.codes == (0, 0), run.errors
    assert bench.stored() == {"proof": b"ran\n"}


def test_a_command_from_sz_is_refused_and_never_run(bench):
    sender = peer("sz", "-q", "-c", "!echo ran > proof")
    run = transfer(sender, [*ZMODEM, "receive"], bench.source, bench.target)
    assert run.codes[0] != 0
    assert bench.stored() == {}


@pytest.mark.parametrize(("flags", "succeeds"), [(["-c"], False), (["-C", "3", "-i"], True)])
def test_a_command_from_sz_reaches_a_handler_once(flags, succeeds):
    commands = []

    def handle(event):
        commands.append(event)
        return 7

    command = peer("sz", "-q", *flags, "status")
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as sz:
        zmodem.receive(sz, commands=True, observer=handle)
    assert commands == [zmodem.Command(b"status")]
    assert (sz.returncode == 0) == succeeds


PADDED = DATA + b"\x1a" * (-len(DATA) % 128)


@pytest.mark.parametrize("theirs", ["sb", "sb -k", "sz --ymodem"])
@pytest.mark.parametrize("ours", ["ymodem", "ymodem --check sum", "ymodem_g"])
def test_a_ymodem_batch_arrives_from_sb(bench, theirs, ours):
    bench.put(bench.source, "empty", b"")
    bench.receive(f"{theirs} f empty", f"--protocol {ours}")
    assert bench.stored() == {"f": DATA, "empty": b""}
    assert (bench.target / "f").stat().st_mtime == NEW


@pytest.mark.parametrize(("ours", "theirs"), [("128", "rb"), ("1024", "rz --ymodem")])
def test_a_ymodem_batch_reaches_rb(bench, ours, theirs):
    bench.put(bench.source, "empty", b"")
    bench.send(f"f empty --protocol ymodem --subpacket {ours}", theirs)
    assert bench.stored() == {"f": DATA, "empty": b""}
    assert (bench.target / "f").stat().st_mtime == NEW


@pytest.mark.parametrize("theirs", ["sx", "sx -k", "sz -X"])
@pytest.mark.parametrize("check", ["crc16", "sum"])
def test_an_xmodem_file_arrives_from_sx_under_the_name_that_we_give(bench, theirs, check):
    bench.receive(f"{theirs} f", f"--protocol xmodem --check {check} --name image")
    assert bench.stored()["image"].rstrip(b"\x1a") == DATA


@pytest.mark.parametrize(("block", "theirs"), [(128, "rx"), (128, "rx -c"), (1024, "rz -X -c")])
def test_an_xmodem_file_reaches_rx(bench, block, theirs):
    bench.send(f"f --protocol xmodem --subpacket {block}", f"{theirs} image")
    assert bench.stored()["image"].startswith(PADDED)


def test_our_sender_falls_back_to_ymodem_for_rb(bench):
    bench.send("f --fallback", "rb")
    assert bench.stored() == {"f": DATA}


def test_our_receiver_falls_back_to_ymodem_for_sb(bench):
    bench.receive("sb f", "--fallback --start-timeout 9")
    assert bench.stored() == {"f": DATA}


def test_sz_falls_back_to_our_ymodem_receiver(bench):
    bench.receive("sz f", "--protocol ymodem")
    assert bench.stored() == {"f": DATA}
