"""A bench's own code, tested with no hardware."""

from typing import Any

import zmodem
from zmodem.testing import FakeDevice, FaultyLine


def update(port: Any, image: bytes, **faults: Any) -> bytes:
    """Uploads `image`, and returns what the device says when told to boot it."""
    result = zmodem.send(FaultyLine(port, **faults), ("image.bin", image))
    if not result.leftover.endswith(b"> "):
        port.read_until(b" ")
    port.write(b"boot\r")
    return bytes(port.readline().strip())


def test_an_update_survives_a_noisy_line() -> None:
    """One byte in 10,000 is damaged, in the same places on every run."""
    image = bytes(range(256)) * 200
    device = FakeDevice(commands={"boot": "ok"})
    assert update(device, image, seed=7, rate=500_000, flips=1e-4) == b"ok"
    assert device.files == {"image.bin": image}


if __name__ == "__main__":
    test_an_update_survives_a_noisy_line()
    print("passed")
