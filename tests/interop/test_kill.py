"""Either process dies without warning, at a point that a seed chooses."""

import contextlib
import os
import random
import subprocess

import pytest
from harness import ZMODEM, ZRECV, ZSEND, noise, peer, transfer

FILES = {"first": noise(700_000, 1), "second": noise(900_000, 2)}


def run_until_killed(sender, source, target, victim, point):
    """Relays `point` bytes from the sender, kills one end, and lets the other notice."""
    back_read, back_write = os.pipe()
    quiet = {"stderr": subprocess.DEVNULL, "bufsize": 0}
    with (
        subprocess.Popen(sender, cwd=source, stdin=back_read, stdout=-1, **quiet) as sending,
        subprocess.Popen(ZRECV, cwd=target, stdin=-1, stdout=back_write, **quiet) as receiving,
    ):
        os.close(back_read)
        os.close(back_write)
        while point:
            data = sending.stdout.read(min(point, 1 << 16))
            assert data, "the transfer ended early"
            point -= receiving.stdin.write(data)
        (sending if victim == "sender" else receiving).kill()
        for pipe in receiving.stdin, sending.stdout:
            with contextlib.suppress(BrokenPipeError):
                pipe.close()
    assert receiving.returncode != 0


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("victim", ["sender", "receiver"])
@pytest.mark.parametrize("program", ["zsend", "sz"])
def test_a_kill_leaves_no_wrong_file_and_a_resume_completes_it(tmp_path, program, victim, seed):
    source, target = tmp_path / "source", tmp_path / "target"
    source.mkdir()
    target.mkdir()
    for name, data in FILES.items():
        (source / name).write_bytes(data)
    sender = [*(ZSEND if program == "zsend" else peer("sz")), *FILES]
    point = random.Random(f"{program} {victim} {seed}").randrange(1_600_000)

    run_until_killed(sender, source, target, victim, point)
    for path in target.iterdir():
        whole, data = FILES[path.stem], path.read_bytes()
        assert data == (whole[: len(data)] if path.suffix == ".zmpart" else whole)

    run = transfer(sender, [*ZMODEM, "receive", "--resume"], source, target)
    assert run.codes == (0, 0), run.errors
    assert {path.name: path.read_bytes() for path in target.iterdir()} == FILES
