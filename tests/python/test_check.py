"""`zmodem check`, as a user runs it."""

import os
import pty
import re
import shlex
import subprocess
import tty
from xml.etree import ElementTree

import pytest
from harness import ROOT, ZMODEM, ZRECV, ZSEND, peer

SEND, RECEIVE = [*ZMODEM, "send"], [*ZMODEM, "receive"]


def check(folder, *arguments, timeout="30"):
    command = [*ZMODEM, "check", "--timeout", timeout, *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def named(outcome, output):
    return set(re.findall(rf"^{outcome} +(\S+)", output, re.MULTILINE))


@pytest.mark.parametrize(
    ("role", "program"),
    [("receiver", ZRECV), ("sender", ZSEND), ("receiver", RECEIVE), ("sender", SEND)],
    ids=["zrecv", "zsend", "receive", "send"],
)
def test_our_programs_pass_every_check_and_nothing_is_left_behind(role, program, tmp_path):
    command = shlex.join(program) + " {files}" * (role == "sender")
    run = check(tmp_path, "--role", role, "--exec", command)
    assert run.returncode == 0, run.stdout
    assert len(named("pass", run.stdout)) >= 25
    assert run.stdout.endswith("0 failed, 0 not supported\n")
    assert os.listdir(tmp_path) == []


@pytest.mark.parametrize(("role", "program"), [("receiver", RECEIVE), ("sender", SEND)])
def test_our_command_passes_the_physio_profile(role, program, tmp_path):
    command = shlex.join([*program, "--profile", "physio"]) + " {files}" * (role == "sender")
    run = check(tmp_path, "--role", role, "--profile", "physio", "--exec", command)
    assert run.returncode == 0, run.stdout
    assert all(name.startswith("zterm") for name in named("not supported", run.stdout))
    assert "[4.2.1/2]" in run.stdout


@pytest.mark.parametrize(
    ("role", "command", "failures"),
    [
        ("receiver", "rz", {"no-xon-after-ack", "lost-subpacket"}),
        ("sender", "sz {files}", {"buffer-limit", "abort", "file-error"}),
    ],
)
def test_lrzsz_fails_the_checks_that_the_manual_lists(role, command, failures, tmp_path):
    peer(command.split()[0])
    run = check(tmp_path, "--role", role, "--exec", command, "--junit", "report.xml")
    assert (run.returncode, named("FAIL", run.stdout)) == (1, failures), run.stdout
    manual = (ROOT / "docs/testing-devices.md").read_text()
    assert all(f"`{name}`" in manual for name in failures)
    suite = ElementTree.parse(tmp_path / "report.xml").find("testsuite")
    failed = [case for case in suite if case.find("failure") is not None]
    assert {case.get("name") for case in failed} == failures
    assert (int(suite.get("failures")), int(suite.get("tests"))) == (len(failures), len(suite))
    assert all("< Z" in case.findtext("system-out") for case in failed)


def test_a_sender_of_its_own_file_is_judged_by_a_clean_transfer_of_it(tmp_path):
    (tmp_path / "own").write_bytes(b"plain text " * 500)
    only = ["--only", "re*", "--only", "escape-zdle"]
    run = check(tmp_path, "--role", "sender", "--exec", "sz own", *only)
    assert run.returncode == 0, run.stdout
    assert {"resume", "rewind"} <= named("pass", run.stdout)
    assert named("not supported", run.stdout) == {"escape-zdle"}


def test_a_receiver_that_stores_the_wrong_bytes_fails(tmp_path):
    tamper = 'import zmodem; zmodem.receive((0, 1), ".", observer=lambda event: '
    tamper += 'getattr(event, "stored_as", None) and event.stored_as.write_bytes(b"x") and None)'
    command = shlex.join([ZMODEM[0], "-c", tamper])
    run = check(tmp_path, "--role", "receiver", "--exec", command, "--only", "crc16")
    assert "the stored file differs" in run.stdout


def test_it_stops_at_once_if_the_first_handshake_gets_no_answer(tmp_path):
    command = r"printf '\033[2Jlogin: '; printf 'oh\033no' >&2; cat >/dev/null"
    run = check(tmp_path, "--role", "receiver", "--exec", command, timeout="1")
    assert (run.returncode, named("FAIL", run.stdout)) == (1, {"start"})
    assert run.stdout.endswith("0 passed, 1 failed, 0 not supported\n")
    assert "\x1b" not in run.stdout


def test_it_stops_once_the_program_no_longer_starts(tmp_path):
    command = f"mkdir once && exec {ZRECV[0]}"
    run = check(tmp_path, "--role", "receiver", "--exec", command, timeout="1")
    assert "two checks in a row" in run.stdout
    assert run.stdout.endswith("1 passed, 2 failed, 0 not supported\n")


@pytest.mark.parametrize(
    ("role", "start"), [("receiver", ZRECV[0]), ("receiver", "rz"), ("sender", f"{ZSEND[0]} own")]
)
def test_a_device_on_a_port_is_started_by_typing_at_its_shell(role, start, tmp_path):
    (tmp_path / "own").write_bytes(bytes(range(256)) * 20)
    device, port = pty.openpty()
    # Or the port would echo the shell's greeting back to it, until the checker has opened it.
    tty.setraw(port)
    # The shell needs a terminal of its own, for its line editing; `cat` is the cable.
    console, shell_side = pty.openpty()
    ends = [(shell_side, shell_side), (device, console), (console, device)]
    children = [
        subprocess.Popen(command, cwd=tmp_path, stdin=stdin, stdout=stdout, stderr=stdout)
        for command, (stdin, stdout) in zip((["sh", "-i"], ["cat"], ["cat"]), ends)
    ]
    try:
        names = {"hex-parity", "crc32", "rewind", "end"}
        only = [f"--only={name}" for name in names]
        run = check(tmp_path, "--role", role, "--port", os.ttyname(port), "--start", start, *only)
    finally:
        for child in children:
            child.kill()
            child.wait()
        for descriptor in (device, port, console, shell_side):
            os.close(descriptor)
    assert named("pass", run.stdout) == {"start", *names}, run.stdout


def test_checks_that_wait_out_timeouts_are_listed_as_slow(tmp_path):
    listing = check(tmp_path, "--role", "receiver", "--list").stdout
    assert re.search(r"^timeout-data .*\(slow\)$", listing, re.MULTILINE)


@pytest.mark.parametrize(
    "arguments",
    [
        [],
        ["--port", "p"],
        ["--exec", "rz", "--port", "p", "--start", "rz"],
        ["--exec", "rz", "--only", "x"],
    ],
)
def test_wrong_usage_exits_2(arguments, tmp_path):
    assert check(tmp_path, "--role", "receiver", *arguments).returncode == 2
