"""What a far end cannot make rz do, and what a failure leaves."""

import os
import re

import pytest
from harness import in_thread, noise, transfer
from rzsz.programs import lrzsz, ours

DATA = noise(300_000)


@pytest.fixture(autouse=True)
def _file(source):
    (source / "f").write_bytes(DATA)


def within(kib, command):
    return ["bash", "-c", f'ulimit -f {kib}; exec "$@"', "-", *command]


@pytest.mark.parametrize("sender", [ours, lrzsz])
@pytest.mark.parametrize("flag", ["-c", "-i"])
def test_a_command_is_never_run_and_the_sender_is_told(sender, flag, source, target):
    run = transfer(sender(f"sz {flag} 'touch ran'"), ours("rz -C -U"), source, target)
    assert not os.listdir(target)
    assert run.codes[0] != 0 or sender is lrzsz


def test_sz_sends_a_command_to_a_receiver_that_runs_them(source, target):
    run = transfer(ours("sz -c 'touch ran'"), lrzsz("rz -C -U"), source, target)
    assert (run.codes, os.listdir(target)) == ((0, 0), ["ran"])


def test_an_absolute_name_stays_inside_the_folder(source, target):
    run = transfer(lrzsz(f"sz -y -f {source}/f"), ours("rz -U"), source, target)
    assert run.codes == (0, 0)
    assert (target / source.relative_to("/") / "f").read_bytes() == DATA


def test_set_id_bits_are_dropped(source, target):
    (source / "f").chmod(0o6700)
    transfer(lrzsz("sz f"), ours("rz"), source, target)
    assert (target / "f").stat().st_mode & 0o7777 == 0o700


@pytest.mark.parametrize("sender", [ours, lrzsz])
def test_a_failure_keeps_the_old_file_and_a_part_that_resumes(sender, source, target):
    (target / "f").write_bytes(b"old")
    run = transfer(sender("sz -u f"), within(128, ours("rz -y")), source, target)
    assert run.codes[0] != 0 and run.codes[1] == 128
    assert re.search("File too large.*kept in f.zmpart", run.errors[1], flags=re.DOTALL)
    assert (target / "f").read_bytes() == b"old"

    assert (target / "f.zmpart").read_bytes() == DATA[: 128 << 10]
    run = transfer(sender("sz -r f"), ours("rz"), source, target)
    assert (run.codes, os.listdir(target)) == ((0, 0), ["f"])
    assert (target / "f").read_bytes() == DATA


def test_a_resume_extends_in_place_what_lrzsz_left(source, target):
    transfer(lrzsz("sz f"), within(128, lrzsz("rz -U")), source, target)
    left = (target / "f").stat()
    assert 0 < left.st_size < len(DATA)
    assert transfer(lrzsz("sz -r f"), ours("rz"), source, target).codes == (0, 0)
    assert (target / "f").read_bytes() == DATA
    assert (target / "f").stat().st_ino == left.st_ino


@pytest.mark.parametrize("sender", [ours, lrzsz])
def test_ymodem_cannot_skip_so_an_existing_file_fails_both_ends(sender, source, target):
    (target / "f").write_bytes(b"old")
    assert transfer(sender("sb -u f"), ours("rb"), source, target).codes == (128, 128)
    assert (target / "f").read_bytes() == b"old"
    assert (source / "f").exists()


def test_rx_writes_into_a_pipe_and_through_a_link_that_the_user_names(source, target):
    (source / "f").write_bytes(DATA[:1024])
    os.mkfifo(target / "pipe")
    (target / "link").symlink_to("pipe")
    read = in_thread((target / "pipe").read_bytes)
    assert transfer(ours("sx f"), ours("rx -c link"), source, target).codes == (0, 0)
    assert read.result() == DATA[:1024]
    assert sorted(os.listdir(target)) == ["link", "pipe"]


def test_rx_tells_the_user_and_the_sender_at_once_that_it_cannot_store(source, target):
    run = transfer(ours("sx f"), ours("rx absent/f"), source, target)
    assert run.codes == (128, 128)
    assert "cancelled" in run.errors[0]
    assert "absent: No such file" in run.errors[1]


def test_sx_gives_each_file_a_session(source, target):
    for name in "a", "b":
        (source / name).write_bytes(name.encode() * 128)
    twice = ["sh", "-c", '"$0" -c a && "$0" -c b', *ours("rx")]
    assert transfer(ours("sx a b"), twice, source, target).codes == (0, 0)
    assert [(target / name).read_bytes() for name in "ab"] == [b"a" * 128, b"b" * 128]
