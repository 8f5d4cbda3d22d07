"""A trace or a raw capture as lines for people to read."""

from __future__ import annotations

from collections.abc import Iterator
from typing import IO

from .._values.text import printable
from .format import DECISION, records
from .transcript import Entry, Transcript


def _entries(capture: IO[bytes], transcript: Transcript) -> Iterator[Entry]:
    for seconds, arrow, data in records(capture):
        time = "" if seconds is None else f"{seconds:.3f}"
        if arrow == DECISION:
            yield from transcript.flush()
            yield Entry(time, arrow, printable(data))
        else:
            yield from transcript.add(time, arrow, data)
    yield from transcript.finish()


def explain(capture: IO[bytes]) -> Iterator[str]:
    """The lines that show a trace or a raw capture, and then a summary."""
    transcript = Transcript()
    for label, arrow, text in _entries(capture, transcript):
        yield f"{label:>9} {arrow or ' '} {text}"
    yield transcript.summary()
