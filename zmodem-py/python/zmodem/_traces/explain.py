"""A trace or a raw capture as lines for people to read."""

from __future__ import annotations

import collections
import itertools
from collections.abc import Iterable, Iterator
from typing import IO

from ..wire import Damaged, Decoder, Header, Noise, Token
from .format import Record, records
from .frames import FILLER, worth_showing


def _tokens(
    records: Iterable[Record], decoders: dict[str, Decoder]
) -> Iterator[tuple[str, str, Token]]:
    """Each token with its time or place, and its direction, which names its decoder."""
    position = 0
    for seconds, arrow, data in records:
        for token in decoders[arrow].feed(data):
            lead = len(token.raw) - len(token.raw.lstrip(FILLER))
            label = f"{float(seconds):.3f}" if seconds else str(position + lead)
            position += len(token.raw)
            yield label, arrow, token


def _joined(tokens: Iterable[tuple[str, str, Token]]) -> Iterator[tuple[str, str, Token]]:
    """Joins the noise that reads happened to split."""
    for (arrow, is_noise), run in itertools.groupby(
        tokens, lambda item: (item[1], isinstance(item[2], Noise))
    ):
        if is_noise:
            labels, _, pieces = zip(*run)
            joined = Noise(b"".join(piece.raw for piece in pieces))
            yield from ((labels[0], arrow, token) for token in worth_showing([joined]))
        else:
            yield from run


def explain(capture: IO[bytes]) -> Iterator[str]:
    """The lines that show a trace or a raw capture, and then a summary."""
    headers = errors = 0
    decoders: dict[str, Decoder] = collections.defaultdict(Decoder)
    for label, arrow, token in _joined(_tokens(records(capture), decoders)):
        headers += isinstance(token, Header)
        errors += isinstance(token, Damaged)
        yield f"{label:>9} {arrow or ' '} {token}"
    for arrow, decoder in decoders.items():
        if decoder.in_frame:
            yield f"{'':>9} {arrow or ' '} !! the capture ends within a frame"
    yield f"{headers} headers, {errors} damaged"
