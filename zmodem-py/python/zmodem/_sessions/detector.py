"""Finds the start of a transfer in a terminal's text."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from .. import _native


@dataclass(frozen=True)
class Detection:
    """The far end has started a transfer."""

    direction: Literal["download", "upload"]
    """It runs a sender (answer with `receive`), or a receiver (answer with `send`)."""
    pending: bytes
    """Its header and all that came after, for the session's `pending` option."""


class Detector:
    """Passes text through and reports a header that starts a transfer. It never answers."""

    def __init__(self) -> None:
        self._native = _native.Detector()
        self._unused = b""

    def feed(self, data: bytes) -> tuple[bytes, Detection | None]:
        """Returns the text in `data` up to any detection, and the detection."""
        text, used, direction = self._native.feed(data)
        self._unused = data[used:]
        if direction is None:
            return text, None
        return text, Detection(direction, self._native.header() + self._unused)

    def dismiss(self) -> bytes:
        """Gives up the detection, or an unfinished header, and returns what it held as text."""
        unused, self._unused = self._unused, b""
        return self._native.dismiss() + unused
