"""The command's flags. Each option of the library is a flag of the same name."""

from __future__ import annotations

import argparse
import dataclasses
import os
from typing import Any, get_args

from .. import _native, _options
from .._link import Port

_EXITS = "The exit status is 0 for success, 1 for a failure and 2 for wrong usage."


def escaped(text: str) -> bytes:
    r"""Bytes, with escapes such as \r and \x03."""
    return os.fsencode(text).decode("unicode_escape").encode("latin-1")


def typed(text: str) -> bytes:
    """A line to type at a console, which ends with CR unless it has an end of its own."""
    line = escaped(text)
    return line if not line or line.endswith((b"\r", b"\n")) else line + b"\r"


def _values(alias: object) -> list[str]:
    return [value for literal in get_args(alias) for value in get_args(literal)]


def _one_of(names: object) -> dict[str, Any]:
    def name(text: str) -> str:
        return text.replace("-", "_")

    return {"choices": _values(names), "type": name}


_ON: dict[str, Any] = {"action": "store_true"}
_OFF: dict[str, Any] = {"action": "store_false"}
_BYTES: dict[str, Any] = {"type": int, "metavar": "BYTES"}
_SECONDS: dict[str, Any] = {"type": float, "metavar": "SECONDS"}
_RULES = ", ".join(_values(_options.Existing))

# An option's name, its kind and its help.
_Flags = list[tuple[str, dict[str, Any], str]]

