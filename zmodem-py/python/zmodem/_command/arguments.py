"""The command's flags. Each option of the library is a flag of the same name."""

from __future__ import annotations

import argparse
import dataclasses
import os
from typing import Any, Optional

from .._links.link import Port
from .._values.choices import names_of
from .._values.options import OPTIONS, Option, Role, options_of


def escaped(text: str) -> bytes:
    r"""Bytes, with escapes such as \r and \x03."""
    return os.fsencode(text).decode("unicode_escape").encode("latin-1")


def typed(text: str) -> bytes:
    """A line to type at a console, which ends with CR unless it has an end of its own."""
    line = escaped(text)
    return line if not line or line.endswith((b"\r", b"\n")) else line + b"\r"


def number(text: str) -> int:
    """A number in decimal, or in hex after 0x."""
    return int(text, 16 if text.lower().startswith("0x") else 10)


def one_of(choice: object) -> dict[str, Any]:
    """The settings of a flag that takes one of the names in `choice`, with hyphens or without."""

    def name(text: str) -> str:
        return text.replace("-", "_")

    return {"choices": names_of(choice), "type": name}


_READERS: dict[object, Any] = {int: number, Optional[float]: float, bytes: escaped}


def _flag(option: Option) -> tuple[str, dict[str, Any]]:
    """The flag for an option, and its settings."""
    flag = option.name.replace("_", "-")
    about = option.about
    text = about.text[0].lower() + about.text[1:]
    if about.default is True:
        return f"--no-{flag}", {"action": "store_false", "help": f"do not {text}"}
    if option.type is bool:
        return f"--{flag}", {"action": "store_true", "help": text}
    if about.default is not None:
        text += f" ({about.default})"
    if names_of(option.type):
        return f"--{flag}", {**one_of(option.type), "help": text}
    return f"--{flag}", {"type": _READERS.get(option.type), "metavar": about.unit, "help": text}


def options(args: argparse.Namespace) -> Any:
    """The library's options that were given."""
    return {option.name: getattr(args, option.name) for option in OPTIONS if option.name in args}


def port(args: argparse.Namespace) -> Port | None:
    """The serial port that was given."""
    names = (field.name for field in dataclasses.fields(Port) if field.name != "name")
    settings = {name: getattr(args, name) for name in names if name in args}
    if args.port is None and settings:
        raise ValueError(f"--{next(iter(settings)).replace('_', '-')} needs --port")
    return None if args.port is None else Port(args.port, **settings)


def add_port(parser: argparse.ArgumentParser, instead: str = "") -> None:
    """Adds the flags that `port` reads."""
    group = parser.add_argument_group("serial port", argument_default=argparse.SUPPRESS)
    group.add_argument(
        "--port",
        default=None,
        metavar="NAME",
        help="a serial port or a pyserial URL" + (instead and f", to use instead of {instead}"),
    )
    group.add_argument("--baud", type=int, metavar="N", help="(115200)")
    group.add_argument("--data-bits", type=int, choices=(5, 6, 7, 8), help="(8)")
    group.add_argument("--parity", choices=("none", "odd", "even"), help="(none)")
    group.add_argument("--stop-bits", type=int, choices=(1, 2), help="(1)")
    group.add_argument("--flow-control", choices=("none", "software", "hardware"), help="(none)")


def add_transfer(parser: argparse.ArgumentParser, role: Role) -> None:
    """Adds the flags of a transfer in `role`."""
    add_port(parser, "standard input and output")
    parser.add_argument(
        "--start", type=typed, metavar="TEXT", help="with --port, what to type first"
    )
    group = parser.add_argument_group("transfer", argument_default=argparse.SUPPRESS)
    for option in options_of(role):
        if option.about.has_flag:
            flag, settings = _flag(option)
            group.add_argument(flag, dest=option.name, **settings)
    add_output(parser)


def add_output(parser: argparse.ArgumentParser) -> None:
    """Adds the flags that choose what is printed."""
    group = parser.add_argument_group("output")
    group.add_argument("--json", help="print the result as JSON", action="store_true")
    group.add_argument("-q", "--quiet", help="print only errors", action="store_true")
    group.add_argument(
        "-v",
        "--verbose",
        action="count",
        default=0,
        help="log outcomes and decisions; twice, every frame",
    )
