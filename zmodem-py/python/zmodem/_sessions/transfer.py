"""A whole transfer in one call."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .._values.options import Options, document, options_of
from .._values.results import Result
from .files import Files, PathName
from .roles import Receiver, Sender

if TYPE_CHECKING:
    from asyncio import StreamReader, StreamWriter

    from typing_extensions import Unpack


def send(link: object, files: Files, **options: Unpack[Options]) -> Result:
    """Sends one file or several, and returns each one's outcome.

    `link` is a pyserial port, a socket, a paramiko channel, a descriptor, a subprocess, a pexpect
    child, a `(reader, writer)` or `(getc, putc)` pair, a `Link`, a `Port`, or a port's name or URL.
    It is left open and as it was.

    A file is a path, an open binary file, or `(name, content)`, where the content is bytes, an open
    file or an iterable of bytes, and the name may be a whole `FileInfo`.

    A failed transfer raises a `ZmodemError`, which carries the result. Ctrl-C, or an exception in
    a callback, cancels the peer and reaches the caller.
    """
    return _sender(files, options).run(link)


def _sender(files: Files, options: Options) -> Sender:
    sender = Sender(files, **options)
    # The caller never holds this session, so only an observer's reply could skip a file.
    if not options.get("observer"):
        sender._only_look_on()
    return sender


def receive(
    link: object,
    directory: PathName | None = None,
    *,
    name: str | None = None,
    **options: Unpack[Options],
) -> Result:
    """Receives files into `directory`, or without one into each outcome's `data`.

    A file takes its name only when it is whole, and an existing one is never changed unless
    `existing` allows it. `name` is for a file that comes with none, as with XMODEM. The rest is as
    for `send`.
    """
    return Receiver(directory, name=name, **options).run(link)


document(send, options_of("sender"))
document(receive, options_of("receiver"))


async def send_async(
    reader: StreamReader, writer: StreamWriter, files: Files, **options: Unpack[Options]
) -> Result:
    """As `send`, over asyncio streams. Cancelling the task cancels the peer."""
    return await _sender(files, options).run_async(reader, writer)


async def receive_async(
    reader: StreamReader,
    writer: StreamWriter,
    directory: PathName | None = None,
    *,
    name: str | None = None,
    **options: Unpack[Options],
) -> Result:
    """As `receive`, over asyncio streams. Cancelling the task cancels the peer."""
    return await Receiver(directory, name=name, **options).run_async(reader, writer)
