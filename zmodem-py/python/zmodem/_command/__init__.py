"""The `zmodem` command.

A subcommand is a line in `_SUBCOMMANDS` and a module of that name, which has `USAGE`,
`add_arguments(parser)` and `run(args)`. `run` returns the exit status. It may raise a `ValueError`
for wrong usage, and a `ZmodemError` or an `OSError` for a failure.
"""

from __future__ import annotations

import argparse
import importlib
import logging
import os
import signal
import sys
from collections.abc import Container, Sequence

from .. import _native
from .._values.results import ZmodemError
from .._values.text import printable

_SUBCOMMANDS = {
    "send": "send files",
    "receive": "receive files",
    "put": "put a file on a board, through its shell",
    "get": "get a file from a board, through its shell",
    "terminal": "be a terminal that answers sz and rz",
    "trace": "print a trace or a raw capture as frames",
    "ports": "list the serial ports",
    "check": "test another implementation of ZMODEM",
}
_EXITS = "The exit status is 0 for success, 1 for a failure and 2 for wrong usage."


def parser(wanted: Container[str] = _SUBCOMMANDS) -> argparse.ArgumentParser:
    """The parser of the command line. Only the subcommands that are `wanted` are loaded."""
    top = argparse.ArgumentParser(
        prog="zmodem", description="Transfer files with ZMODEM, YMODEM or XMODEM.", epilog=_EXITS
    )
    top.add_argument("--version", action="version", version=f"zmodem {_native.VERSION}")
    subcommands = top.add_subparsers(dest="verb", required=True, metavar="COMMAND")
    for name, summary in _SUBCOMMANDS.items():
        subcommand = subcommands.add_parser(
            name,
            prog=f"zmodem {name}",
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog=_EXITS,
            allow_abbrev=False,
        )
        if name in wanted:
            module = importlib.import_module(f".{name}", __name__)
            subcommand.usage = f"%(prog)s {module.USAGE}"
            subcommand.set_defaults(parser=subcommand, run=module.run)
            module.add_arguments(subcommand)
    return top


def _fail(cause: object) -> int:
    print(f"zmodem: {printable(str(cause))}", file=sys.stderr)
    return 1


def main(argv: Sequence[str] | None = None) -> int:
    """Runs the command. 0 is success, 1 a failure and 2 wrong usage."""
    argv = sys.argv[1:] if argv is None else argv
    args = parser(wanted=argv).parse_args(argv)
    if getattr(args, "verbose", 0):
        level = logging.INFO if args.verbose == 1 else logging.DEBUG
        logging.basicConfig(level=level, format="%(relativeCreated)7d ms %(message)s")
        logging.getLogger("zmodem.decisions").setLevel(logging.DEBUG)
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", lambda errors: None)(errors="backslashreplace")
    # The peer is told, and the terminal restored, as after Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        status: int = args.run(args)
        sys.stdout.flush()
    except ValueError as error:
        args.parser.exit(2, f"{args.parser.prog}: error: {printable(str(error))}\n")
    except BrokenPipeError:
        # Whoever read our output has had enough; Python would complain as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ZmodemError, OSError) as error:
        return _fail(error)
    except KeyboardInterrupt:
        return _fail("cancelled")
    return status
