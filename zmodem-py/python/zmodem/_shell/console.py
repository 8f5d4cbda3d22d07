"""Types at a console, and waits for answers among its echoes, prompts and kernel messages."""

from __future__ import annotations

import random
import re
import time

from .._links.faults import link_errors
from .._links.line import Line
from .._values.errors import TimedOutError
from .._values.text import printable
from .pace import Pace

_TIME = rb"\[ *\d+\.\d{6}\]"
# If a line holds two times, the message has landed amid a line that was printed by dmesg.
KERNEL_LINE = re.compile(_TIME + rb"(?:(?!" + _TIME + rb")[^\n])*\r\n")
_TERMINAL_CODE = re.compile(
    rb"[\a\b\x1e\x1f]|\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b]*(?:\x07|\x1b\\)|[78=>])"
)

# The most input that is kept: more than any answer takes.
_KEPT = 128 << 10
# The longest that one call of the link waits, so that Ctrl-C is seen.
_SLICE = 0.05
_QUOTED = 160
OVERLAP = 1024
"""How far back a short answer may have begun, with the kernel's lines within it."""


def new_tag() -> str:
    """A word that no earlier answer, and no file, is likely to hold."""
    return "".join(random.SystemRandom().choices("bcdfghjkmnpqrstvwxyz", k=8))


class Console:
    """An open line to a shell. Input is kept until an answer is found in it, or it is forgotten."""

    def __init__(self, line: Line, pace: Pace, timeout: float) -> None:
        self.line = line
        self.pace = pace
        self.timeout = timeout
        self.heard = bytearray()

    def type(self, data: bytes, slowly: bool = False) -> None:
        """Writes `data` at the line's pace. The echo is read meanwhile, lest the board block."""
        give_up = time.monotonic() + self.timeout
        for burst, pause in self.pace.bursts(data, slowly):
            while burst:
                with link_errors():
                    count = self.line.write(burst, _SLICE)
                if count:
                    burst = burst[count:]
                    give_up = time.monotonic() + self.timeout
                elif time.monotonic() >= give_up:
                    raise TimedOutError("timed out: the line takes no input")
                if burst:
                    self.listen(0)
            time.sleep(pause)

    def listen(self, seconds: float) -> bytes:
        """Waits a little, at most `seconds`, for more input, and returns it."""
        with link_errors():
            data = self.line.read(_KEPT // 4, max(0, min(seconds, _SLICE)))
        self.keep(data)
        return data

    def keep(self, data: bytes) -> None:
        """Adds `data` to what has been heard."""
        self.heard += data
        del self.heard[:-_KEPT]

    def settle(self, quiet: float, most: float) -> None:
        """Reads until nothing has come for `quiet` seconds, or for `most` in all."""
        give_up = time.monotonic() + most
        while self._listen_for(quiet) and time.monotonic() < give_up:
            pass

    def _listen_for(self, seconds: float) -> bool:
        give_up = time.monotonic() + seconds
        while not self.listen(give_up - time.monotonic()):
            if time.monotonic() >= give_up:
                return False
        return True

    def forget(self) -> None:
        """Drops what has been heard."""
        self.heard.clear()

    def find(self, pattern: str, last: int = _KEPT) -> re.Match[bytes] | None:
        """Looks in the `last` bytes without line ends: first without the kernel's lines too."""
        heard = bytes(self.heard[-last:])
        for view in (KERNEL_LINE.sub(b"", heard), heard):
            if match := re.search(pattern.encode(), view.translate(None, b"\r\n")):
                return match
        return None

    def expect(self, pattern: str, seconds: float) -> re.Match[bytes] | None:
        """Waits at most `seconds` for a short `pattern`."""
        give_up = time.monotonic() + seconds
        match = self.find(pattern)
        while not match and time.monotonic() < give_up:
            if data := self.listen(give_up - time.monotonic()):
                match = self.find(pattern, len(data) + OVERLAP)
        return match

    def last_words(self) -> str:
        """The end of what has been heard, as one line that is safe to print."""
        text = _TERMINAL_CODE.sub(b"", KERNEL_LINE.sub(b"", self.heard))
        return printable(b" ".join(text.split())[-_QUOTED:])
