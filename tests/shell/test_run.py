"""`Shell.run`."""

import os
import subprocess

import pexpect
import pytest
import zmodem
from boards import BARE, COMMON, Tapped
from harness import noise, peer
from zmodem import CommandResult, Shell


def test_run_gives_just_the_output_and_the_status_in_each_shell(board):
    shell = Shell(board(COMMON).link)
    for command, status, output in [
        ("echo one; echo two >&2; (exit 7)", 7, "one\ntwo\n"),
        ("printf 'no end'", 0, "no end"),
        ("", 0, ""),
        ("printf '\\n\\nboard# \\n'  # a comment", 0, "\n\nboard# \n"),
        ("printf 'a\\r\\nb\\rc\\t\\036\\037é\\377'", 0, "a\nb\rc\t\x1e\x1fé\ufffd"),
        ("echo 'it'\\''s' \"!x\" '\t\\c%s' | cat >/dev/null; echo \"$?\"", 0, "0\n"),
        ("cat <<END\n$((6 * 7))\nEND", 0, "42\n"),
        ("cat; read line", 1, ""),
        (f"echo {'x' * 6000}", 0, "x" * 6000 + "\n"),
    ]:
        assert shell.run(command) == CommandResult(status, output)


def test_a_command_runs_in_the_shell_itself_in_each_shell(board):
    shell = Shell(board(BARE).link)
    shell.run("cd /; count=5; set -- first; greet() { echo hello; }")
    assert shell.run("echo $PWD $count $1; greet").output == "/ 5 first\nhello\n"


def test_a_mistake_in_a_command_is_only_a_status_in_each_shell(board):
    shell = Shell(board(BARE).link, timeout=20)
    assert shell.run("absent").status == 127
    for mistake in [
        "echo 'open",
        "if",
        "echo ${nothing?}",
        "echo $((1 / 0))",
        ". /absent",
        "cd /a/b",
    ]:
        done = shell.run(mistake)
        assert done.status and done.output, mistake


def test_the_users_options_and_aliases_do_no_harm_in_each_shell(board):
    made = board()
    shell = Shell(made.link)
    shell.run("alias mv='mv -i' rm=false sha256sum=false; IFS=:; CDPATH=/; umask 777; set -Cefu")
    shell.put(b"old", "f")
    shell.put(b"new", "f")
    assert shell.get("f").data == b"new"
    assert shell.run('echo "$IFS"; umask').output == ":\n0777\n"
    assert made.files() == {"f": b"new"}


def test_set_x_shows_only_the_command_in_each_shell(board):
    shell = Shell(board(COMMON).link)
    shell.run("set -x")
    assert shell.run("echo hello").output.lstrip("+") == " echo hello\nhello\n"


def test_a_timeout_interrupts_the_command_in_each_shell(board):
    made = board(COMMON)
    shell = Shell(made.link)
    with pytest.raises(zmodem.TimedOutError, match='after "begun"') as raised:
        shell.run("echo begun; sleep 100; echo >late", timeout=0.5)
    assert raised.value.result.preamble == b"begun\n"
    assert shell.run("echo next") == CommandResult(0, "next\n")
    assert made.files() == {}
    made.type(b"echo $((6 * 7))\n", until=b"42\r\n")


def test_a_timeout_interrupts_a_request_for_a_password(board):
    made = board(BARE)
    made.add_tool("su", "printf 'Password: '; read word </dev/tty; echo >took")
    shell = Shell(made.link)
    with pytest.raises(zmodem.TimedOutError, match="Password"):
        shell.run("su", timeout=0.3)
    assert shell.run("echo next").output == "next\n"
    assert made.files() == {}


def test_a_timeout_stops_a_flood(board):
    shell = Shell(board(BARE).link)
    with pytest.raises(zmodem.TimedOutError):
        shell.run("while :; do echo flood; done", timeout=0.2)
    assert shell.run("echo next").output == "next\n"


def test_the_end_of_the_shell_is_an_error_of_the_line(board):
    with pytest.raises((zmodem.ClosedError, zmodem.LinkError)):
        Shell(Tapped(board(BARE))).run("exit")


def test_a_shell_on_pipes_is_enough(tmp_path):
    streams = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(peer("dash"), cwd=tmp_path, **streams) as child:
        shell = Shell(child)
        assert shell.put(noise(5000), "f").method == "rz"
        assert shell.run("wc -c <f; if").status == 2
        assert shell.run("wc -c <f") == CommandResult(0, "5000\n")
        assert shell.get("f").data == noise(5000)


def test_a_pexpect_child_goes_on_afterwards(tmp_path):
    env = {"PATH": os.environ["PATH"], "PS1": "ready> "}
    child = pexpect.spawn(*peer("dash"), cwd=tmp_path, env=env, encoding="utf-8")
    child.expect("ready> ")
    shell = Shell(child)
    shell.put(noise(5000), "f")
    assert shell.get("f").data == noise(5000)
    child.sendline("wc -c f")
    child.expect("5000 f")
    child.close(force=True)


@pytest.mark.parametrize(
    ("call", "error"),
    [
        (lambda shell: shell.run(b"ls"), TypeError),
        (lambda shell: shell.run("a\0b"), ValueError),
        (lambda shell: shell.run("ls", timeout=0), ValueError),
        (lambda shell: shell.put(b"", "/tmp/"), ValueError),
        (lambda shell: shell.put(b"", "a\0b"), ValueError),
        (lambda shell: shell.put(b"", "f", mode=-1), ValueError),
        (lambda shell: shell.put(b"", "f", progress=1), TypeError),
        (lambda shell: shell.put("/absent", "f"), zmodem.FileError),
        (lambda shell: shell.put("/", "f"), zmodem.FileError),
        (lambda shell: shell.get(""), ValueError),
        (lambda shell: shell.get("f", max_bytes=0), ValueError),
        (lambda shell: shell.get("f", "/absent/f"), zmodem.FileError),
        (lambda shell: shell.get("f", "/dev/null"), zmodem.FileError),
    ],
)
def test_a_mistake_is_refused_before_the_link_is_touched(call, error):
    with pytest.raises(error):
        call(Shell(zmodem.Link()))
