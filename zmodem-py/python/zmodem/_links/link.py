"""What a link is, and the serial port by name."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Literal

from .. import _native


class Link:
    """The base of a link of your own: a byte stream to the peer.

    Either call raises `EOFError` when the line has closed. Any other exception means that it has
    failed, and becomes the cause of a `LinkError`.
    """

    def read(self, size: int, timeout: float) -> bytes:
        """Returns up to `size` bytes as soon as any have come, or none after `timeout` seconds."""
        raise NotImplementedError

    def write(self, data: bytes, timeout: float) -> int:
        """Writes some of `data` and returns how much: 0 if the line stayed full for `timeout`."""
        raise NotImplementedError

    def send_break(self) -> None:
        """Sends a break, if the line has such a thing."""

    def _in_use(self) -> AbstractContextManager[object]:
        """Lasts as long as a transfer."""
        return nullcontext()

    def _settle(self, patience: float) -> bytes:
        """Gives what is under way `patience` seconds, and returns input that was not handed out."""
        return b""

    def _give_back(self, data: bytes) -> bytes:
        """Takes input back, to be read again. Returns it if the link has no place for it."""
        return data


@dataclass(frozen=True)
class Port:
    """A serial port that a transfer opens and closes. Its name alone stands for these defaults.

    The name may be one of pyserial's URLs, such as `socket://host:4000` or `rfc2217://host:4000`.
    """

    name: str
    baud: int = 115200
    data_bits: int = 8
    parity: Literal["none", "odd", "even"] = "none"
    stop_bits: int = 1
    flow_control: Literal["none", "software", "hardware"] = "none"


def ports() -> dict[str, str]:
    """The machine's serial ports: each one's name, and what is known of its hardware."""
    return dict(sorted(_native.ports()))
