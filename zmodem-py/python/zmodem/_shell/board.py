"""Runs scripts in the board's shell, each at most once, and gets their replies."""

from __future__ import annotations

import logging
import time
from dataclasses import dataclass

from .._values.errors import NoAnswerError, PeerFileError, TimedOutError, UnconfirmedError
from .._values.text import printable
from . import greeting, reader, scripts
from .console import Console, new_tag

log = logging.getLogger("zmodem.shell")


@dataclass(frozen=True)
class Reply:
    """How a step ended."""

    status: int
    text: str
    """What it printed, errors included, as one line."""

    def check(self, failure: str) -> str:
        """The text of a success. Otherwise raises `failure`, with the board's own words."""
        if self.status:
            raise PeerFileError(f"{failure}: {self.quoted()}")
        return self.text

    def quoted(self) -> str:
        """For an error's message."""
        if not self.text:
            return f"the board gave status {self.status}"
        return f'the board says "{printable(self.text.encode(errors="surrogateescape"))}"'


class Board:
    """A shell that has answered, and holds our helpers."""

    def __init__(self, console: Console, start_timeout: float) -> None:
        self.console = console
        self.is_busy = False
        """Whether something of ours may still be running."""
        self._start_timeout = start_timeout
        # Why the shell could not be regained. Each step of a clean-up would wait for it anew.
        self._loss: NoAnswerError | None = None
        found = greeting.greet(console, start_timeout)
        self.adds_cr = found.adds_cr
        if found.version != scripts.VERSION:
            self._install()

    def _install(self) -> None:
        give_up = time.monotonic() + self.console.timeout
        while time.monotonic() < give_up:
            tag = new_tag()
            try:
                self.is_busy = True
                reader.install(self.console)
                reader.load(self.console, f"{scripts.INSTALL};_ze=0;_zn {tag}".encode(), f"{tag}>")
            except reader.LostContact:
                greeting.greet(self.console, self._start_timeout)
            else:
                self.is_busy = False
                return
        raise self._deaf()

    def _deaf(self) -> TimedOutError:
        words = self.console.last_words()
        return TimedOutError(f'timed out: no POSIX shell takes what we type; it says "{words}"')

    def regain(self) -> None:
        """Stops whatever of ours is running, and waits for the shell."""
        if self._loss:
            raise self._loss
        log.debug("taking the console back")
        try:
            self._check_same(greeting.regain(self.console, self._start_timeout))
        except NoAnswerError as loss:
            self._loss = loss
            raise
        self.is_busy = False

    def _check_same(self, found: greeting.Greeting) -> None:
        if found.version != scripts.VERSION:
            # One flipped bit would give the same impression.
            found = greeting.greet(self.console, self._start_timeout)
        if found.version != scripts.VERSION:
            self.is_busy = False
            raise UnconfirmedError("another shell answers: the board may have started again")

    def begin(self, tag: str, code: str) -> str:
        """Has the shell run `code`, which prints the marks of `tag`. Returns as `reader.load` does.

        The code checks its tag, so a lost answer can make us repeat it, but not run it again.
        """
        if self.is_busy:
            self.regain()
        self.is_busy = True
        script = code.encode(errors="surrogateescape")
        give_up = time.monotonic() + self.console.timeout
        while time.monotonic() < give_up:
            try:
                return reader.load(self.console, script, f"{tag}[<>)]")
            except reader.LostContact:
                self._check_same(greeting.greet(self.console, self._start_timeout))
        raise self._deaf()

    def start(self, script: str, *arguments: str, tag: str = "") -> str:
        """Starts a step, and returns its tag."""
        tag = tag or new_tag()
        self.begin(tag, scripts.step(tag, script, *arguments))
        return tag

    def finish(self, tag: str, extra_seconds: float = 0) -> Reply:
        """Waits for a step's reply, and asks again for one that is damaged."""
        give_up = time.monotonic() + self.console.timeout + extra_seconds
        while self.console.expect(ended(tag), give_up - time.monotonic()):
            self.is_busy = False
            if reply := self.console.find(rf"{tag}\(((\d+) ?(.*))\|\1\){tag}"):
                return Reply(int(reply[2]), reply[3].decode(errors="surrogateescape"))
            if time.monotonic() >= give_up:
                break
            self.start(scripts.NOTHING, tag=tag)
        raise TimedOutError(
            f'timed out: no reply from the board after "{self.console.last_words()}"'
        )

    def ask(self, script: str, *arguments: str, extra_seconds: float = 0) -> Reply:
        """Runs a step."""
        return self.finish(self.start(script, *arguments), extra_seconds)


def ended(tag: str) -> str:
    """The pattern that follows the reply of a step. It comes three times."""
    return rf"{tag}\)"
