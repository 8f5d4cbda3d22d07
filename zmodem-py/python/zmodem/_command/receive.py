"""`zmodem receive`."""

from __future__ import annotations

import argparse

from .._sessions.roles import Receiver
from . import arguments
from .transfer import Transfer

USAGE = "[options] [DIR]"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("directory", nargs="?", default=".", metavar="DIR", help="(.)")
    parser.add_argument("--name", help="the name for the file of an XMODEM transfer")
    arguments.add_transfer(parser, arguments.RECEIVER)


def run(args: argparse.Namespace) -> int:
    """Receives into the directory on the command line."""
    with Transfer(args) as transfer:
        return transfer.run(Receiver(args.directory, name=args.name, **transfer.options))
