"""`zmodem send`."""

from __future__ import annotations

import argparse
import contextlib
import os
from pathlib import Path

from .._sessions.files import File
from .._sessions.roles import Sender
from . import arguments
from .transfer import Transfer

USAGE = "[options] FILE..."

_STDIN = 0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="*", metavar="FILE", help="with --port, - is standard input")
    parser.add_argument("--name", help="the name under which to send a single file")
    first = parser.add_mutually_exclusive_group()
    first.add_argument("--command", type=os.fsencode, help="ask the receiver to run this first")
    first.add_argument("--message", type=os.fsencode, help="show this to the receiver's user first")
    arguments.add_transfer(parser, "sender")


def _files(args: argparse.Namespace, has_port: bool, stack: contextlib.ExitStack) -> list[File]:
    if not args.files and args.command is None:
        raise ValueError("give at least one FILE")
    if args.name is None and "-" not in args.files:
        return list(args.files)
    if "-" in args.files and not has_port:
        raise ValueError("- needs --port, since standard input carries the transfer")
    if len(args.files) != 1 or args.name is None:
        raise ValueError("--name takes a single FILE, and - needs --name")
    if args.files != ["-"]:
        return [(args.name, Path(args.files[0]))]
    return [(args.name, stack.enter_context(open(_STDIN, "rb", buffering=0, closefd=False)))]


def run(args: argparse.Namespace) -> int:
    """Sends the files on the command line."""
    with Transfer(args) as transfer, contextlib.ExitStack() as stack:
        sender = Sender(**transfer.options)
        sender.add(_files(args, transfer.port is not None, stack))
        try:
            if args.command is not None:
                sender.send_command(args.command)
            if args.message is not None:
                sender.send_message(args.message)
        except RuntimeError:
            raise ValueError("only ZMODEM has commands and messages") from None
        with transfer.open("receiver") as line:
            transfer.run(sender, line)
    return 0
