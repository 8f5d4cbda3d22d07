"""Which of ZMODEM's tokens a person wants to see."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from ..wire import Noise, Token

# What the line adds around frames: the ends of hex headers, and flow control.
FILLER = b"\r\n\x8a\x8d\x11\x13\x91\x93"


def worth_showing(tokens: Iterable[Token]) -> Iterator[Token]:
    """Leaves out the noise that is only the trailer of a frame or of a cancel."""
    for token in tokens:
        if not isinstance(token, Noise):
            yield token
        elif token.raw.strip(FILLER + b"\x18\x08"):
            yield Noise(token.raw.lstrip(FILLER))
