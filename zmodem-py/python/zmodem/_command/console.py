"""The loop of `zmodem terminal`, and its dialogue with the user. Unix only."""

from __future__ import annotations

import contextlib
import os
import re
import select
import subprocess
import sys
import time

from .._links.faults import Closed, Failed, link_errors
from .._links.line import Line
from .._terminal.terminal import Question, Terminal
from .._values.events import Event, Message, Progress
from .._values.options import Options
from .._values.results import Finished, Result, ZmodemError
from .._values.text import printable
from .bar import Bar
from .paths_line import PathsLine
from .report import file_as_line
from .tty import KEYBOARD

_CTRL_C = b"\x03"
_ESCAPE = b"\x1b"
_QUIT = b"\x1d"
_CLEAR_LINE = "\r\x1b[K"
# An arrow key, say, which is not an Esc.
_KEY_SEQUENCE = re.compile(rb"\x1b(\[[ -?]*[@-~]|O.)")
_UPLOAD_QUESTION = "Files to send (Enter refuses, Esc ignores): "
_PIECE = 16384
# A port has no descriptor to wait on together with the keyboard, so the two take turns.
_PORT_TURN = 0.02
# How often to look whether a command has exited, though a process of its own keeps the terminal.
_CHILD_CHECK = 0.5
# How long a cancel gets to reach the far end when we have to leave.
_LEAVING_TIME = 3


def _say(text: str) -> None:
    _show(text.encode(sys.stdout.encoding, "backslashreplace"))


def _show(text: bytes) -> None:
    sys.stdout.buffer.write(text)
    sys.stdout.buffer.flush()


