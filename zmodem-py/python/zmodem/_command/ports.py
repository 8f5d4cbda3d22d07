"""`zmodem ports`."""

from __future__ import annotations

import argparse
import sys

from .._links.link import ports
from .._values.text import printable

USAGE = ""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It takes none."""


def run(args: argparse.Namespace) -> int:
    """Prints each port's name and description."""
    found = ports()
    for name, description in found.items():
        print(printable(f"{name}  {description}".rstrip()))
    if not found:
        print("no serial ports found", file=sys.stderr)
    return 0
