"""A bench's own code, tested with no hardware."""

import zmodem
from zmodem.testing import FakeDevice, FaultyLine

IMAGE = bytes(range(256)) * 200


def update(link: object, image: bytes) -> str:
    """Installs `image`, and returns what the board says to that."""
    shell = zmodem.Shell(link)
    try:
        shell.put(image, "/tmp/image.bin")
    except zmodem.PeerFileError as error:
        return str(error)
    return shell.run("flash /tmp/image.bin").output


def test_an_update_survives_a_noisy_line() -> None:
    """One byte in 10,000 is damaged."""
    device = FakeDevice(commands={"flash /tmp/image.bin": "ok"})
    assert update(FaultyLine(device, seed=7, rate=500_000, flips=1e-4), IMAGE) == "ok\n"
    assert device.files == {"/tmp/image.bin": IMAGE}


def test_nothing_is_flashed_from_a_full_disk() -> None:
    """`rz` does not notice, but the checksum does."""
    device = FakeDevice(capacity=1000)
    assert "No space left" in update(device, IMAGE)
    assert device.history == []


if __name__ == "__main__":
    test_an_update_survives_a_noisy_line()
    test_nothing_is_flashed_from_a_full_disk()
    print("passed")