class Console:
    """Joins the keyboard and the screen to a line, through a `Terminal`."""

    def __init__(self, directory: str, receiving: Options, sending: Options) -> None:
        self._directory = directory
        self._receiving: Options = {**receiving, "observer": self._observe}
        self._sending: Options = {**sending, "observer": self._observe}
        self._terminal = Terminal(_show, ask=self._ask, ended=self._ended)
        self._bar = Bar()
        self._answer = PathsLine()
        self._unsent = b""

    def run_on_port(self, line: Line) -> None:
        """Runs until the user types Ctrl-]. A port that closes or fails is a `ZmodemError`."""
        try:
            with link_errors():
                while _QUIT not in (keys := self._turn(line, None)):
                    self._take_keys(keys)
            self._take_keys(keys.partition(_QUIT)[0])
        finally:
            self._leave(line, None)
            _say("\r\n")

    def run_around(self, child: subprocess.Popen[bytes], master: int, line: Line) -> None:
        """Runs until `child` has exited, and all that it wrote is shown."""
        try:
            while child.poll() is None or select.select([master], [], [], 0)[0]:
                self._take_keys(self._turn(line, master))
        except Closed:
            pass
        finally:
            self._leave(line, master)

    def _leave(self, line: Line, descriptor: int | None) -> None:
        """Leaves no `sz` or `rz` waiting, if the line still works."""
        give_up = time.monotonic() + _LEAVING_TIME
        with contextlib.suppress(EOFError, OSError):
            self._terminal.cancel()
            self._write(line)
            while (self._unsent or self._is_busy) and time.monotonic() < give_up:
                self._move(line, descriptor, [])
        # The screen itself may be what has gone.
        with contextlib.suppress(OSError):
            self._terminal.disconnect()

    @property
    def _is_busy(self) -> bool:
        return self._terminal.state != "text"

    def _turn(self, line: Line, descriptor: int | None) -> bytes:
        """Moves bytes both ways, and returns the keys that were typed."""
        # A paste waits in the terminal's own buffer while the line is full.
        keyboard = [KEYBOARD] if self._is_busy or len(self._unsent) < _PIECE else []
        try:
            self._move(line, descriptor, keyboard)
        except (Closed, Failed) as fault:
            self._terminal.disconnect(fault if isinstance(fault, Failed) else None)
            raise
        if not select.select(keyboard, [], [], 0)[0]:
            return b""
        if keys := os.read(KEYBOARD, _PIECE):
            return keys
        raise KeyboardInterrupt

    def _move(self, line: Line, descriptor: int | None, keyboard: list[int]) -> None:
        has_written = self._write(line)
        deadline = self._terminal.deadline
        wait = _PORT_TURN if descriptor is None else _CHILD_CHECK
        if has_written:
            wait = 0
        elif deadline is not None:
            wait = min(wait, max(0, deadline - time.monotonic()))
        if descriptor is not None:
            select.select([descriptor, *keyboard], [descriptor] if self._unsent else [], [], wait)
            wait = 0
        elif self._unsent:
            self._unsent = self._unsent[line.write(self._unsent, wait) :]
            wait = 0
        if data := line.read(4 * _PIECE, wait):
            self._terminal.feed(data)

    def _write(self, line: Line) -> bool:
        """Returns whether the line took anything."""
        signal = self._terminal.take_signal()
        if signal == "purge":
            self._unsent = b""
        elif signal == "break":
            line.send_break()
        self._unsent += self._terminal.take_output(max(0, _PIECE - len(self._unsent)))
        count = line.write(self._unsent, 0) if self._unsent else 0
        self._unsent = self._unsent[count:]
        return count > 0

    def _take_keys(self, keys: bytes) -> None:
        if self._is_busy:
            keys = _KEY_SEQUENCE.sub(b"", keys)
        while keys and self._is_busy:
            self._take_key(keys[:1])
            keys = keys[1:]
        if keys:
            # A refusal must reach the far end first.
            self._unsent += self._terminal.take_output() + keys

    def _take_key(self, key: bytes) -> None:
        state = self._terminal.state
        if key == _CTRL_C:
            self._terminal.cancel()
        elif state == "transfer":
            pass
        elif key == _ESCAPE:
            _say(_CLEAR_LINE)
            self._terminal.dismiss()
        elif state == "download":
            self._answer_download(key.lower())
        elif key in (b"\r", b"\n"):
            self._answer_upload()
        else:
            self._answer.edit(key)
            self._draw_upload_question()

    def _answer_download(self, key: bytes) -> None:
        if key == b"n":
            self._terminal.cancel()
        elif key == b"y":
            _say(_CLEAR_LINE)
            try:
                self._terminal.receive(self._directory, **self._receiving)
            except (ZmodemError, ValueError) as error:
                self._note(str(error))
                self._terminal.cancel()

    def _answer_upload(self) -> None:
        _say(_CLEAR_LINE)
        try:
            if paths := self._answer.paths():
                self._terminal.send(paths, **self._sending)._only_look_on()
            else:
                self._terminal.cancel()
        except (ZmodemError, ValueError) as error:
            self._note(str(error))
            self._draw_upload_question()

    def _draw_upload_question(self) -> None:
        columns = (os.get_terminal_size().columns or 80) - 1
        question = _UPLOAD_QUESTION if columns > len(_UPLOAD_QUESTION) + 10 else "Send: "
        _say(_CLEAR_LINE + question + self._answer.shown(columns - len(question)))

    def _ask(self, question: Question | None) -> None:
        _say(_CLEAR_LINE)
        if question == "download":
            place = "here" if self._directory == "." else f"into {printable(self._directory)}"
            _say(f"Receive files {place}? (y, n, or Esc to ignore) ")
        elif question == "upload":
            self._answer = PathsLine()
            self._draw_upload_question()

    def _observe(self, event: Event) -> None:
        if isinstance(event, Progress) and sys.stderr.isatty():
            self._bar.show(event)
        elif isinstance(event, Finished):
            self._note(file_as_line(event))
        elif isinstance(event, Message):
            self._note(f"message: {printable(event.text.rstrip())}")

    def _ended(self, result: Result) -> None:
        if result.error:
            self._note(f"Transfer failed: {result.error}")

    def _note(self, text: str) -> None:
        self._bar.close()
        _say(f"{_CLEAR_LINE}{printable(text)}\r\n")
