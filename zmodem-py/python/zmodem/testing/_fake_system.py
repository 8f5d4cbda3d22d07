"""The files and programs of a fake device."""

from __future__ import annotations

import itertools
import posixpath
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Callable, Protocol, Union, cast

from .._sessions.roles import Receiver, Sender
from .._sessions.session import Session
from .._values.events import Event, Offer
from .._values.options import Options, Reply
from .._values.results import Finished, Result

Answer = Union[str, tuple[int, str]]

NOT_FOUND = 127
# What a sender may ask that makes rz replace a file. The fake's files have no dates.
_REPLACING = ("overwrite", "newer", "newer_or_longer", "different_crc")


class Records(Protocol):
    """What a test can see, and may replace."""

    files: dict[str, bytes]
    history: list[str]
    results: list[Result]


@dataclass(frozen=True)
class Exit:
    """A program has ended."""

    status: int = 0
    text: str = ""


def path_in(folder: str, name: str) -> str:
    """The key of a file."""
    return posixpath.normpath(posixpath.join(folder, name))


class FakeSystem:
    """Runs commands. Every folder exists."""

    def __init__(
        self,
        records: Records,
        commands: Mapping[str, Answer | Callable[[], Answer]],
        options: Options,
        capacity: int | None,
        read_only: Iterable[str],
    ) -> None:
        self.records = records
        self._commands = commands
        self._options: Options = {"extension": False, **options}
        self._capacity = capacity
        folders = [read_only] if isinstance(read_only, str) else read_only
        self._read_only = {PurePosixPath(folder) for folder in folders}

    def is_read_only(self, path: str) -> bool:
        """Whether the file's folder refuses it."""
        return not self._read_only.isdisjoint(PurePosixPath(path).parents)

    def room(self) -> int | None:
        """The free bytes, if there is a limit."""
        used = sum(map(len, self.records.files.values()))
        return None if self._capacity is None else max(0, self._capacity - used)

    def run(self, line: str, words: list[str], folder: str = ".") -> Exit | Session:
        """Runs the command `line`, which is `words` to a shell."""
        if line in self._commands:
            entry = self._commands[line]
            answer = entry() if callable(entry) else entry
            status, text = (0, answer) if isinstance(answer, str) else answer
            return Exit(status, text and text + "\n")
        verb, *arguments = words or ["true"]
        flags = "".join(word for word in arguments if word.startswith("-"))
        files = self.records.files
        names = [word for word in arguments if not word.startswith("-")]
        paths = [
            name if folder == "." and name in files else path_in(folder, name) for name in names
        ]
        missing = [name for name, path in zip(names, paths) if path not in files]
        if verb == "rz":
            return self._receiver(folder, "y" in flags or "--overwrite" in flags)
        if verb == "echo":
            return Exit(0, " ".join(arguments) + "\n")
        if verb in ("true", "false", "sync"):
            return Exit(int(verb == "false"))
        if verb not in ("sz", "cat", "rm"):
            return Exit(NOT_FOUND, f"unknown command: {line}\n")
        if (missing or not names) and not (verb == "rm" and "f" in flags):
            return Exit(1, f"{verb}: no such file: {' '.join(missing)}\n")
        if verb == "sz":
            return Sender([(posixpath.basename(p), files[p]) for p in paths], **self._options)
        if verb == "cat":
            return Exit(0, b"".join(files[path] for path in paths).decode(errors="replace"))
        for path in paths:
            files.pop(path, None)
        return Exit()

    def _receiver(self, folder: str, overwrites: bool) -> Session:
        observer = self._options.get("observer")
        rule = "overwrite" if overwrites else self._options.get("existing")
        # Where the current file goes, and what comes before its data.
        path = ""
        start = b""

        def observe(event: Event) -> Reply:
            nonlocal path, start
            if isinstance(event, Offer):
                path = path_in(folder, event.name)
                start = b""
                wish = rule if rule not in (None, "sender") else event.existing
                if self.is_read_only(path):
                    return "skip"
                if path in self.records.files and wish not in _REPLACING:
                    if wish == "append":
                        start = self.records.files[path]
                    elif wish == "rename":
                        others = (f"{path}.{number}" for number in itertools.count())
                        path = next(other for other in others if other not in self.records.files)
                    else:
                        return "skip"
            elif isinstance(event, Finished) and event.data is not None:
                self.records.files.pop(path, None)
                self.records.files[path] = (start + event.data)[: self.room()]
            return cast(Reply, observer(event)) if observer else None

        options: Options = {**self._options, "observer": observe}
        return Receiver(**options)
