"""zsend, zrecv and the other examples, as programs."""

import os
import pty
import re
import signal
import subprocess
import termios

import pytest
from c.building import INCLUDE, SMALL, STATIC, STRICT, check_transfer, run
from harness import ROOT, ZRECV, ZSEND, peer

VALGRIND = ["-q", "--leak-check=full", "--error-exitcode=99"]


def test_zsend_is_clean_under_valgrind(folders):
    check_transfer([*peer("valgrind", *VALGRIND), *ZSEND, "data"], peer("rz"), folders)


def test_zrecv_is_clean_under_valgrind(folders):
    check_transfer(peer("sz", "data"), [*peer("valgrind", *VALGRIND), *ZRECV], folders)


def test_misuse_is_clean_under_valgrind_which_sees_inside_the_library(tmp_path):
    run("cc", "-g", INCLUDE, ROOT / "tests/c/cases_misuse.c", *STATIC, cwd=tmp_path)
    run(*peer("valgrind", *VALGRIND), "./a.out", cwd=tmp_path)


def test_the_short_example_fits_in_30_lines():
    assert len((ROOT / "examples/c/send.c").read_text().splitlines()) <= 30


def test_the_cpp_example_receives_from_sz(tmp_path, folders):
    source, program = ROOT / "examples/cpp/receive.cpp", tmp_path / "receive"
    strict = [*STRICT, "-Wshadow", "-Wconversion"]
    run("c++", "-std=c++17", *strict, INCLUDE, source, *STATIC, "-o", program)
    assert "received data" in check_transfer(peer("sz", "data"), [program], folders).errors[1]


@pytest.mark.parametrize(
    ("command", "status", "complaint"),
    [
        (ZSEND, 2, "usage"),
        ([*ZSEND, "missing"], 1, "missing: No such file"),
        ([*ZRECV, "missing"], 1, "missing: No such file"),
        ([*ZRECV, "old"], 1, "old: Not a directory"),
        ([*ZSEND, "old"], 1, "the line closed"),
        (ZRECV, 1, "the line closed"),
    ],
)
def test_a_failure_has_one_clear_line_and_touches_no_file(tmp_path, command, status, complaint):
    (tmp_path / "old").write_text("old")
    done = subprocess.run(command, cwd=tmp_path, input=b"", capture_output=True)
    (line,) = done.stderr.decode().splitlines()
    assert (done.returncode, complaint in line) == (status, True), line
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"old": "old"}


def test_zrecv_refuses_an_unwritable_directory_before_any_byte(tmp_path):
    tmp_path.chmod(0o555)
    # Root may write anywhere, unless it gives up that right.
    limited = peer("setpriv", "--bounding-set=-dac_override") if os.geteuid() == 0 else []
    done = subprocess.run([*limited, *ZRECV, tmp_path], input=b"", capture_output=True)
    assert (done.returncode, done.stdout) == (1, b"")
    assert b"Permission denied" in done.stderr


def test_a_broken_pipe_is_an_error_and_not_a_signal():
    unread, output = os.pipe()
    os.close(unread)
    with subprocess.Popen(
        ZRECV, stdin=subprocess.PIPE, stdout=output, stderr=subprocess.PIPE
    ) as child:
        os.close(output)
        assert b"the line closed" in child.stderr.read()
    assert child.returncode == 1


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("command", [ZRECV, [*ZSEND, __file__]], ids=["zrecv", "zsend"])
def test_a_signal_cancels_the_peer_and_restores_the_terminal(tmp_path, command, number):
    near, far = pty.openpty()
    modes = termios.tcgetattr(far)
    child = subprocess.Popen(command, cwd=tmp_path, stdin=far, stdout=far, stderr=subprocess.PIPE)
    with child, open(near, "rb", buffering=0) as line, open(far, "rb"):
        sent = line.read(4096)
        assert not termios.tcgetattr(far)[3] & (termios.ICANON | termios.ECHO)
        child.send_signal(number)
        while b"\x18" * 5 not in sent:
            sent += line.read(4096)
        assert b"cancelled" in child.stderr.read()
        assert (child.wait(), termios.tcgetattr(far), os.get_blocking(far)) == (1, modes, True)


def test_the_small_build_links_only_what_is_called_and_no_libc(tmp_path):
    source = """#include <zmodem/zmodem.h>
        int start(void) { return zmodem_receive(0, 0, 0, 0); }"""
    flags = ["-nostdlib", "-static", "-Wl,--gc-sections,-e,start,--unresolved-symbols=ignore-all"]
    run("cc", INCLUDE, *flags, "-xc", "-", "-xnone", SMALL, input=source, cwd=tmp_path)
    symbols = run("nm", "-C", tmp_path / "a.out")
    assert "protocol::receiver" in symbols
    assert "protocol::sender" not in symbols and "protocol::zterm" not in symbols
    # On bare metal, the library brings these itself.
    allowed = {"memcpy", "memmove", "memset", "memcmp", "bcmp"}
    assert {line.split()[1] for line in symbols.splitlines() if " U " in line} <= allowed


@pytest.mark.parametrize("page", ["c", "firmware", "migrating"])
def test_the_code_in_the_manual_compiles(page):
    text = (ROOT / f"docs/{page}.md").read_text()
    blocks = re.findall(r"^```(c|cpp)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    assert blocks
    for language, code in blocks:
        mode, header = ("-xc", "h") if language == "c" else ("-xc++", "hpp")
        source = f"#include <stdio.h>\n#include <string.h>\n#include <zmodem/zmodem.{header}>\n"
        flags = [*STRICT, "-Wno-unused-parameter", INCLUDE, "-fsyntax-only"]
        run("cc", mode, *flags, "-", input=source + code)
