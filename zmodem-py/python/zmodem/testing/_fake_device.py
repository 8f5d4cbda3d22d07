"""A device with a console and files, that looks like an open pyserial port."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterable, Mapping
from typing import Callable

from .._values.options import Options
from .._values.results import Result
from ._fake_console import FakeConsole
from ._fake_system import Answer, FakeSystem


class FakeDevice:
    """Stands in for a pyserial port with a shell on it, for `Shell` and for a dialogue of your own.

    Its console knows `rz`, which receives into `files`; `sz NAME...`, which sends from them; `cat`,
    `echo`, `rm`, `sync`, `true` and `false`; and `commands`, which maps a line to its answer, to a
    `(status, answer)` pair, or to a function that gives either. It prints `prompt` after each, and
    with `echo` what is typed. `options` are those of its transfers.

    `rz` has the habits of lrzsz's. It skips a file that exists unless it or the sender is told to
    overwrite, and one in a folder that is in `read_only`. It says nothing when `files` outgrow
    `capacity` bytes, and stores what fits. It discards what is typed while it exits.
    """

    files: dict[str, bytes]
    """What the device holds, by path."""
    history: list[str]
    """Each line that was typed, and each command of `Shell.run`."""
    results: list[Result]
    """How each transfer ended, as the device saw it."""
    timeout: float | None
    """How long a read waits, as for pyserial."""
    is_open: bool

    def __init__(
        self,
        files: Mapping[str, bytes] | None = None,
        *,
        commands: Mapping[str, Answer | Callable[[], Answer]] | None = None,
        prompt: bytes = b"> ",
        options: Options | None = None,
        echo: bool = False,
        capacity: int | None = None,
        read_only: Iterable[str] = (),
    ) -> None:
        self.files = dict(files or {})
        self.history = []
        self.results = []
        self.timeout = 1.0
        self.is_open = True
        self._changed = threading.Condition()
        system = FakeSystem(self, dict(commands or {}), options or {}, capacity, read_only)
        self._console = FakeConsole(system, prompt, echo)
        self._output = self._console.output

    def __enter__(self) -> FakeDevice:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Closes the port."""
        self.is_open = False

    def write(self, data: bytes) -> int:
        """Types `data`, or passes it to the transfer that is running."""
        with self._changed:
            self._check_open()
            self._console.type(bytes(data))
            self._changed.notify_all()
        return len(data)

    def flush(self) -> None:
        """Returns at once: the device has seen all that was written."""

    @property
    def in_waiting(self) -> int:
        """How many bytes can be read without waiting."""
        with self._changed:
            self._advance()
            return len(self._output)

    def reset_input_buffer(self) -> None:
        """Discards what the device has printed."""
        with self._changed:
            self._output.clear()

    def read(self, size: int = 1) -> bytes:
        """Waits for `size` bytes, or for `timeout`."""
        return self._take(lambda: size if len(self._output) >= size else None, size)

    def read_until(self, expected: bytes = b"\n") -> bytes:
        """Waits for `expected`, or for `timeout`."""

        def end() -> int | None:
            place = self._output.find(expected)
            return None if place < 0 else place + len(expected)

        return self._take(end, None)

    def readline(self) -> bytes:
        """Waits for a line, or for `timeout`."""
        return self.read_until()

    def _take(self, enough: Callable[[], int | None], most: int | None) -> bytes:
        began = time.monotonic()
        with self._changed:
            self._advance()
            while (count := enough()) is None:
                left = 1 if self.timeout is None else began + self.timeout - time.monotonic()
                if left <= 0:
                    count = most
                    break
                # A transfer's timers run only while someone looks.
                self._changed.wait(min(left, 0.02))
                self._advance()
            data = bytes(self._output[:count])
            del self._output[:count]
            return data

    def _advance(self) -> None:
        """Lets the device work while someone waits for its output."""
        self._check_open()
        self._console.advance(is_awaited=True)

    def _check_open(self) -> None:
        if not self.is_open:
            raise OSError("the port is closed")
