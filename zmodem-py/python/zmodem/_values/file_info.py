"""What a sender says about a file."""

from __future__ import annotations

from dataclasses import dataclass

from .. import _native


@dataclass(frozen=True)
class FileInfo:
    """What a sender says about a file. A field that it leaves out is `None`."""

    name: bytes
    """In the sender's encoding, with `/` between folders."""
    size: int | None = None
    modified: int | None = None
    """Seconds since 1970 UTC."""
    mode: int | None = None
    serial: int | None = None
    files_left: int | None = None
    bytes_left: int | None = None
    file_type: int | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name == "name":
                if not isinstance(value, bytes):
                    raise TypeError(f"a FileInfo's name is bytes, not {type(value).__name__}")
            elif value is not None and not isinstance(value, int):
                raise TypeError(f"a FileInfo's {name} is an int, not {type(value).__name__}")
            elif value is not None and value < 0:
                raise ValueError(f"a FileInfo's {name} cannot be negative")

    @classmethod
    def parse(cls, subpacket: bytes) -> FileInfo:
        """Reads the data of a ZFILE subpacket."""
        return cls(**_native.parse_file_info(subpacket))

    def encode(self) -> bytes:
        """The data of a ZFILE subpacket."""
        return _native.encode_file_info(vars(self))
