"""One table of cases, run by lrzsz, by our programs, and by one of each."""

import dataclasses
import os
from typing import NamedTuple, Optional

import pytest
from harness import in_thread, noise
from rzsz.programs import lrzsz, ours, over_pipes

THEN = 1_500_000_000
NEW, OLD, BIG = b"new data", b"old", noise(50_000) + bytes(range(256))
TEXT = b"one\r\ntwo\r\n"


class File(NamedTuple):
    data: bytes
    modified: int = THEN
    mode: int = 0o644


@dataclasses.dataclass
class Result:
    """The receiver's folder, both exit statuses, and what has left the sender's folder."""

    files: dict
    codes: tuple = (0, 0)
    removed: tuple = ()


@dataclasses.dataclass
class Case:
    commands: str
    expected: Result
    has: dict = dataclasses.field(default_factory=dict)
    sends: dict = dataclasses.field(default_factory=lambda: {"f": NEW})
    # What lrzsz does, where we differ on purpose. docs/rzsz.md lists each.
    lrzsz: Optional[Result] = None


def padded(data, block=128):
    return data + b"\x1a" * (-len(data) % block)


def moves(commands, data=BIG, name="f", to="f"):
    return Case(commands, Result({to: data}), sends={name: data})


def existing(commands, files, old=OLD, modified=THEN - 100):
    return Case(commands, Result(files), has={"f": File(old, modified)})


def resumes(commands, old):
    return Case(commands, Result({"f": BIG}), has={"f": old}, sends={"f": BIG})


KEPT, REPLACED = {"f": OLD}, {"f": NEW}
APPENDED, RENAMED = {"f": OLD + NEW}, {"f": OLD, "f.0": NEW}

CASES = [
    # As terminal programs call them.
    moves("sz -vv -b f | rz -vv -b -E"),
    moves("sz -vv f | rz -vv -E"),
    moves("sz -v -e f | rz -v -e"),
    moves("sz --escape --binary --bufsize 4096 f | rz --escape --binary --bufsize 4096 --rename"),
    moves("sz --zmodem --binary --restricted --try-8k f | rz --zmodem --binary --restricted"),
    # The forms of flags, and those that only tune.
    moves("sz f -qebL256 | rz -bqe"),
    moves("sz --esc --packetlen=64 --win 2048 f | rz --over --o-sync -w 4096"),
    moves("sz -o -4 -2 -B auto -C 3 -O f | rz -O -u -U -C -B auto"),
    moves("sz --start-8k --start-4k --delay-startup 0 -k f | rz -c -t 900 -s +900"),
    moves("sz -l 1024 -m 1 -M 100 f | rz -m 1 -M 100"),
    moves("sz -- -y | rz", name="-y", to="-y"),
    moves("sz f | rz", b""),
    # Names.
    moves("sz d/f | rz", NEW, "d/f"),
    moves("sz -f d/f | rz", NEW, "d/f", "d/f"),
    moves("sz -f d/f | rz --junk-path", NEW, "d/f"),
    moves("sz -d a.b.c | rz", NEW, "a.b.c", "a/b/c"),
    moves("sz -d a.abcdefghi | rz", NEW, "a.abcdefghi", "a/abcdefgh.i"),
    moves("sz UPPER.TXT | rz", NEW, "UPPER.TXT", "UPPER.TXT"),
    moves("sz .hidden | rz", NEW, ".hidden", ".hidden"),
    moves("sz .hidden | rz -R -U", NEW, ".hidden", ".hidden"),
    # Existing files: the sender's wish, the receiver's rule, and which wins.
    existing("sz f | rz", KEPT),
    existing("sz -y f | rz", REPLACED),
    existing("sz -Y f | rz", REPLACED),
    existing("sz -+ f | rz", APPENDED),
    existing("sz -E f | rz", RENAMED),
    existing("sz -p f | rz", KEPT),
    existing("sz -y -p f | rz", KEPT),
    existing("sz -n f | rz", REPLACED),
    existing("sz -n f | rz", KEPT, modified=THEN + 100),
    existing("sz -N f | rz", REPLACED, modified=THEN + 100),
    existing("sz -H f | rz", REPLACED),
    existing("sz f | rz -y", REPLACED),
    existing("sz f | rz -+", APPENDED),
    existing("sz f | rz -E", RENAMED),
    existing("sz f | rz --newer", REPLACED),
    existing("sz -y f | rz -p", KEPT),
    existing("sz -y f | rz -E", RENAMED),
    existing("sz -y f | rz -+", APPENDED),
    existing("sz -p f | rz -y", REPLACED),
    existing("sz -+ f | rz -y", APPENDED),
    existing("sz f | rz -y -p", REPLACED),
    existing("sz f | rz -+ -y", APPENDED),
    existing("sz f | rz -E -p", KEPT),
    existing("sz -E f | rz -R", RENAMED),
    Case("sz -Y f | rz", Result({})),
    Case(
        "sz f.txt | rz -E",
        Result({"f.txt": OLD, "f.txt.0": OLD, "f.txt.1": NEW}),
        has={"f.txt": OLD, "f.txt.0": OLD},
        sends={"f.txt": NEW},
    ),
    # Resume, of a file that lrzsz left under its final name.
    resumes("sz -r f | rz", BIG[:20_000]),
    resumes("sz f | rz -r", BIG[:20_000]),
    resumes("sz -r f | rz -vv -b -E", BIG[:20_000]),
    resumes("sz -r f | rz", BIG),
    resumes("sz -r -r f | rz", noise(20_000, seed=2)),
    existing("sz -r -b f | rz", KEPT),
    # Text. A file from a Unix is left alone.
    moves("sz f | rz -a", TEXT),
    moves("sz -a f | rz -b", TEXT),
    Case("sx f | rx -a g", Result({"g": b"one\ntwo\n"}), sends={"f": TEXT}),
    Case("sx -a f | rx g", Result({"g": padded(TEXT)}), sends={"f": b"one\ntwo\n"}),
    # Other ends for a file.
    Case("sz -u f | rz", Result(REPLACED, removed=("f",))),
    existing("sz -u f | rz", KEPT),
    Case("sz f | rz -D", Result({})),
    # Exit statuses.
    Case("sz absent f | rz", Result(REPLACED, (1, 0))),
    Case("sz absent | rz", Result({}, (128, 128))),
    Case("sz -R ../source/f | rz", Result({}, (1, 128))),
    # XMODEM and YMODEM.
    moves("sb f | rb"),
    moves("sz --ymodem -k f | rz --ymodem"),
    moves("sz f | rb", NEW),
    existing("sb f | rb -E", RENAMED),
    Case("sx f | rx g", Result({"g": padded(NEW)})),
    Case("sz -X -k f | rz -X -c g", Result({"g": BIG[:3072]}), sends={"f": BIG[:3072]}),
    existing("sx f | rx f", {"f": padded(NEW)}),
    # Where we differ.
    Case(
        "sz -r f | rz",
        Result({"f": BIG}),
        has={"f": noise(2048, seed=2)},
        sends={"f": BIG},
        lrzsz=Result({"f": noise(2048, seed=2) + BIG[2048:]}),
    ),
    *(
        Case(commands, Result({"f": BIG}), has={"f": BIG}, lrzsz=Result({"f": NEW + BIG[8:]}))
        for commands in ("sz -r f | rz", "sz f | rz -r")
    ),
    Case("sz -r f | rz -p", Result(KEPT), has=KEPT, lrzsz=Result(REPLACED)),
    Case("sz -n f | rz", Result(KEPT), has=KEPT, lrzsz=Result(REPLACED)),
    Case(
        "sz -a f | rz", Result({"f": b"one\ntwo\n"}), sends={"f": TEXT}, lrzsz=Result({"f": TEXT})
    ),
    Case("sz . f | rz", Result(REPLACED, (1, 0)), lrzsz=Result(REPLACED)),
    Case(
        "sz a/f b/f | rz -y",
        Result({"f": OLD, "f.0": NEW}),
        sends={"a/f": OLD, "b/f": NEW},
        lrzsz=Result(REPLACED),
    ),
    Case("sz -f ../source/f | rz", Result({"source/f": NEW}), lrzsz=Result({})),
    Case(
        "sx f | rx -E f",
        Result({"f": OLD, "f.0": padded(NEW)}),
        has=KEPT,
        lrzsz=Result({"f": padded(NEW)}),
    ),
]


