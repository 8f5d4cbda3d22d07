"""`zmodem put`."""

from __future__ import annotations

import argparse

from .._shell.shell import Shell
from . import copy

USAGE = "--port NAME [options] LOCAL REMOTE"


def octal(text: str) -> int:
    return int(text, 8)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("local", metavar="LOCAL", help="the file here")
    parser.add_argument("remote", metavar="REMOTE", help="its path on the board, or a FOLDER/")
    parser.add_argument("--mode", type=octal, metavar="OCTAL", help="its mode on the board")
    copy.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Puts the file on the board."""
    return copy.run(args, Shell.put, args.local, args.remote, mode=args.mode)
