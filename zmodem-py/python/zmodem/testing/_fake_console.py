"""The terminal and the shell of a fake device."""

from __future__ import annotations

import re
import time
from dataclasses import dataclass
from typing import Callable

from .._sessions.session import Session
from ._fake_helpers import FakeHelpers
from ._fake_system import Exit, FakeSystem

_LINE_END = re.compile(rb"\r\n?|\n|\x03")
_KILL_LINE = b"\x15"
_ERASED = re.compile(rb"[^\b\x7f][\b\x7f]|^[\b\x7f]|[\x11\x13]")
# What a serial driver holds before the device has to wait.
_QUEUE = 4096
# How long a transfer program takes to exit, if nobody waits for the prompt.
_EXITING = 0.1


@dataclass(frozen=True)
class _Running:
    session: Session
    on_exit: Callable[[int], None]


@dataclass(frozen=True)
class _Exiting:
    until: float
    status: int
    on_exit: Callable[[int], None]


class FakeConsole:
    """Turns what is typed into `output`. It does nothing between calls."""

    def __init__(self, system: FakeSystem, prompt: bytes, echo: bool) -> None:
        self.output = bytearray()
        self._system = system
        self._prompt = prompt
        self._echo = echo
        self._helpers = FakeHelpers(system, self._say, self._start)
        self._typed = b""
        self._program: _Running | _Exiting | None = None

    def type(self, data: bytes) -> None:
        """Takes input."""
        self.advance(is_awaited=False)
        self._typed += data
        self.advance(is_awaited=False)

    def advance(self, is_awaited: bool) -> None:
        """Does all that can be done now. Time passes quickly while output `is_awaited`."""
        while self._run_program(is_awaited) and (end := _LINE_END.search(self._typed)):
            line = self._typed[: end.start()]
            self._typed = self._typed[end.end() :]
            if self._echo:
                self.output += line.rpartition(_KILL_LINE)[2] + b"\r\n"
            if end[0] == b"\x03":
                self._helpers.mode = None
            elif self._helpers.mode:
                self._helpers.mode(_edited(line))
            elif not (line.endswith(_KILL_LINE) or self._helpers.take(_edited(line))):
                self._obey(_edited(line).strip())
            self._prompt_if_idle()

    def _run_program(self, is_awaited: bool) -> bool:
        """Returns whether the console is free."""
        if isinstance(self._program, _Running):
            self._run_transfer(self._program)
        if isinstance(program := self._program, _Exiting):
            self._typed = b""
            if time.monotonic() >= program.until or (is_awaited and not self.output):
                self._program = None
                program.on_exit(program.status)
                self._prompt_if_idle()
        return self._program is None

    def _run_transfer(self, program: _Running) -> None:
        program.session.feed(self._typed)
        self._typed = b""
        while output := program.session.take_output(max(0, _QUEUE - len(self.output))):
            self.output += output
        if result := program.session.result:
            self._system.records.results.append(result)
            status = int(result.error is not None)
            self._program = _Exiting(time.monotonic() + _EXITING, status, program.on_exit)

    def _obey(self, line: str) -> None:
        self._system.records.history.append(line)
        outcome = self._system.run(line, line.split())
        if isinstance(outcome, Exit):
            self._say(re.sub(r"\r?\n\Z", "\r\n", outcome.text))
        else:
            self._start(outcome, lambda status: None)

    def _start(self, session: Session, on_exit: Callable[[int], None]) -> None:
        self._program = _Running(session, on_exit)

    def _prompt_if_idle(self) -> None:
        if not (self._program or self._helpers.mode):
            self.output += self._prompt

    def _say(self, text: str) -> None:
        self.output += text.encode(errors="surrogateescape")


def _edited(line: bytes) -> str:
    """A line after the terminal's erase and kill keys."""
    line = line.rpartition(_KILL_LINE)[2]
    while _ERASED.search(line):
        line = _ERASED.sub(b"", line)
    return line.decode(errors="replace")
