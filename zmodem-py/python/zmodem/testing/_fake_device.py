"""A device with a console and files, that looks like an open pyserial port."""

from __future__ import annotations

import re
import threading
import time
from collections.abc import Mapping
from typing import Callable

from .._sessions.roles import Receiver, Sender
from .._sessions.session import Session
from .._values.options import Options
from .._values.results import Result

_LINE_END = re.compile(rb"\r\n?|\n")
# What a serial driver holds before the device has to wait.
_QUEUE = 4096


class FakeDevice:
    """Stands in for a pyserial port with a device on it.

    Its console knows `rz`, which receives into `files`; `sz NAME...`, which sends from them; and
    `commands`, which maps a line to its answer or to a function that gives one. It prints `prompt`
    after each. `options` are those of its transfers.
    """

    files: dict[str, bytes]
    """What the device holds."""
    history: list[str]
    """Each line that was typed."""
    results: list[Result]
    """How each transfer ended, as the device saw it."""
    timeout: float | None
    """How long a read waits, as for pyserial."""
    is_open: bool

    def __init__(
        self,
        files: Mapping[str, bytes] | None = None,
        *,
        commands: Mapping[str, str | Callable[[], str]] | None = None,
        prompt: bytes = b"> ",
        options: Options | None = None,
    ) -> None:
        self.files, self.history, self.results = dict(files or {}), [], []
        self.timeout, self.is_open = 1.0, True
        self._commands, self._prompt = dict(commands or {}), prompt
        self._options: Options = options or {}
        self._changed = threading.Condition()
        self._typed = b""
        self._output = bytearray()
        self._session: Session | None = None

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
            self._typed += data
            self._advance()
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
        if not self.is_open:
            raise OSError("the port is closed")
        while self._run_transfer() and (line_end := _LINE_END.search(self._typed)):
            line, self._typed = self._typed[: line_end.start()], self._typed[line_end.end() :]
            self._obey(line.decode(errors="replace").strip())

    def _run_transfer(self) -> bool:
        """Returns whether the console is free."""
        if self._session is None:
            return True
        typed, self._typed = self._typed, b""
        self._session.feed(typed)
        while output := self._session.take_output(max(0, _QUEUE - len(self._output))):
            self._output += output
        result = self._session.result
        if result is None:
            return False
        self.files.update({file.name: file.data for file in result.files if file.data is not None})
        self.results.append(result)
        self._session, self._typed = None, result.leftover
        self._output += self._prompt
        return True

    def _obey(self, line: str) -> None:
        self.history.append(line)
        verb, *names = line.split() or [""]
        missing = [name for name in names if name not in self.files]
        if line in self._commands:
            answer = self._commands[line]
            self._say(answer if isinstance(answer, str) else answer())
        elif verb == "rz":
            self._session = Receiver(**self._options)
        elif verb == "sz" and names and not missing:
            self._session = Sender([(name, self.files[name]) for name in names], **self._options)
        elif verb == "sz":
            self._say(f"sz: no such file: {' '.join(missing)}")
        else:
            self._say(line and f"unknown command: {line}")

    def _say(self, text: str) -> None:
        self._output += (text and text + "\r\n").encode() + self._prompt
