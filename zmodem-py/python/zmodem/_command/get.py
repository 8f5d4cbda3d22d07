"""`zmodem get`."""

from __future__ import annotations

import argparse
import os

from .._shell.shell import Shell
from . import copy

USAGE = "--port NAME [options] REMOTE LOCAL"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("remote", metavar="REMOTE", help="the file on the board")
    parser.add_argument("local", metavar="LOCAL", help="its path here, or a folder")
    parser.add_argument("--max-bytes", type=int, metavar="BYTES", help="the most to fetch")
    copy.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Gets the file from the board."""
    local = os.path.join(args.local, "") if os.path.isdir(args.local) else args.local
    return copy.run(args, Shell.get, args.remote, local, max_bytes=args.max_bytes)
