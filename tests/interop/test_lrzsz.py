"""The C programs and the Python command, with default settings, against sz and rz."""

import os

import pytest
from harness import ZMODEM, ZRECV, ZSEND, noise, peer, transfer

OURS = {"c": (ZSEND, ZRECV), "python": ([*ZMODEM, "send"], [*ZMODEM, "receive"])}
DATE = 1_000_000_000

EDGES = {
    **{f"size-{size}": noise(size, size) for size in (0, 1, 1023, 1024, 1025)},
    "all-values": bytes(range(256)) * 256,
    "only-zdle": b"\x18" * 70_000,
}
BATCH = {f"batch-{number:03}": noise(number * 7, number) for number in range(200)}

pytestmark = [
    pytest.mark.parametrize("over", ["pipes", "pty"]),
    pytest.mark.parametrize("ours", OURS),
]


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source")
    for number, (name, data) in enumerate({**EDGES, "large": noise(10 << 20), **BATCH}.items()):
        path = folder / name
        path.write_bytes(data)
        path.chmod((0o644, 0o755, 0o600)[number % 3])
        os.utime(path, (DATE, DATE + number))
    return folder


def moves_everything(sender, receiver, source, target, over, mask=0o777):
    names = sorted(os.listdir(source))
    run = transfer([*sender, *names], receiver, source, target, over, timeout=150)
    assert run.codes == (0, 0), [text[-300:] for text in run.errors]
    assert sorted(os.listdir(target)) == names
    for name in names:
        sent, arrived = (source / name).stat(), (target / name).stat()
        same = (target / name).read_bytes() == (source / name).read_bytes()
        assert same, name
        assert arrived.st_mtime == sent.st_mtime, name
        assert arrived.st_mode & mask == sent.st_mode & mask, name


@pytest.mark.parametrize("flags", ["", "-e", "--errors 20000"])
def test_rz_gets_every_byte_date_and_mode(ours, over, flags, source, tmp_path):
    moves_everything(OURS[ours][0], peer("rz", "-q", *flags.split()), source, tmp_path, over)


@pytest.mark.parametrize("flags", ["", "-e", "-o", "-8", "--start-8k", "-w 2048", "-l 1024"])
def test_sz_delivers_every_byte_date_and_mode(ours, over, flags, source, tmp_path):
    moves_everything(peer("sz", "-q", *flags.split()), OURS[ours][1], source, tmp_path, over)
