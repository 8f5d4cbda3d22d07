"""The `zmodem` command."""

from __future__ import annotations

import argparse
import contextlib
import logging
import os
import signal
import sys
from collections.abc import Sequence

from .._errors import ZmodemError
from .._link import ports
from .._text import printable
from .._trace import explain
from . import arguments, transfer


def _trace(args: argparse.Namespace) -> int:
    with contextlib.ExitStack() as stack:
        capture = (
            sys.stdin.buffer if args.file == "-" else stack.enter_context(open(args.file, "rb"))
        )
        try:
            for line in explain(capture):
                print(line)
        except ValueError as error:
            return _fail(f"{args.file}: {error}")
    return 0


def _ports(args: argparse.Namespace) -> int:
    found = ports()
    for name, description in found.items():
        print(printable(f"{name}  {description}".rstrip()))
    if not found:
        print("no serial ports found", file=sys.stderr)
    return 0


def _check(args: argparse.Namespace) -> int:
    from . import check

    return check.run(args)


def _fail(cause: object) -> int:
    print(f"zmodem: {printable(str(cause))}", file=sys.stderr)
    return 1


def main(argv: Sequence[str] | None = None) -> int:
    """Runs the command. 0 is success, 1 a failure and 2 wrong usage."""
    args = arguments.parser().parse_args(argv)
    verbs = {
        "send": transfer.send,
        "receive": transfer.receive,
        "trace": _trace,
        "ports": _ports,
        "check": _check,
    }
    if getattr(args, "verbose", 0):
        level = logging.INFO if args.verbose == 1 else logging.DEBUG
        logging.basicConfig(level=level, format="%(relativeCreated)7d ms %(message)s")
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", lambda errors: None)(errors="backslashreplace")
    # The peer is told, and the terminal restored, as after Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        status = verbs[args.verb](args)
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
