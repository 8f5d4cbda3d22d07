"""`zmodem trace`."""

from __future__ import annotations

import argparse
import contextlib
import sys

from .._traces.explain import explain
from .._values.errors import FileError

USAGE = "FILE"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="- is standard input")


def run(args: argparse.Namespace) -> int:
    """Prints the capture as frames."""
    with contextlib.ExitStack() as stack:
        capture = (
            sys.stdin.buffer if args.file == "-" else stack.enter_context(open(args.file, "rb"))
        )
        try:
            for line in explain(capture):
                print(line)
        except ValueError as error:
            raise FileError(f"{args.file}: {error}") from None
    return 0
