"""`zmodem receive`."""

from __future__ import annotations

import argparse
import functools

from .._sessions.roles import Receiver
from . import arguments, physio
from .transfer import Transfer

USAGE = "[options] [DIR]"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("directory", nargs="?", default=".", metavar="DIR", help="(.)")
    parser.add_argument("--name", help="the name for the file of an XMODEM transfer")
    arguments.add_transfer(parser, "receiver")


def run(args: argparse.Namespace) -> int:
    """Receives into the directory on the command line."""
    with Transfer(args) as transfer:
        if transfer.options.get("profile") == "physio":
            physio.serve(transfer, functools.partial(Receiver, args.directory, name=args.name))
        else:
            receiver = Receiver(args.directory, name=args.name, **transfer.options)
            with transfer.open("sender") as line:
                transfer.run(receiver, line)
    return 0
