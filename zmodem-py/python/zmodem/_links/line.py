"""A link that is open, for code that holds a dialogue on it between transfers."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator
from typing import Callable

from .faults import Closed, Failed, blaming
from .link import Link

# How long a link's last call gets to return. Most getc functions wait for a second.
LAST_CALL = 1.2
# The longest that one write waits, so that Ctrl-C is seen.
_SLICE = 0.05


class Line(Link):
    """What `open_link` gives: any link, and the input that was read from it but not used.

    Whatever the link raises comes out as `faults.Closed` or `faults.Failed`. A transfer on a line
    begins with the unused input, and puts back whatever follows its session.
    """

    def __init__(self, link: Link) -> None:
        self.link = link
        self.fault: Closed | Failed | None = None
        """The link's latest trouble."""
        self.give_back: Callable[[bytes], bytes] = getattr(link, "_give_back", bytes)
        """See `Link._give_back`. The native links have no place for input."""
        self._unread = b""

    @contextlib.contextmanager
    def _calling(self) -> Iterator[None]:
        try:
            with blaming():
                yield
        except (Closed, Failed) as fault:
            self.fault = fault
            raise

    def read(self, size: int, timeout: float) -> bytes:
        """See `Link.read`. What was put back comes first."""
        if not self._unread:
            with self._calling():
                return self.link.read(size, timeout)
        data = self._unread[:size]
        self._unread = self._unread[size:]
        return data

    def write(self, data: bytes, timeout: float) -> int:
        """See `Link.write`."""
        with self._calling():
            return self.link.write(data, timeout)

    def write_all(self, data: bytes, timeout: float) -> bool:
        """Writes `data`. Returns `False` if the line took none of it for `timeout` seconds."""
        give_up = time.monotonic() + timeout
        while data:
            if count := self.write(data, _SLICE):
                data = data[count:]
                give_up = time.monotonic() + timeout
            elif time.monotonic() >= give_up:
                return False
        return True

    def send_break(self) -> None:
        """See `Link.send_break`."""
        with self._calling():
            self.link.send_break()

    def unread(self, data: bytes) -> None:
        """Puts `data` back, to be read before anything else."""
        self._unread = data + self._unread

    def take_unread(self) -> bytes:
        """All that was put back, without touching the link."""
        data = self._unread
        self._unread = b""
        return data

    def release(self, patience: float = LAST_CALL) -> bytes:
        """The last use of a line: finishes its writes, and returns the input that was not used.

        A link with a buffer of its own, such as a pexpect child, gets that input back instead.
        """
        unread = self.take_unread()
        # The native links keep nothing of their own.
        if isinstance(self.link, Link):
            with contextlib.suppress(Closed, Failed), blaming():
                unread += self.link._settle(patience)
        return self.give_back(unread)


@contextlib.contextmanager
def line_over(link: Link) -> Iterator[Line]:
    """The line of a link that is written in Python."""
    with link._in_use():
        yield Line(link)
