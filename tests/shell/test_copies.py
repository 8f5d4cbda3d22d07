"""`Shell.put` and `Shell.get` on a good line."""

import os
import pathlib
import stat

import pytest
import zmodem
from boards import BARE, COMMON, METHODS, WITH_BASE64, WITH_OD, WITH_RZ, Tapped
from harness import noise, peer
from zmodem import CopyResult, Shell

DATA = bytes(range(256)) + b"%s\\n\\c\x001\n\n" + noise(1500) + b"\x1a\n"
PROSE = b"All work and no play.\n" * 2000
GETS = {"rz": "sz", "base64": "base64", "printf": "od"}
each_method = pytest.mark.parametrize("method", METHODS)


def mode_of(path):
    return stat.S_IMODE(path.stat().st_mode)


@each_method
def test_the_best_method_copies_exact_bytes_in_each_shell(board, method, tmp_path):
    made = board(METHODS[method])
    shell = Shell(made.link)
    for data in (DATA, b""):
        assert shell.put(data, "f") == CopyResult(method, True, len(data))
        assert made.files() == {"f": data}
        assert shell.get("f", tmp_path / "copy") == CopyResult(GETS[method], True, len(data))
        assert (tmp_path / "copy").read_bytes() == data
    assert sorted(os.listdir(tmp_path)) == ["bin", "copy", "home"]


@pytest.mark.parametrize("method", ["base64", "printf"])
def test_gzip_is_used_where_it_helps(board, method):
    link = Tapped(board([*METHODS[method], "gzip", *{"wc"} - set(METHODS[method])]))
    shell = Shell(link)
    assert shell.put(PROSE, "f").method == f"gzip+{method}"
    assert len(link.typed) < len(PROSE) / 3
    assert shell.get("f") == CopyResult(f"gzip+{GETS[method]}", True, len(PROSE), PROSE)
    assert shell.put(noise(2000), "f").method == method
    assert shell.get("f").method == GETS[method]


def test_lrz_and_lsz_are_found(board):
    made = board(WITH_BASE64)
    for name in ("rz", "sz"):
        (made.bin / f"l{name}").symlink_to(*peer(name))
    shell = Shell(made.link)
    assert (shell.put(DATA, "f").method, shell.get("f").method) == ("rz", "sz")


def test_a_program_that_does_not_work_gives_way_to_the_next_method(board):
    made = board()
    shell = Shell(made.link)
    for name in ("rz", "sz", "sha256sum"):
        made.add_tool(name, "echo cannot load a library >&2; exit 127")
    (made.bin / "md5sum").symlink_to(*peer("md5sum"))
    assert shell.put(DATA, "f") == CopyResult("base64", True, len(DATA))
    assert shell.get("f") == CopyResult("base64", True, len(DATA), DATA)


@pytest.mark.parametrize("tool", ["sha1sum", "md5sum", "cksum", "od"])
def test_each_checksum_passes_the_right_file_and_no_other(board, tool):
    made = board([*BARE, "base64", tool])
    shell = Shell(made.link)
    assert shell.put(DATA, "f").verified
    made.add_tool("base64", f'{peer("base64")[0]} "$@" | {peer("tr")[0]} A B')
    with pytest.raises(zmodem.CorruptError, match="another checksum"):
        shell.put(b"An apple", "f")
    with pytest.raises(zmodem.CorruptError, match="not what the board has"):
        shell.get("f")
    assert made.files() == {"f": DATA}


@pytest.mark.parametrize("tools", [["rz", "sz", "wc"], ["base64"]])
def test_an_unverified_copy_must_be_allowed(board, tools):
    made = board([*BARE, *tools])
    shell = Shell(made.link)
    with pytest.raises(zmodem.UnconfirmedError, match="sha256sum"):
        shell.put(DATA, "f")
    assert made.files() == {}
    assert shell.put(DATA, "f", allow_unverified=True) == CopyResult(tools[0], False, len(DATA))
    with pytest.raises(zmodem.UnconfirmedError):
        shell.get("f")
    got = shell.get("f", allow_unverified=True)
    assert (got.verified, got.data) == (False, DATA)


