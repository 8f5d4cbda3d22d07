"""A link that is open, for code that holds a dialogue on it between transfers."""

from __future__ import annotations

import time

from .link import Link

# How long a link's last call gets to return. Most getc functions wait for a second.
LAST_CALL = 1.2
# The longest that one write waits, so that Ctrl-C is seen.
_SLICE = 0.05


class Line(Link):
    """What `open_link` gives: any link, and the input that was read from it but not used.

    A transfer on a line begins with that input, and puts back whatever follows its session.
    """

    def __init__(self, link: Link, unread: bytes = b"") -> None:
        self.link = link
        self._unread = unread

    def read(self, size: int, timeout: float) -> bytes:
        """See `Link.read`. What was put back comes first."""
        if not self._unread:
            return self.link.read(size, timeout)
        data = self._unread[:size]
        self._unread = self._unread[size:]
        return data

    def write(self, data: bytes, timeout: float) -> int:
        """See `Link.write`."""
        return self.link.write(data, timeout)

    def write_all(self, data: bytes, timeout: float) -> bool:
        """Writes `data`. Returns `False` if the line took none of it for `timeout` seconds."""
        give_up = time.monotonic() + timeout
        while data:
            if count := self.link.write(data, _SLICE):
                data = data[count:]
                give_up = time.monotonic() + timeout
            elif time.monotonic() >= give_up:
                return False
        return True

    def send_break(self) -> None:
        """See `Link.send_break`."""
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
        if not isinstance(self.link, Link):
            return unread
        return self.link._give_back(unread + self.link._settle(patience))
