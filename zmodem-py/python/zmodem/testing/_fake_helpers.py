"""Answers `Shell` as its helpers in a real shell do. `_shell.reader` says how."""

from __future__ import annotations

import functools
import hashlib
import re
import shlex
from typing import Callable

from .._sessions.session import Session
from .._shell import reader, scripts
from ._fake_system import Exit, FakeSystem, path_in

_PROBE = re.compile(r" echo (\w+)-\$\{_zv-\}-;echo (\w+)")
_COMMAND = re.compile(r"if _zb (\w+);then command eval (.*) </dev/null 2>&1\n", re.DOTALL)
_TOOLS = "sha256sum wc rz sz mv rm chmod"
_LISTING = "-rw-r--r-- 1 0 0"


class FakeHelpers:
    """Takes the lines that `Shell` types. It knows each script by its text."""

    def __init__(
        self,
        system: FakeSystem,
        say: Callable[[str], None],
        start: Callable[[Session, Callable[[int], None]], None],
    ) -> None:
        self.mode: Callable[[str], None] | None = None
        """What takes the lines in the shell's place."""
        self._system = system
        self._say = say
        self._start = start
        self._has_met_shell = False
        self._sum = reader.FIRST_SUM
        self._script = bytearray()
        self._tag = ""
        self._exit = Exit()

    def take(self, line: str) -> bool:
        """Returns whether `line`, typed at the prompt, was one of `Shell`'s."""
        if probe := _PROBE.fullmatch(line):
            self._has_met_shell = True
            self._say(f"{probe[1]}-{scripts.VERSION}-\r\n{probe[2]}\r\n")
        elif f"{line}\n".encode() == reader.START:
            self._sum = reader.FIRST_SUM
            self._script.clear()
            self.mode = self._read
            self._read(line)
        else:
            return self._has_met_shell and line[:1] in ("", "#")
        return True

    def _read(self, line: str) -> None:
        key, *words = line.split() or [""]
        if line == "#.":
            self.mode = None
        elif key == f"#={self._sum}":
            self.mode = None
            self._run(self._script.decode(errors="surrogateescape"))
        elif "_" in line or "=" in line:
            number = words[-1] if words and "_" not in line else "0"
            self._say(f"zm={number}={self._sum}=\r\n")
        elif all(re.fullmatch("[0-7]+", word) for word in words):
            total = functools.reduce(reader.add_to_sum, words, self._sum)
            if key == f"#{total}":
                self._sum = total
                self._script += bytes(int(word, 8) for word in words)

    def _run(self, code: str) -> None:
        if command := _COMMAND.search(code):
            self._run_command(command[1], shlex.split(command[2])[0])
            return
        _, tag, script, *arguments = shlex.split(code[code.index("_za ") :])
        outcome = self._step(script, arguments) if self._begin(tag) else self._exit
        if isinstance(outcome, Exit):
            self._reply(outcome)
        else:
            self._start(outcome, self._swallow)

    def _begin(self, tag: str) -> bool:
        is_new = tag != self._tag
        if is_new:
            self._tag = tag
            self._say("".join(f"\x1e{tag}<{copy};\n\x1f" for copy in "123"))
        return is_new

    def _run_command(self, tag: str, line: str) -> None:
        if self._begin(tag):
            self._system.records.history.append(line)
            try:
                outcome = self._system.run(line, shlex.split(line))
            except ValueError as error:
                outcome = Exit(2, f"syntax error: {error}\n")
            self._exit = outcome if isinstance(outcome, Exit) else Exit(1, "no input\n")
            self._say(self._exit.text)
        status = self._exit.status
        self._say("".join(f"\x1e{tag}>{copy}:{status}:{status};\n\x1f" for copy in "123"))

    def _reply(self, outcome: Exit) -> None:
        self._exit = outcome
        text = " ".join([str(outcome.status), *outcome.text.split()])
        self._say(f"{self._tag}({text}|{text})" + f"{self._tag})" * 3 + "\r\n")

    def _swallow(self, status: int) -> None:
        """What follows a transfer program."""

        def take(line: str) -> None:
            if not line:
                self.mode = None
                self._reply(Exit(status))

        self._say("\r\n" + f"{self._tag}." * 3 + "\r\n")
        self.mode = take

    def _step(self, script: str, arguments: list[str]) -> Exit | Session:
        system = self._system
        files = system.records.files
        if script in (scripts.SURVEY, scripts.NOTHING):
            return Exit(0, _TOOLS)
        if script == scripts.PROGRAM:
            return system.run("", arguments[3:], arguments[0])
        folder, name, *rest = arguments
        path = path_in(folder, name)
        if script == scripts.PREPARE:
            if system.is_read_only(path):
                return Exit(1, f"sh: cannot create {rest[0]}: Read-only file system")
            return Exit(0, _LISTING if path in files else "")
        if script == scripts.TRY_TO_GROW:
            return Exit(1, "write error: No space left on device") if system.room() == 0 else Exit()
        if script == scripts.REMOVE:
            files.pop(path, None)
            return Exit()
        if script == scripts.TAKE_PIECES:
            return Exit(1, "a fake device takes files only with rz")
        if path not in files:
            return Exit(1, f"sh: cannot open {name}: No such file")
        if script == scripts.COMMIT:
            files[path_in(folder, rest[0])] = files.pop(path)
            return Exit()
        if script == scripts.INSPECT:
            return Exit(0, f"{len(files[path])} {_LISTING}")
        if script == scripts.CHECKSUM:
            return Exit(0, hashlib.sha256(files[path]).hexdigest())
        return Exit(1, "a fake device cannot do this")