@each_method
def test_paths_are_data(board, method):
    made = board(METHODS[method])
    shell = Shell(made.link)
    odd = "-r 'a' \"b\" $(echo >x) `c` *;\\ \t\n!é\udcff%s"
    (made.home / odd).mkdir()
    for path in (f"{odd}/{odd}", "-", "n" * 255):
        assert shell.put(b"data", path).method == method
        assert (made.home / path).read_bytes() == b"data"
        assert shell.get(path) == CopyResult(GETS[method], True, 4, b"data")
    assert sorted(made.files()) == ["-", "n" * 255]


def test_a_path_that_ends_with_a_slash_is_a_folder(board, tmp_path):
    made = board()
    shell = Shell(made.link)
    (tmp_path / "f").write_bytes(DATA)
    shell.put(tmp_path / "f", f"{made.home}/")
    shell.get(made.home / "f", f"{made.bin}/")
    assert made.files()["f"] == (made.bin / "f").read_bytes() == DATA


@pytest.mark.parametrize("lister", ["stat", "ls"])
def test_modes_are_kept(board, lister, tmp_path):
    made = board([*BARE, "md5sum", "base64", lister])
    shell = Shell(made.link)
    local, remote, back = tmp_path / "f", made.home / "f", tmp_path / "back"
    local.write_bytes(b"data")
    for local_mode, old_mode, expected in [
        (0o750, None, 0o750),
        (0o644, 0o400, 0o400),
        (0o644, 0o755, 0o755),
        (0o755, 0o640, 0o750),
    ]:
        local.chmod(local_mode)
        if old_mode:
            remote.chmod(old_mode)
        shell.put(local, "f")
        assert mode_of(remote) == expected
    shell.put(b"data", "f", mode=0o700)
    shell.get("f", back)
    assert mode_of(remote) == mode_of(back) == 0o700


def test_a_file_that_does_not_know_its_size_is_measured(board):
    made = board()
    path = pathlib.Path("/proc/version")
    assert Shell(made.link).put(path, "f").size == len(path.read_bytes())
    assert made.files() == {"f": path.read_bytes()}


def test_silence_after_the_rename_is_not_called_a_failure_that_kept_the_old_file(board):
    made = board(WITH_BASE64)
    made.add_tool("sync", '[ "$1" != . ] || sleep 100')
    with pytest.raises(zmodem.UnconfirmedError, match="old file or the whole new one"):
        Shell(made.link, timeout=3).put(b"new", "f")
    assert made.files() == {"f": b"new"}


def test_a_link_is_replaced_and_what_it_points_to_is_not(board):
    made = board()
    (made.home / "busybox").write_bytes(b"old")
    (made.home / "tool").symlink_to("busybox")
    Shell(made.link).put(b"new", "tool")
    assert made.files() == {"busybox": b"old", "tool": b"new"}


def test_the_file_is_synced_before_its_rename_and_the_folder_after(board):
    made = board()
    made.add_tool("sync", f'echo "$1" * >>{made.bin}/log')
    Shell(made.link).put(b"data", "f")
    first, second = (line.split() for line in (made.bin / "log").read_text().splitlines())
    assert (first[1:], second) == (first[:1], [".", "f"])


@pytest.mark.parametrize("tool", ["sync", "chmod", "mv"])
def test_a_step_that_fails_is_quoted_and_leaves_the_old_file(board, tool):
    made = board()
    (made.home / "f").write_bytes(b"old")
    made.add_tool(tool, "printf 'I/O\\033[2J error\\n' >&2; exit 1")
    with pytest.raises(zmodem.PeerFileError, match=r'says "I/O\\x1b\[2J error"'):
        Shell(made.link).put(DATA, "f")
    assert made.files() == {"f": b"old"}