_SHARED: _Flags = [
    ("protocol", _one_of(_options.Protocol), "the protocol to speak (zmodem)"),
    ("fallback", _ON, "fall back to YMODEM if the peer has no ZMODEM"),
    ("profile", _one_of(_options.Profile), "the dialect of ZMODEM (standard)"),
    ("resume", _ON, "continue from a .zmpart file whose CRC matches"),
    (
        "existing",
        {**_one_of(_options.Existing), "metavar": "RULE"},
        f"if the receiver has the file: {_RULES} (sender is for a receiver)",
    ),
    ("only_existing", _ON, "transfer only files that the receiver already has"),
    ("recursive", _ON, "send folders, or create those in a name"),
    ("text", _ON, "convert line ends to the receiver's convention"),
    ("sparse", _ON, "leave runs of zeros unsent; both ends must ask"),
    ("escape", _one_of(_options.Escape), "the bytes to keep off the line (standard)"),
    ("check", _one_of(_options.Check), "the strongest error check to use (crc32)"),
    ("window", _BYTES, "a sender's most unacknowledged data; a receiver's buffer"),
    ("half_duplex", _ON, "the line carries one direction at a time"),
    ("extension", _OFF, "do not use this library's extension"),
    ("encoding", {"metavar": "NAME"}, "the encoding of file names on the line (utf-8)"),
    ("timeout", _SECONDS, "the longest time without progress (60)"),
    ("start_timeout", _SECONDS, "the longest wait for the peer to start (--timeout)"),
    ("trace", {"metavar": "FILE"}, "record both directions, for `zmodem trace`"),
]
_SENDER: _Flags = [
    ("compress", _one_of(_options.Compress), "compress, if the receiver can expand it"),
    ("subpacket", _BYTES, "the longest subpacket, or the X/YMODEM block"),
    ("pace", _BYTES, "the most bytes a second"),
    ("adaptive", _OFF, "stream without measuring the line"),
    ("invite", _OFF, "do not begin with `rz` and CR"),
    ("attention", {"type": escaped, "metavar": "TEXT"}, "how the receiver should interrupt"),
    ("free_space", _ON, "ask for the receiver's free space, and show it"),
]
_RECEIVER: _Flags = [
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
    return {
        name: getattr(args, name) for name, _, _ in _SHARED + _SENDER + _RECEIVER if name in args
    }


def port(args: argparse.Namespace) -> Port | None:
    """The serial port that was given."""
    names = (field.name for field in dataclasses.fields(Port) if field.name != "name")
    settings = {name: getattr(args, name) for name in names if name in args}
    if args.port is None and settings:
        raise ValueError(f"--{next(iter(settings)).replace('_', '-')} needs --port")
    return None if args.port is None else Port(args.port, **settings)


def _add_port(parser: argparse.ArgumentParser, instead: str) -> None:
    group = parser.add_argument_group("serial port", argument_default=argparse.SUPPRESS)
    group.add_argument("--port", default=None, metavar="NAME", help=f"use it instead of {instead}")
    group.add_argument("--baud", type=int, metavar="N", help="(115200)")
    group.add_argument("--data-bits", type=int, choices=(5, 6, 7, 8), help="(8)")
    group.add_argument("--parity", choices=("none", "odd", "even"), help="(none)")
    group.add_argument("--stop-bits", type=int, choices=(1, 2), help="(1)")
    group.add_argument("--flow-control", choices=("none", "software", "hardware"), help="(none)")


def _add_transfer(parser: argparse.ArgumentParser, own: _Flags) -> None:
    _add_port(parser, "standard input and output")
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


def _add_check(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--role", choices=("receiver", "sender"), required=True, help="of the program under test")
    add("--exec", metavar="COMMAND", help="a shell command; {files} is the checker's own files")
    add("--start", type=typed, metavar="TEXT", help="with --port, what to type for each check")
    add(
        "--profile",
        default="standard",
        help="the document to judge by",
        **_one_of(_options.Profile),
    )
    add("--directory", metavar="DIR", help="where a receiver stores its files, to compare them")
    add("--only", action="append", metavar="PATTERN", help="run only the checks so named")
    add("--slow", help="also run the checks that wait out timeouts", **_ON)
    add("--timeout", default=5, help="the longest wait for an answer (5)", **_SECONDS)
    add("--junit", metavar="FILE", help="write a JUnit report")
    add("--list", help="list the checks and stop", **_ON)
    add("-v", "--verbose", dest="frames", help="show the frames of passes too", **_ON)
    _add_port(parser, "--exec")


def parser() -> argparse.ArgumentParser:
    """The parser of the whole command line."""
    top = argparse.ArgumentParser(
        prog="zmodem", description="Transfer files with ZMODEM, YMODEM or XMODEM.", epilog=_EXITS
    )
    top.add_argument("--version", action="version", version=f"zmodem {_native.VERSION}")
    verbs = top.add_subparsers(dest="verb", required=True, metavar="COMMAND")

    def verb(name: str, usage: str, text: str) -> argparse.ArgumentParser:
        parser = verbs.add_parser(
            name,
            prog=f"zmodem {name}",
            usage=f"%(prog)s {usage}",
            help=text,
            description=f"{text[0].upper()}{text[1:]}.",
            epilog=_EXITS,
            allow_abbrev=False,
        )
        parser.set_defaults(parser=parser)
        return parser

    send = verb("send", "[options] FILE...", "send files")
    send.add_argument("files", nargs="*", metavar="FILE", help="with --port, - is standard input")
    send.add_argument("--name", help="the name under which to send a single file")
    first = send.add_mutually_exclusive_group()
    first.add_argument("--command", type=os.fsencode, help="ask the receiver to run this first")
    first.add_argument("--message", type=os.fsencode, help="show this to the receiver's user first")
    _add_transfer(send, _SENDER)

    receive = verb("receive", "[options] [DIR]", "receive files")
    receive.add_argument("directory", nargs="?", default=".", metavar="DIR", help="(.)")
    receive.add_argument("--name", help="the name for the file of an XMODEM transfer")
    _add_transfer(receive, _RECEIVER)

    trace = verb("trace", "FILE", "print a trace or a raw capture as frames")
    trace.add_argument("file", metavar="FILE", help="- is standard input")
    verb("ports", "", "list the serial ports")
    usage = "--role ROLE (--exec COMMAND | --port NAME --start TEXT) [options]"
    _add_check(verb("check", usage, "test another implementation of ZMODEM"))
    return top
