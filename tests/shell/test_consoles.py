"""What goes wrong on a serial console."""

import re

import pytest
import zmodem
from boards import (
    BARE,
    COMMON,
    METHODS,
    WITH_BASE64,
    Tapped,
    cut_lines,
    kernel_messages,
    losses,
    once,
    overruns,
    works,
)
from harness import noise, peer
from zmodem import CommandResult, Shell

DATA = noise(3000)
LOGIN = """while printf '\\nboard login: '; read -r name; do
    [ -z "$name" ] || { echo "$name" >>names; printf 'Password: '; read -r word; }
done"""


@pytest.mark.parametrize("method", METHODS)
def test_kernel_messages_split_anything(board, method):
    made = board([*METHODS[method], *{"stty"} - set(METHODS[method])])
    gap = 2000 if method == "rz" else 60
    works(Shell(Tapped(made, printed=kernel_messages(gap))), made, DATA)


def test_kernel_messages_are_left_out_of_output_but_not_those_of_dmesg(board):
    shell = Shell(Tapped(board(COMMON), printed=kernel_messages(30)))
    line = "[    0.000000] Booting Linux"
    done = shell.run(f"echo '{line}'; echo '{line}'")
    assert done.output == f"{line}\n" * 2
    assert set(done.kernel_messages.splitlines()) == {
        "[  812.003114] usb 1-1: new device, idVendor=0403"
    }


def test_output_with_a_time_of_its_own_is_kept(board):
    done = Shell(board(COMMON).link).run("printf 'took [1.5] s\\r\\n'")
    assert (done.output, done.kernel_messages) == ("took [1.5] s\n", "")


def test_a_message_without_a_time_costs_one_piece(board):
    made = board(WITH_BASE64)
    data = noise(60_000)
    (made.home / "f").write_bytes(data)
    printed = []
    split = once(rb"[+/\w]{76},", lambda text: text.replace(b",", b"eth0: link up\r\n,", 1))
    link = Tapped(made, printed=lambda text: printed.append(len(text)) or split(text))
    seen = []
    assert Shell(link).get("f", progress=seen.append).data == data
    assert seen[-1].retries == 1
    assert sum(printed) < len(data) * 1.7


@pytest.mark.parametrize("mark", [rb"<1", rb"<3", rb">1", rb"\(0 "])
def test_any_text_can_split_a_mark(board, mark):
    made = board(WITH_BASE64)
    link = Tapped(made)
    shell = Shell(link)
    shell.run("")
    link.filter_printed = lambda text: re.sub(rb"[a-z]{3}(?=%s)" % mark, split, text)
    strikes = iter([b"eth0: link up\r\n"] * 2)

    def split(match):
        return match[0] + next(strikes, b"")

    assert shell.run("printf output; (exit 3)") == CommandResult(3, "output")
    works(shell, made, DATA)


@pytest.mark.parametrize("method", ["base64", "printf"])
def test_lost_characters_do_no_harm(board, method):
    made = board(METHODS[method])
    works(Shell(Tapped(made, typed=losses(1500))), made, DATA)


def test_a_damaged_command_is_not_run(board):
    made = board(BARE)
    for name in ("keep", "keep.not"):
        (made.home / name).write_bytes(b"")
    link = Tapped(made)
    shell = Shell(link)
    shell.run("")
    # Without ".not", this command would remove the other file.
    link.filter_typed = once(b" 56 156 157 164", lambda text: text.replace(b" 56 156 157 164", b""))
    assert shell.run("rm keep.not #").status == 0
    assert link.filter_typed.is_done
    assert list(made.files()) == ["keep"]


def test_typing_slows_down_when_the_uart_overruns(board):
    made = board(BARE)
    shell = Shell(Tapped(made, typed=overruns(fifo=48, rate=12_000)))
    assert shell.run("echo once >>count; echo output") == CommandResult(0, "output\n")
    assert made.files() == {"count": b"once\n"}


def test_a_command_whose_start_goes_unseen_runs_once(board):
    made = board(BARE)
    link = Tapped(made)
    shell = Shell(link)
    shell.run("")
    link.filter_printed = lambda text: re.sub(rb"\x1e[a-z]+<\d;", b"", text)
    with pytest.raises(zmodem.UnconfirmedError, match="status 3"):
        shell.run("echo once >>count; (exit 3)")
    assert made.files() == {"count": b"once\n"}


