"""`zmodem terminal`."""

from __future__ import annotations

import argparse
import os
import sys

from .._links.opening import open_link
from .._values import choices
from .._values.options import Options
from .._values.text import printable
from . import arguments

USAGE = "[options] (--port NAME | -- COMMAND...)"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "command", nargs="*", metavar="COMMAND", help="a program to run, such as ssh or telnet"
    )
    parser.add_argument("--directory", default=".", metavar="DIR", help="where downloads go (.)")
    parser.add_argument(
        "--existing",
        default="rename",
        metavar="RULE",
        help="if a download is already there, as for `zmodem receive` (rename)",
        **arguments.one_of(choices.Existing),
    )
    parser.add_argument("--resume", action="store_true", help="continue a download's .zmpart file")
    parser.add_argument(
        "--escape",
        help="the bytes to keep off the line (standard; in an upload through COMMAND, ssh)",
        **arguments.one_of(choices.Escape),
    )
    arguments.add_port(parser, "COMMAND; Ctrl-] then quits")


def run(args: argparse.Namespace) -> int:
    """Joins the user's terminal to the far end. Around a command, its exit status is ours."""
    port = arguments.port(args)
    if bool(port) == bool(args.command):
        raise ValueError("give either --port NAME or -- COMMAND...")
    if not os.path.isdir(args.directory):
        raise ValueError(f"{args.directory} is not a directory")
    if sys.platform == "win32":
        raise OSError("zmodem terminal needs a Unix terminal")
    if not (sys.stdin.isatty() and sys.stdout.isatty()):
        raise ValueError("standard input and output must be a terminal")
    from .console import Console
    from .tty import child_on_pty, raw_mode

    receiving: Options = {"existing": args.existing, "resume": args.resume}
    # ssh and telnet take some bytes for their own commands.
    sending: Options = {"escape": args.escape or ("standard" if port else "ssh")}
    if args.escape:
        receiving["escape"] = args.escape
    console = Console(args.directory, receiving, sending)
    if port:
        with open_link(port) as line:
            print(f"Connected to {printable(port.name)}. Ctrl-] quits.", flush=True)
            with raw_mode():
                console.run_on_port(line)
        return 0
    with child_on_pty(args.command) as (child, master), open_link(master) as line, raw_mode():
        console.run_around(child, master, line)
    return child.returncode if child.returncode >= 0 else 128 - child.returncode