def fill(folder, files):
    folder.mkdir(parents=True)
    for name, file in files.items():
        data, modified, mode = file if isinstance(file, File) else File(file)
        path = folder / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(data)
        path.chmod(mode)
        os.utime(path, (modified, modified))


def run(case, sender, receiver, folder):
    source, target = folder / "source", folder / "target"
    fill(source, case.sends)
    fill(target, case.has)
    sending, receiving = case.commands.split(" | ")
    codes = over_pipes(sender(sending), receiver(receiving), source, target)
    paths = [path for path in target.rglob("*") if path.is_file()]
    files = {str(path.relative_to(target)): path.read_bytes() for path in paths}
    return Result(files, codes, tuple(name for name in case.sends if not (source / name).exists()))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.commands)
def test_both_do_the_same(case, tmp_path):
    expected = {(ours, ours): case.expected, (lrzsz, lrzsz): case.lrzsz or case.expected}
    if not case.lrzsz:
        expected |= {(ours, lrzsz): case.expected, (lrzsz, ours): case.expected}
    names = {pair: "-to-".join(end.__name__ for end in pair) for pair in expected}
    runs = {pair: in_thread(run, case, *pair, tmp_path / names[pair]) for pair in expected}
    for pair, result in expected.items():
        assert runs[pair].result() == result, names[pair]


@pytest.mark.parametrize("sender", [ours, lrzsz])
@pytest.mark.parametrize("receiver", [ours, lrzsz])
def test_a_file_keeps_its_date_and_mode(sender, receiver, tmp_path):
    case = Case("sz f | rz", Result(REPLACED), sends={"f": File(NEW, THEN, 0o700)})
    assert run(case, sender, receiver, tmp_path) == case.expected
    stat = (tmp_path / "target/f").stat()
    assert (stat.st_mtime, stat.st_mode & 0o7777) == (THEN, 0o700)


def test_lrzsz_keeps_what_it_has_when_our_sz_resumes(tmp_path):
    mark = bytes(2048)
    result = run(resumes("sz -r f | rz", mark), ours, lrzsz, tmp_path)
    assert result == Result({"f": mark + BIG[2048:]})


@pytest.mark.parametrize("receiver", [ours, lrzsz])
@pytest.mark.parametrize("commands", ["sz .f | rz -R", "sz -y f | rz -R", "sz f | rz -R -y"])
def test_restricted_mode_refuses_hidden_names_and_changes(commands, receiver, tmp_path):
    case = Case(commands, Result(KEPT), has=KEPT, sends={"f": NEW, ".f": NEW})
    result = run(case, lrzsz, receiver, tmp_path)
    assert (result.files, result.codes[1]) == (KEPT, 127)
