"""Flags, help, manual pages and the lines on standard error."""

import os
import re
import subprocess

import pytest
from harness import ROOT, noise, transfer
from rzsz.programs import FOLDER, lrzsz, ours

NAMES = ["sz", "sb", "sx", "rz", "rb", "rx"]


def alone(command, **keywords):
    return subprocess.run(
        command, stdin=subprocess.DEVNULL, capture_output=True, text=True, **keywords
    )


def flags_in_help(command):
    """Each long flag, with its short form."""
    rows = re.findall(r"^ +(-\S)?,? +(--[\w-]+)", alone(command).stdout, flags=re.MULTILINE)
    return {long: short for short, long in rows}


@pytest.mark.parametrize("name", ["sz", "rz"])
def test_every_flag_of_lrzsz_is_ours_too(name):
    theirs = flags_in_help(lrzsz(f"{name} --help"))
    assert len(theirs) > 30
    assert theirs.items() <= flags_in_help(ours(f"{name} --help")).items()


@pytest.mark.parametrize("name", ["sz", "rz"])
def test_the_manual_page_has_every_flag(name):
    page = (ROOT / f"zmodem-rzsz/man/{name}.1").read_text().replace("\\-", "-")
    assert set(re.findall(r"--\w[\w-]*", page)) == set(flags_in_help(ours(f"{name} --help")))


@pytest.mark.parametrize("name", [prefix + name for prefix in ("", "l") for name in NAMES])
def test_the_name_chooses_the_role(name):
    verb = "Sends" if "s" in name else "Receives"
    assert f"\n{verb} files" in alone(ours(f"{name} -h")).stdout
    assert alone(ours(f"{name} --version")).stdout.startswith(f"{name} (zmodem) ")


def test_under_another_name_the_first_argument_chooses(tmp_path):
    (tmp_path / "tool").symlink_to(FOLDER / "sz")
    assert "Receives files" in alone([tmp_path / "tool", "rz", "--help"]).stdout
    assert alone([tmp_path / "tool", "--help"]).returncode == 2


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("sz", "need at least one file"),
        ("sz --bogus f", "unrecognized option '--bogus'"),
        ("sz --re f", "ambiguous"),
        ("sz --quiet=1 f", "--quiet"),
        ("sz f -L", "requires an argument"),
        ("sz -L 10 f", "24 to 8192"),
        ("sz -l 9000 f", "32 to 8192"),
        ("sz -w 1k f", "a number"),
        ("rz -J", "invalid option -- 'J'"),
        ("rz -t 1", "10 to 1000"),
        ("rz -s 25:00", "HH:MM"),
        ("rz -M 0", "--min-bps-time"),
        ("rz f", "only XMODEM"),
        ("rx f g", "only one"),
    ],
)
def test_a_mistake_is_status_2_and_sends_nothing(line, words):
    run = alone(ours(line))
    assert (run.returncode, run.stdout) == (2, "")
    assert words in run.stderr
    assert alone(lrzsz(line)).returncode == 2


@pytest.mark.parametrize(
    ("line", "flag"),
    [
        ("sz --tcp-server f", "--tcp-server"),
        ("rz --tcp-client host:1", "--tcp-client"),
        ("sz --tcp f", "--tcp"),
        ("rz -S", "--timesync"),
    ],
)
def test_what_is_left_out_is_refused_by_name(line, flag):
    run = alone(ours(line))
    assert (run.returncode, run.stdout) == (2, "")
    assert f"{flag}: " in run.stderr


def lines_for_callers(text):
    """What minicom logs and the like, without the rate, the padding, or reports on the way."""
    lines = [re.sub(r"BPS:\d+", "BPS:", line).strip() for line in re.split("[\r\n]", text)]
    starts = ("Sending", "Receiving", "Bytes", "Transfer", "sz: skipped", "sz: cannot open")
    return [line for line in lines if line.startswith(starts) and "ETA" not in line]


@pytest.mark.parametrize("flags", ["", "-q", "-v", "-v -v"])
def test_the_lines_that_callers_read_are_those_of_lrzsz(flags, source, tmp_path):
    (source / "f").write_bytes(noise(5000))
    (source / "old").write_bytes(b"")
    heard = []
    for programs in ours, lrzsz:
        target = tmp_path / programs.__name__
        target.mkdir()
        (target / "old").write_bytes(b"")
        commands = programs(f"sz {flags} absent f old"), programs(f"rz {flags}")
        heard.append(
            [lines_for_callers(text) for text in transfer(*commands, source, target).errors]
        )
    assert heard[0] == heard[1]
    assert "sz: skipped: old" in heard[0][0]


def test_a_name_is_shown_and_stored_without_its_control_codes(source, target):
    (source / "a\x1b[2Jb").write_bytes(b"data")
    run = transfer(ours("sz a\x1b[2Jb"), ours("rz"), source, target)
    assert "\x1b" not in "".join(run.errors)
    assert "stored as a%1B[2Jb" in run.errors[1]
    assert os.listdir(target) == ["a%1B[2Jb"]


@pytest.mark.parametrize("variable", [{"ZMODEM_RESTRICTED": "1"}, {"SHELL": "/bin/rbash"}])
@pytest.mark.parametrize("programs", [ours, lrzsz])
def test_the_environment_can_restrict(programs, variable, source):
    (source / "f").write_bytes(b"")
    command = programs("sz ../source/f")
    run = subprocess.run(command, cwd=source, env=variable, input=b"", capture_output=True)
    assert run.returncode == 1


def test_installing_gives_every_name_a_program_and_a_page(tmp_path):
    command = [ROOT / "mk/install-rzsz", FOLDER / "sz", tmp_path / "bin", tmp_path / "man"]
    for _ in "first", "over the first":
        subprocess.run(command, check=True)
    for name in [*NAMES, *(f"l{name}" for name in NAMES)]:
        assert alone([tmp_path / "bin" / name, "--version"]).returncode == 0
        assert f"{name}" in (tmp_path / f"man/man1/{name}.1").read_text()
