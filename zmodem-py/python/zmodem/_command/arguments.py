"""The command's flags. Each option of the library is a flag of the same name."""

from __future__ import annotations

import argparse
import dataclasses
import os
from typing import Any, get_args

from .._links.link import Port
from .._values import choices


def escaped(text: str) -> bytes:
    r"""Bytes, with escapes such as \r and \x03."""
    return os.fsencode(text).decode("unicode_escape").encode("latin-1")


def typed(text: str) -> bytes:
    """A line to type at a console, which ends with CR unless it has an end of its own."""
    line = escaped(text)
    return line if not line or line.endswith((b"\r", b"\n")) else line + b"\r"


def _values(alias: object) -> list[str]:
    return [value for literal in get_args(alias) for value in get_args(literal)]


def one_of(names: object) -> dict[str, Any]:
    def name(text: str) -> str:
        return text.replace("-", "_")

    return {"choices": _values(names), "type": name}


_ON: dict[str, Any] = {"action": "store_true"}
_OFF: dict[str, Any] = {"action": "store_false"}
_BYTES: dict[str, Any] = {"type": int, "metavar": "BYTES"}
_SECONDS: dict[str, Any] = {"type": float, "metavar": "SECONDS"}
_RULES = ", ".join(_values(choices.Existing))

# An option's name, its kind and its help.
_Flags = list[tuple[str, dict[str, Any], str]]

_SHARED: _Flags = [
    ("protocol", one_of(choices.Protocol), "the protocol to speak (zmodem)"),
    ("fallback", _ON, "fall back to YMODEM if the peer has no ZMODEM"),
    ("profile", one_of(choices.Profile), "the dialect of ZMODEM (standard)"),
    ("resume", _ON, "continue from a .zmpart file whose CRC matches"),
    (
        "existing",
        {**one_of(choices.Existing), "metavar": "RULE"},
        f"if the receiver has the file: {_RULES} (sender is for a receiver)",
    ),
    ("only_existing", _ON, "transfer only files that the receiver already has"),
    ("recursive", _ON, "send folders, or create those in a name"),
    ("text", _ON, "convert line ends to the receiver's convention"),
    ("sparse", _ON, "leave runs of zeros unsent; both ends must ask"),
    ("escape", one_of(choices.Escape), "the bytes to keep off the line (standard)"),
    ("check", one_of(choices.Check), "the strongest error check to use (crc32)"),
    ("window", _BYTES, "a sender's most unacknowledged data; a receiver's buffer"),
    ("half_duplex", _ON, "the line carries one direction at a time"),
    ("extension", _OFF, "do not use this library's extension"),
    ("encoding", {"metavar": "NAME"}, "the encoding of file names on the line (utf-8)"),
    ("timeout", _SECONDS, "the longest time without progress (60)"),
    ("start_timeout", _SECONDS, "the longest wait for the peer to start (--timeout)"),
    ("trace", {"metavar": "FILE"}, "record both directions, for `zmodem trace`"),
]
SENDER: _Flags = [
    ("compress", one_of(choices.Compress), "compress, if the receiver can expand it"),
    ("subpacket", _BYTES, "the longest subpacket, or the X/YMODEM block"),
    ("pace", _BYTES, "the most bytes a second"),
    ("adaptive", _OFF, "stream without measuring the line"),
    ("invite", _OFF, "do not begin with `rz` and CR"),
    ("attention", {"type": escaped, "metavar": "TEXT"}, "how the receiver should interrupt"),
    ("free_space", _ON, "ask for the receiver's free space, and show it"),
]
RECEIVER: _Flags = [
    ("binary", _ON, "never convert, whatever the sender asks"),
    ("resume_existing", _ON, "with --resume, also extend a file under its final name"),
    ("resume_unchecked", _ON, "with --resume, do not compare CRCs first"),
    ("challenge", _ON, "have the sender echo a random number first"),
    ("can_break", _ON, "tell the sender that the line can send a break"),
    ("max_bytes", _BYTES, "the most bytes to store"),
    ("max_files", {"type": int, "metavar": "COUNT"}, "the most files to be offered"),
]


def options(args: argparse.Namespace) -> Any:
    """The library's options that were given."""
    return {name: getattr(args, name) for name, _, _ in _SHARED + SENDER + RECEIVER if name in args}


def port(args: argparse.Namespace) -> Port | None:
    """The serial port that was given."""
    names = (field.name for field in dataclasses.fields(Port) if field.name != "name")
    settings = {name: getattr(args, name) for name in names if name in args}
    if args.port is None and settings:
        raise ValueError(f"--{next(iter(settings)).replace('_', '-')} needs --port")
    return None if args.port is None else Port(args.port, **settings)


def add_port(parser: argparse.ArgumentParser, instead: str) -> None:
    """Adds the flags that `port` reads."""
    group = parser.add_argument_group("serial port", argument_default=argparse.SUPPRESS)
    group.add_argument("--port", default=None, metavar="NAME", help=f"use it instead of {instead}")
    group.add_argument("--baud", type=int, metavar="N", help="(115200)")
    group.add_argument("--data-bits", type=int, choices=(5, 6, 7, 8), help="(8)")
    group.add_argument("--parity", choices=("none", "odd", "even"), help="(none)")
    group.add_argument("--stop-bits", type=int, choices=(1, 2), help="(1)")
    group.add_argument("--flow-control", choices=("none", "software", "hardware"), help="(none)")


def add_transfer(parser: argparse.ArgumentParser, own: _Flags) -> None:
    """Adds the flags of a transfer; `own` are those of its role."""
    add_port(parser, "standard input and output")
    parser.add_argument(
        "--start", type=typed, metavar="TEXT", help="with --port, what to type first"
    )
    group = parser.add_argument_group("transfer", argument_default=argparse.SUPPRESS)
    for name, kind, text in _SHARED + own:
        flag = ("--no-" if kind is _OFF else "--") + name.replace("_", "-")
        group.add_argument(flag, dest=name, help=text, **kind)
    group = parser.add_argument_group("output")
    group.add_argument("--json", help="print the result as JSON", **_ON)
    group.add_argument("-q", "--quiet", help="print only errors", **_ON)
    group.add_argument("-v", "--verbose", action="count", default=0, help="log; twice, every frame")
