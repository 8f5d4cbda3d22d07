"""`zmodem check`."""

from __future__ import annotations

import argparse
import contextlib
import functools
import tempfile
from pathlib import Path
from typing import IO

from .. import _check
from .._check import report, subjects
from .._check.probe import Subject
from .._opening import open_link
from .._text import printable
from . import arguments


def _subject(args: argparse.Namespace, stack: contextlib.ExitStack, errors: IO[bytes]) -> Subject:
    port = arguments.port(args)
    if (port is None) == (args.exec is None) or (port is None) != (args.start is None):
        raise ValueError("give either --exec COMMAND, or --port NAME with --start TEXT")
    if not 0 < args.timeout < 1e6:
        raise ValueError("--timeout must be more than 0")
    directory = Path(args.directory) if args.directory else None
    if directory and not directory.is_dir():
        raise ValueError(f"--directory {directory} is not a folder")
    if port:
        link, _ = stack.enter_context(open_link(port))
        typing = functools.partial(subjects.typing, link, args.start, args.timeout)
        return Subject(typing, args.profile, args.timeout, exits=False, directory=directory)
    command, files = args.exec, []
    if subjects.PLACEHOLDER in command:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        command, files = subjects.with_samples(command, folder), list(subjects.SAMPLES.values())
    running = functools.partial(subjects.running, command, errors)
    return Subject(running, args.profile, args.timeout, directory=directory or Path(), files=files)


def run(args: argparse.Namespace) -> int:
    """Runs the checks, and prints each verdict as it comes."""
    checks = _check.select(args.role, args.profile, args.slow or args.list, args.only or ())
    if args.list:
        for check in checks:
            clause, slow = check.clause(args.profile), " (slow)" * check.slow
            print(f"{check.name:<21} [{clause}] {check.claim}{slow}")
        return 0
    verdicts = []
    with contextlib.ExitStack() as stack:
        errors = stack.enter_context(tempfile.TemporaryFile())
        subject = _subject(args, stack, errors)
        junit = args.junit and stack.enter_context(open(args.junit, "wb"))
        for verdict in _check.run(checks, subject):
            verdicts.append(verdict)
            print(*report.lines(verdict, args.profile, args.frames), sep="\n", flush=True)
        if verdicts[-1].ends_run:
            errors.seek(0)
            for line in errors.read(1000).splitlines():
                print(f"    its standard error: {printable(line)}")
            unanswered = "the first handshake" if len(verdicts) == 1 else "two checks in a row"
            print(f"Stopped, since {unanswered} got no answer.")
        elif args.role == "receiver" and not subject.shows_files:
            print("No stored file was seen, so only the frames were judged; see --directory.")
        print(report.summary(verdicts))
        if junit:
            report.write_junit(verdicts, args.role, args.profile, junit)
    return int(any(verdict.outcome == "fail" for verdict in verdicts))