def test_a_place_that_will_not_do_is_quoted_in_each_shell(board, tmp_path):
    made = board()
    shell = Shell(made.link)
    (made.home / "folder").mkdir()
    os.mkfifo(made.home / "fifo")
    for path, words in [
        ("absent/f", "absent"),
        ("/proc/f", "No such file|nonexistent|denied"),
        ("folder", "not a regular file"),
        ("fifo", "not a regular file"),
    ]:
        with pytest.raises(zmodem.PeerFileError, match=f"(?i)the board says .*({words})"):
            shell.put(DATA, path)
        with pytest.raises(zmodem.PeerFileError, match=f"(?i)the board says .*({words})"):
            shell.get(path, tmp_path / "copy")
    assert sorted(os.listdir(made.home)) == ["fifo", "folder"]
    assert sorted(os.listdir(tmp_path)) == ["bin", "home"]


def test_a_board_that_lacks_too_much_says_what(board):
    made = board(["md5sum", "rm"])
    shell = Shell(made.link)
    with pytest.raises(zmodem.PeerFileError, match="no mv"):
        shell.put(DATA, "f")
    with pytest.raises(zmodem.PeerFileError, match="none of sz, base64 and od"):
        shell.get("/etc/passwd")
    (made.bin / "mv").symlink_to(*peer("mv"))
    with pytest.raises(zmodem.PeerFileError, match="no chmod"):
        shell.put(DATA, "f", mode=0o755)
    shell.put(DATA, "f", mode=0o640)
    assert (made.files(), mode_of(made.home / "f")) == ({"f": DATA}, 0o640)


@pytest.mark.parametrize("tools", [WITH_RZ, [*WITH_BASE64, "gzip"]], ids=["rz", "gzip"])
def test_progress_counts_the_files_own_bytes(board, tools):
    shell = Shell(board(tools).link)
    data = noise(20_000).hex().encode()
    for call, arguments in ((shell.put, (data, "f")), (shell.get, ("f",))):
        seen = []
        call(*arguments, progress=seen.append)
        counts = [progress.confirmed for progress in seen]
        assert counts == sorted(counts)
        assert counts[0] < counts[-1] == len(data)
        assert {(progress.name, progress.size) for progress in seen} == {("f", len(data))}


@pytest.mark.parametrize("method", ["rz", "base64"])
@pytest.mark.parametrize("error", [KeyboardInterrupt, BrokenPipeError])
def test_an_exception_in_a_callback_leaves_no_trace(board, method, error, tmp_path):
    def stop(progress):
        if progress.sent:
            raise error

    made = board(METHODS[method])
    old = noise(300_000)
    (made.home / "f").write_bytes(old)
    shell = Shell(made.link)
    with pytest.raises(error):
        shell.put(old[::-1], "f", progress=stop)
    with pytest.raises(error):
        shell.get("f", tmp_path / "copy", progress=stop)
    made.type(b"echo $((6 * 7))\n", until=b"42\r\n")
    assert made.files() == {"f": old}
    assert sorted(os.listdir(tmp_path)) == ["bin", "home"]


def test_a_source_that_changes_is_not_put(board, tmp_path):
    made = board(WITH_BASE64)
    source = tmp_path / "f"
    source.write_bytes(bytes(60_000))
    with pytest.raises(zmodem.FileError, match="changed"):
        Shell(made.link).put(source, "f", progress=lambda _: source.write_bytes(noise(60_000)))
    assert made.files() == {}


@pytest.mark.parametrize("method", ["rz", "base64"])
def test_a_log_that_grows_and_a_file_that_always_changes_are_got(board, method):
    made = board(METHODS[method])
    (made.home / "log").write_bytes(PROSE)
    made.add_tool("sha256sum", f"echo more >>{made.home}/log; exec {peer('sha256sum')[0]}")
    shell = Shell(made.link)
    log = shell.get("log").data
    assert log.startswith(PROSE) and made.files()["log"].startswith(log)
    assert len(shell.get("/proc/sys/kernel/random/uuid").data) == 37
    assert list(made.files()) == ["log"]


@pytest.mark.parametrize("tools", [COMMON, BARE], ids=["size known", "size unknown"])
def test_max_bytes_bounds_a_get(board, tools):
    made = board([*tools, *WITH_OD[-1:]])
    (made.home / "f").write_bytes(DATA)
    shell = Shell(made.link)
    with pytest.raises(zmodem.LimitError):
        shell.get("f", max_bytes=100)
    assert shell.get("f", max_bytes=len(DATA)).data == DATA
