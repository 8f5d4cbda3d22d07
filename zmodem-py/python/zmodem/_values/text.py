"""A peer's bytes as text."""

from __future__ import annotations

import codecs

from .. import _native


def printable(text: bytes | str) -> str:
    r"""Makes a peer's name or message safe to show: controls and invalid UTF-8 become `\xNN`."""
    if isinstance(text, str):
        text = text.encode(errors="surrogatepass")
    return _native.printable(text)


def _percent(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return "".join(f"%{byte:02X}" for byte in error.object[error.start : error.end]), error.end


codecs.register_error("zmodem.percent", _percent)


def decode_name(name: bytes, encoding: str) -> str:
    """Reads a name, with each byte that the encoding does not know as `%NN`."""
    return name.decode(encoding, "zmodem.percent")
