"""The names among which an option chooses."""

from typing import Literal, Union, get_args

# Each default stands apart, because stubtest takes an alias of several values only as a Union.
Protocol = Union[Literal["zmodem"], Literal["ymodem", "ymodem_g", "xmodem"]]
Profile = Union[Literal["standard"], Literal["physio"]]
Escape = Union[Literal["standard"], Literal["minimal", "ssh", "controls", "all"]]
Check = Union[Literal["crc32"], Literal["crc16", "sum"]]
Compress = Union[Literal["none"], Literal["lzw", "rle"]]
Existing = Union[
    Literal["rename"],
    Literal["skip", "overwrite", "sender", "append"],
    Literal["newer", "newer_or_longer", "different", "different_crc"],
]


def names_of(choice: object) -> list[str]:
    """The names in one of these types, and none for any other type."""
    literals = [part for part in get_args(choice) if getattr(part, "__origin__", None) is Literal]
    return [name for literal in literals for name in get_args(literal)]
