"""After a cancel or a failure no file data is shown, the prompt is, and the shell answers.

`make terminal-soak` runs every case with both terminals and every shell, many times over.
"""

import itertools
import os
import re
import signal
import sys
import time

import pytest
from harness import ROOT, ZRECV, ZSEND, noise
from terminal.rig import COMMAND, EXAMPLE, SHELLS, at_prompt

ROUNDS = int(os.environ.get("TERMINAL_ROUNDS", "0"))
LINE = b"PAYLOAD of a plain log\n"
CODE = b"\x1b[?1049h"
CONTENTS = {
    "binary": noise(4099),
    "text": LINE,
    "dos_text": LINE.replace(b"\n", b"\r\n"),
    "one_line": LINE.strip(),
    "few_codes": LINE * 150 + CODE,
    "many_codes": CODE + LINE,
    "prompts": b"\r\nready> PAYLOAD",
}
# A shell that gets these only complains. The line editor of bash redraws one long line until its
# output blocks, and then a Ctrl-C in a CRC can hang it (docs/terminals.md); -e keeps those away.
HARMLESS = {"text": b"rz", "one_line": b"rz -e"}
TERMINALS = {"example": EXAMPLE, "command": COMMAND}
# Our own sender and receiver, for each of the terminals.
OURS = {
    "example": [f"{ROOT}/build/tests/rzsz/{name}" for name in ("sz", "rz")],
    "command": [*ZSEND, *ZRECV],
}
PROGRESS = rb"big:? +\d"
# A hop that joins what the far end writes into pieces of its own, as ssh and telnet do.
HOP = """
import os, pty, sys, time
pty.spawn(sys.argv[1:], lambda master: (time.sleep(0.002), os.read(master, 65536))[1])
"""


def cases(contents, shells=SHELLS):
    """In a soak, every combination. Otherwise each content once, and `shells` take turns."""
    if ROUNDS:
        chosen = itertools.product(contents, TERMINALS, SHELLS)
    else:
        chosen = zip(contents, itertools.cycle(TERMINALS), itertools.cycle(shells))
    return pytest.mark.parametrize(("content", "terminal", "shell"), list(chosen))


