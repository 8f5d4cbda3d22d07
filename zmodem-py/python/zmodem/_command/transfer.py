"""What `zmodem send` and `zmodem receive` share."""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import json
import os
import sys

from .._links.opening import open_link
from .._sessions.roles import Sender
from .._sessions.session import Session
from .._values.events import CommandDone, Event, FreeSpace, Message, Progress
from .._values.results import Finished, Result, ZmodemError
from .._values.text import printable
from . import arguments
from .bar import Bar

_STDIN, _STDOUT, _STDERR = 0, 1, 2
_MOST_FREE_SPACE = 0xFFFF_FFFE
_SKIP_REASONS = {
    "caller": "by request",
    "peer": "by the peer",
    "exists": "the file exists",
    "identical": "it is already there",
    "absent": "there is no such file to replace",
}


def _is_same_file(descriptor: int, other: int | str) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), os.stat(other))
    except OSError:
        return False


def _error_as_json(error: ZmodemError | None) -> dict[str, object] | None:
    if error is None:
        return None
    fields = {"offset": error.offset, "os_error": error.os_error}
    return {"kind": error.kind, "message": str(error), **fields}


def _file_as_json(file: Finished) -> dict[str, object]:
    return {
        "name": file.name,
        "outcome": file.outcome,
        "skip_reason": file.skip_reason,
        "error": _error_as_json(file.error),
        "bytes": file.bytes,
        "size": file.info.size,
        "retries": file.retries,
        "stored_as": file.stored_as and str(file.stored_as),
    }


def _file_as_line(file: Finished) -> str:
    name = file.name or "the file"
    if file.skip_reason:
        return f"{name}: skipped, {_SKIP_REASONS[file.skip_reason]}"
    if file.error:
        kept = f"; {file.bytes} bytes are kept in {file.stored_as}" if file.stored_as else ""
        return f"{name}: failed, {file.error}{kept}"
    line = f"{name}: done, {file.bytes} bytes"
    if file.retries:
        line += f", {file.retries} {'retry' if file.retries == 1 else 'retries'}"
    if file.stored_as and not file.stored_as.as_posix().endswith(name):
        line += f", stored as {file.stored_as}"
    return line


class Transfer:
    """One transfer, with all that the user sees of it."""

    def __init__(self, args: argparse.Namespace) -> None:
        self._args = args
        self.port = arguments.port(args)
        if args.start is not None and not self.port:
            raise ValueError("--start needs --port")
        self._notes: list[str] = []
        self._leftover = b""
        line: list[int | str] = [self.port.name] if self.port else [_STDIN, _STDOUT]
        on_line = any(_is_same_file(_STDERR, end) for end in line)
        if on_line and args.verbose:
            raise ValueError("--verbose would write on the line: redirect standard error")
        shows = os.isatty(_STDERR) and not (on_line or args.quiet or args.verbose)
        self._bar = Bar() if shows else None
        self.options = {**arguments.options(args), "observer": self._observe}

    def _observe(self, event: Event) -> None:
        if isinstance(event, Progress) and self._bar:
            self._bar.show(event)
        elif isinstance(event, Message):
            self._notes.append(f"message: {printable(event.text.rstrip())}")
        elif isinstance(event, CommandDone):
            refusal = ", which is how a receiver refuses" * (event.status == -1)
            self._notes.append(f"command: status {event.status}{refusal}")
        elif isinstance(event, FreeSpace):
            free = "unknown" if event.bytes is None else f"{event.bytes} bytes"
            free = "4 GiB or more" if event.bytes == _MOST_FREE_SPACE else free
            self._notes.append(f"free space: {free}")

    def __enter__(self) -> Transfer:
        self._session: Session | None = None
        return self

    def run(self, session: Session) -> int:
        self._session = session
        if self._bar:
            self._bar.wait_for("receiver" if isinstance(session, Sender) else "sender")
        with open_link(self.port or (_STDIN, _STDOUT)) as line:
            # If the line is dead or full, the transfer that follows says so.
            with contextlib.suppress(EOFError, OSError):
                line.write_all(self._args.start or b"", 1)
            try:
                session.run(line)
            finally:
                self._leftover = line.release()
        return 0

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if self._bar:
            self._bar.close()
        result = self._session and self._session.result
        if isinstance(error, ZmodemError):
            result = dataclasses.replace(error.result, error=error)
        if result and not isinstance(error, ValueError):
            self._report(result)

    def _report(self, result: Result) -> None:
        if self._args.json:
            report = {
                "files": [_file_as_json(file) for file in result.files],
                "error": _error_as_json(result.error),
                "notes": self._notes,
                "preamble": result.preamble.decode(errors="replace"),
                "leftover": self._leftover.decode(errors="replace"),
            }
            print(json.dumps(report), file=sys.stdout if self.port else sys.stderr)
            if result.error:
                raise SystemExit(1)
        elif not self._args.quiet:
            for line in self._notes + [_file_as_line(file) for file in result.files]:
                print(printable(line), file=sys.stderr)
