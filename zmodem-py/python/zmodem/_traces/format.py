"""The text of a trace, as docs/traces.md specifies it."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from typing import IO

from .._values.text import printable

_MAGIC = "zmodem-trace "
FIRST_LINE = _MAGIC + "1"
_RECORD = re.compile(rb"(\d+\.\d+) ([<>]) ([0-9a-f]+)")

# A time, a direction and bytes; a raw capture has only the bytes.
Record = tuple[str, str, bytes]


def records(capture: IO[bytes]) -> Iterator[Record]:
    """The records of a trace, or the pieces of a raw capture."""
    start = capture.readline(len(FIRST_LINE) + 16)
    if not start.startswith(_MAGIC.encode()):
        read = getattr(capture, "read1", capture.read)
        rest = iter(lambda: read(1 << 16), b"")
        yield from (("", "", data) for data in itertools.chain([start], rest))
        return
    for number, whole_line in enumerate(itertools.chain([start], capture), 1):
        line = whole_line.strip()
        if line.startswith(_MAGIC.encode()):
            if line != FIRST_LINE.encode():
                raise ValueError(f'this version cannot read "{printable(line)}"')
        elif (record := _RECORD.fullmatch(line)) and len(record[3]) % 2 == 0:
            yield record[1].decode(), record[2].decode(), bytes.fromhex(record[3].decode())
        elif line and not line.startswith(b"#"):
            raise ValueError(f"line {number} is not a record of a trace")