def write_big(folder, content):
    """It is too long to finish before a key is pressed."""
    with (folder / "big").open("wb") as file:
        file.write(
            CONTENTS[content] * ((32 << 20 if ROUNDS else 8 << 20) // len(CONTENTS[content]))
        )
        file.truncate(2 << 30)


def rounds(folder):
    for _ in range(ROUNDS or 1):
        yield
        assert not (folder / "big").exists()
        for part in folder.glob("*.zmpart"):
            part.unlink()


def start(user, command, answer):
    user.type(command + b"\r")
    user.expect(rb"ignore")
    user.type(answer)
    user.expect(PROGRESS)


def expect_failure(user, cause, may_have_stray=False):
    """Returns what the far end said after it."""
    shown = user.expect(rb"Transfer failed: [^\r]*(%s)[^\r]*\r\n" % cause)
    said = user.expect_clean_prompt(may_have_stray)
    assert b"PAYLOAD" not in shown + said and CODE not in shown
    return said.strip()


def noting_pid(command):
    return b"sh -c 'echo $$ >pid; exec %s'" % command


@cases(CONTENTS)
def test_a_cancelled_download(folders, content, terminal, shell):
    write_big(folders[0], content)
    with at_prompt(TERMINALS[terminal], folders, shell) as user:
        for _ in rounds(folders[1]):
            start(user, b"sz big || touch failed", b"y")
            user.type(b"\x03\x03\x03")
            assert expect_failure(user, b"cancelled") == b""
            (folders[0] / "failed").unlink()


@cases(["text", "many_codes"])
def test_a_cancelled_download_through_a_hop(folders, content, terminal, shell):
    write_big(folders[0], content)
    with at_prompt([*TERMINALS[terminal], sys.executable, "-c", HOP], folders, shell) as user:
        for _ in rounds(folders[1]):
            start(user, b"sz big", b"y")
            user.type(b"\x03")
            assert expect_failure(user, b"cancelled") == b""


@cases(["text", "binary"])
def test_a_cancelled_download_from_a_pipe(folders, content, terminal, shell):
    write_big(folders[0], content)
    with at_prompt(TERMINALS[terminal], folders, shell) as user:
        for _ in rounds(folders[1]):
            start(user, b"cat big | ONAME=big sz -", b"y")
            user.type(b"\x03")
            assert expect_failure(user, b"cancelled") == b""


@cases(["text", "binary"])
def test_a_download_onto_a_full_disk(folders, content, terminal, shell):
    write_big(folders[0], content)
    limited = ["sh", "-c", 'trap "" XFSZ; ulimit -f 2000; exec "$@"', "sh", *TERMINALS[terminal]]
    with at_prompt(limited, folders, shell) as user:
        for _ in rounds(folders[1]):
            start(user, b"sz big", b"y")
            assert expect_failure(user, b"too large") == b""


@cases(["text", "many_codes"])
def test_a_download_whose_sz_is_killed(folders, content, terminal, shell):
    write_big(folders[0], content)
    with at_prompt(TERMINALS[terminal], folders, shell) as user:
        for _ in rounds(folders[1]):
            start(user, noting_pid(b"sz big"), b"y")
            os.kill(int((folders[0] / "pid").read_text()), signal.SIGTERM)
            # Its cancel sequence is often lost, and then the user would have to wait for a timeout.
            if not user.sees(b"big: failed", 0.5):
                user.type(b"\x03")
            expect_failure(user, b"cancelled")


@cases(["binary", "text"])
def test_a_cancelled_upload(folders, content, terminal, shell):
    write_big(folders[1], content)
    with at_prompt(TERMINALS[terminal], folders, shell) as user:
        for _ in rounds(folders[0]):
            start(user, b"rz", b"big\r")
            user.type(b"\x03")
            assert re.fullmatch(rb"(rz: .*)?", expect_failure(user, b"cancelled"))


# On a busy machine bash can take longer over the data than a terminal waits.
@cases(HARMLESS, ["dash", "ash"])
def test_an_upload_whose_rz_is_killed(folders, content, terminal, shell):
    write_big(folders[1], content)
    with at_prompt(TERMINALS[terminal], folders, shell) as user:
        for _ in rounds(folders[0]):
            start(user, noting_pid(HARMLESS[content]), b"big\r")
            os.kill(int((folders[0] / "pid").read_text()), signal.SIGTERM)
            if not user.sees(b"big: failed", 0.5):
                user.type(b"\x03")
            assert re.fullmatch(rb"(rz: .*)?", expect_failure(user, b"", may_have_stray=True))
            (folders[0] / "big").unlink(missing_ok=True)


@pytest.mark.parametrize("is_signalled", [False, True], ids=["cancelled", "signalled"])
@pytest.mark.parametrize("is_upload", [False, True], ids=["download", "upload"])
@cases(["many_codes", "binary"])
def test_a_transfer_with_our_own_program(
    folders, content, terminal, shell, is_upload, is_signalled
):
    source, target = folders[::-1] if is_upload else folders
    write_big(source, content)
    program = OURS[terminal][is_upload].encode() + (b"" if is_upload else b" big")
    with at_prompt(TERMINALS[terminal], folders, shell) as user:
        for _ in rounds(target):
            start(user, noting_pid(program), b"big\r" if is_upload else b"y")
            limit = time.monotonic() + 30
            while not any(part.stat().st_size for part in target.glob("*.zmpart")):
                assert not user.sees(b"failed", 0.01) and time.monotonic() < limit
            if is_signalled:
                os.kill(int((folders[0] / "pid").read_text()), signal.SIGTERM)
            else:
                user.type(b"\x03")
            said = expect_failure(user, b"cancelled")
            assert re.fullmatch(rb"((sz|rz|zsend|zrecv): [ -~]*\s*)*", said)
