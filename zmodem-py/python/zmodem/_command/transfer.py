"""What `zmodem send` and `zmodem receive` share."""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import json
import os
import sys
from collections.abc import Iterator

from .._links.faults import Closed, Failed
from .._links.line import Line
from .._links.link import Link
from .._links.opening import open_link
from .._sessions.session import Session
from .._values.events import Event, Progress
from .._values.results import Result, ZmodemError
from . import arguments, report
from .bar import Bar

_STDIN, _STDOUT, _STDERR = 0, 1, 2


def _is_same_file(descriptor: int, other: int | str) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), os.stat(other))
    except OSError:
        return False


class Transfer:
    """One transfer, with all that the user sees of it."""

    def __init__(self, args: argparse.Namespace) -> None:
        self._args = args
        self.port = arguments.port(args)
        if args.start is not None and not self.port:
            raise ValueError("--start needs --port")
        self._notes = report.Notes()
        self._session: Session | None = None
        self._preamble: bytes | None = None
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
        self._notes.add(event)

    def __enter__(self) -> Transfer:
        return self

    @contextlib.contextmanager
    def open(self, peer: str) -> Iterator[Line]:
        """Opens the line, and starts the `peer`."""
        if self._bar:
            self._bar.wait_for(peer)
        with open_link(self.port or (_STDIN, _STDOUT)) as line:
            try:
                # If the line is dead or full, the transfer that follows says so.
                with contextlib.suppress(Closed, Failed):
                    line.write_all(self._args.start or b"", 1)
                yield line
            finally:
                self._leftover = line.release()

    def run(self, session: Session, link: Link) -> None:
        """Runs `session`. If several follow one another, the report is that of the last."""
        if self._preamble is None and self._session and self._session.result:
            self._preamble = self._session.result.preamble
        self._session = session
        session._only_look_on()
        session.run(link)

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if self._bar:
            self._bar.close()
        result = self._session and self._session.result
        if isinstance(error, ZmodemError):
            result = dataclasses.replace(error.result, error=error)
        if result and not isinstance(error, ValueError):
            preamble = result.preamble if self._preamble is None else self._preamble
            leftover = result.leftover + self._leftover
            self._report(dataclasses.replace(result, preamble=preamble, leftover=leftover))

    def _report(self, result: Result) -> None:
        if self._args.json:
            stream = sys.stdout if self.port else sys.stderr
            json.dump(report.as_json(result, self._notes), stream)
            print(file=stream)
            if result.error:
                raise SystemExit(1)
        elif not self._args.quiet:
            for line in report.as_lines(result, self._notes):
                print(line, file=sys.stderr)
