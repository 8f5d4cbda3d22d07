"""What `zmodem put` and `zmodem get` share."""

from __future__ import annotations

import argparse
import json
import os
import sys
from typing import Callable

from .._shell.copying import CopyResult
from .._shell.shell import Shell
from .._values.results import ZmodemError
from .._values.text import printable
from . import arguments
from .bar import Bar
from .report import error_as_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the flags of both."""
    arguments.add_port(parser)
    add = parser.add_argument_group("copy").add_argument
    add("--allow-unverified", action="store_true", help="go on if the board has no checksum")
    seconds = {"timeout": "time without progress (60)", "start-timeout": "wait for the shell (15)"}
    for name, text in seconds.items():
        add(
            f"--{name}",
            type=float,
            default=argparse.SUPPRESS,
            metavar="SECONDS",
            help=f"the longest {text}",
        )
    arguments.add_output(parser)


def run(
    args: argparse.Namespace, call: Callable[..., CopyResult], *paths: str, **more: object
) -> int:
    """Calls `Shell.put` or `Shell.get`, and shows how it goes."""
    port = arguments.port(args)
    if port is None:
        raise ValueError("give the board's console with --port")
    timeouts = {name: getattr(args, name) for name in ("timeout", "start_timeout") if name in args}
    bar = Bar()
    is_shown = os.isatty(2) and not (args.quiet or args.verbose)
    more.update(progress=bar.show if is_shown else None, allow_unverified=args.allow_unverified)
    try:
        with Shell(port, **timeouts) as shell:
            if is_shown:
                bar.wait_for("shell")
            result = call(shell, *paths, **more)
    except ZmodemError as error:
        if not args.json:
            raise
        print(json.dumps({"error": error_as_json(error)}))
        return 1
    finally:
        bar.close()
    if args.json:
        facts = {"method": result.method, "verified": result.verified, "size": result.size}
        print(json.dumps({**facts, "error": None}))
    elif not args.quiet:
        checked = "verified" if result.verified else "not verified"
        line = f"{paths[-1]}: done, {result.size} bytes with {result.method}, {checked}"
        print(printable(line), file=sys.stderr)
    return 0
