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
from .._links.opening import open_link
from .._values.choices import Profile
from .._values.text import printable
from . import arguments

USAGE = "--role ROLE (--exec COMMAND | --port NAME --start TEXT) [options]"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--role", choices=("receiver", "sender"), required=True, help="of the program under test")
    add("--exec", metavar="COMMAND", help="a shell command; {files} is the checker's own files")
    add(
        "--start",
        type=arguments.typed,
        metavar="TEXT",
        help="with --port, what to type for each check",
    )
    add(
        "--profile",
        default="standard",
        help="the document to judge by",
        **arguments.one_of(Profile),
    )
    add("--directory", metavar="DIR", help="where a receiver stores its files, to compare them")
    add("--only", action="append", metavar="PATTERN", help="run only the checks so named")
    add("--slow", help="also run the checks that wait out timeouts", action="store_true")
    add(
        "--timeout",
        default=5,
        help="the longest wait for an answer (5)",
        type=float,
        metavar="SECONDS",
    )
    add("--junit", metavar="FILE", help="write a JUnit report")
    add("--list", help="list the checks and stop", action="store_true")
    add("-v", "--verbose", dest="frames", help="show the frames of passes too", action="store_true")
    arguments.add_port(parser, "--exec")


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
        link = stack.enter_context(open_link(port))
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