def test_a_shell_that_is_not_yet_reading_is_probed_until_it_answers(board):
    deaf = f'{peer("timeout")[0]} --foreground 1.5 {peer("cat")[0]} >/dev/null; exec "$@"'
    made = board(before=[*peer("sh"), "-c", deaf, "sh"])
    works(Shell(made.link), made, DATA)


@pytest.mark.parametrize("left", [b"rm -r ~/../bin", b"rz\n", b"sz ../bin/rm\n"])
def test_what_was_left_on_the_console_is_cleared(board, left):
    made = board()
    made.type(b"", until=b"board# ")
    made.type(left, until=b"\x18B0" if left.endswith(b"\n") else b"bin")
    works(Shell(made.link), made, DATA)


@pytest.mark.parametrize("modes", ["-echo", "cols 20", "-onlcr"])
def test_the_echo_may_be_anything(board, modes):
    made = board(WITH_BASE64)
    made.type(f"stty {modes}; echo $((6 * 7))\n".encode(), until=b"42")
    works(Shell(made.link), made, DATA[:300])


def test_no_line_is_long_enough_to_be_cut(board):
    made = board(METHODS["printf"])
    link = Tapped(made, typed=cut_lines(126))
    shell = Shell(link)
    works(shell, made, bytes(500))
    assert shell.run(f"echo {'x' * 5000}").output == "x" * 5000 + "\n"
    assert max(map(len, link.typed.split(b"\n"))) <= 126


@pytest.mark.parametrize("prompt", ["", "\x1b]0;title\x07\x1b[1;32m➜\x1b[0m\n\x1b[6n\x1b[?2004h"])
def test_the_prompt_may_be_anything(board, prompt):
    made = board(PS1=prompt, TERM="xterm")
    works(Shell(made.link), made, DATA)


@pytest.mark.parametrize("is_prompt_read", [False, True])
def test_a_login_prompt_is_named_and_nothing_is_typed_at_it(board, is_prompt_read):
    made = board(before=[*peer("sh"), "-c", LOGIN])
    if is_prompt_read:
        made.type(b"", until=b"login: ")
    with pytest.raises(zmodem.NoAnswerError, match="login prompt"):
        Shell(made.link).put(DATA, "f")
    assert made.files() == {}


def test_a_console_without_a_shell_is_quoted(board):
    made = board(before=[*peer("sh"), "-c", "while read -r x; do echo Unknown command; done"])
    with pytest.raises(zmodem.NoAnswerError, match="Unknown command"):
        Shell(made.link, start_timeout=1).run("ls")


def test_a_shell_that_was_replaced_is_set_up_again(board):
    made = board()
    shell = Shell(made.link)
    shell.run("")
    made.type(f"PS1=other: exec {peer('dash')[0]}\n".encode(), until=b"\nother:")
    works(shell, made, DATA)


@pytest.mark.parametrize("stty", [["stty"], []], ids=["stty", "no stty"])
def test_data_does_not_reach_the_shell_when_rz_dies(board, stty):
    made = board([*BARE, "md5sum", "base64", "rz", *stty])
    # To a line editor, each of these keys runs the line, logs out or ends our script.
    data = b"\x15echo >ran\x0f\x15\x04\x04\x1a\x03\x1c" * 5000
    made.add_tool("rz", f'ulimit -f 4; exec {peer("rz")[0]} "$@"')
    assert Shell(made.link).put(data, "f").method == "base64"
    assert made.files() == {"f": data}


@pytest.mark.parametrize("method", METHODS)
def test_a_full_disk_is_quoted_and_the_old_file_survives(board, method):
    made = board([*METHODS[method], *{"cat"} - set(METHODS[method])])
    (made.home / "f").write_bytes(b"old")
    shell = Shell(made.link)
    shell.run("trap '' XFSZ; ulimit -f 2")
    with pytest.raises(zmodem.PeerFileError, match=r"the board says .*File too large"):
        shell.put(DATA, "f")
    assert shell.run("echo next").output == "next\n"
    assert made.files() == {"f": b"old"}
