"""The boot receiver of the small build, on this machine, against lrzsz."""

import pytest
from c.building import INCLUDE, SMALL, STRICT, run
from harness import ROOT, ZSEND, noise, peer, transfer

IMAGE = bytes(range(256)) + noise(12_000)
LIMIT, CANCELLED, CORRUPT = 20, 3, 17


@pytest.fixture(scope="module")
def loader(tmp_path_factory):
    program = tmp_path_factory.mktemp("boot") / "boot"
    flags = [*STRICT, INCLUDE, "-fsanitize=address", "-Wl,--gc-sections"]
    run("cc", *flags, ROOT / "tests/c/boot.c", SMALL, "-o", program)
    # With SIGPIPE ignored, as on a UART, it outlives a sender that has left.
    return ["sh", "-c", 'trap "" PIPE; exec "$0" "$@"', str(program)]


def upload(loader, folders, sender, image=IMAGE, limit=None, deaf=0):
    (folders[0] / "image").write_bytes(image)
    return transfer([*sender, "image"], [*loader, str(limit or len(image)), str(deaf)], *folders)


@pytest.mark.parametrize("flags", ["", "-e", "-o", "-w 1024", "--start-8k", "-l 100", "zsend"])
def test_an_image_arrives(loader, folders, flags):
    done = upload(loader, folders, ZSEND if flags == "zsend" else peer("sz", *flags.split()))
    assert done.codes == (0, 0), done.errors
    assert done.errors[1] == f"offered image {len(IMAGE)}\n"
    assert (folders[1] / "received").read_bytes() == IMAGE


def test_an_image_arrives_although_each_write_loses_input(loader, folders):
    assert upload(loader, folders, peer("sz"), deaf=20).codes == (0, 0)
    assert (folders[1] / "received").read_bytes() == IMAGE


def test_a_write_that_loses_exactly_a_subpacket_is_no_success(loader, folders):
    # With CRC-16, each of these subpackets takes 1,028 bytes on the line.
    image = b"".join(bytes([letter]) * 1024 for letter in b"ABCDE")
    done = upload(loader, folders, peer("sz", "-o"), image, deaf=1028)
    assert done.codes[0] != 0 and done.codes[1] == CORRUPT


def test_sz_fails_if_the_image_is_too_large_or_cannot_be_stored(loader, folders):
    done = upload(loader, folders, peer("sz"), limit=len(IMAGE) - 1)
    assert done.codes[0] != 0 and done.codes[1] == LIMIT
    (folders[1] / "received").unlink()
    (folders[1] / "received").symlink_to("/dev/full")
    done = upload(loader, folders, peer("sz"))
    assert done.codes[0] != 0 and done.codes[1] == CANCELLED
