"""The three kinds of session."""

from __future__ import annotations

import codecs
import collections
import os
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from .. import _native
from .._values.errors import public_errors
from .._values.events import Command, Offer, TransferBack
from .._values.options import Options
from .._values.text import decode_name
from .files import Files, PathName, enqueue, listed
from .journal import ReceiversJournal
from .session import Session

if TYPE_CHECKING:
    from typing_extensions import Unpack


class Zterm(Session):
    """Physio-Control's ZTERM mode: messages both ways at the start of a session.

    The device, which asks for the mode, is the "sender"; the host is the "receiver". It ends well
    when the host leaves. A `Sender` or `Receiver` must then `follow` it, to move files or only to
    close the session.
    """

    _LONGEST = 1024

    def __init__(self, role: Literal["sender", "receiver"], **options: Unpack[Options]) -> None:
        super().__init__(lambda native: _native.Session.zterm(native, role), options)
        self._is_host = role == "receiver"
        # `None` stands for leaving.
        self._queued: collections.deque[bytes | None] = collections.deque()
        self._sending = threading.Lock()

    def send_message(self, text: bytes) -> None:
        """Queues a message of up to 1,024 bytes.

        A device's first, if given before the session runs, travels with the request for the mode
        and has 1,012.
        """
        if len(memoryview(text)) > self._LONGEST:
            raise ValueError(f"a message has at most {self._LONGEST} bytes")
        if self._native.result() or None in self._queued:
            raise RuntimeError("ZTERM mode has ended")
        self._queued.append(bytes(text))
        self._send_queued()

    def leave(self) -> None:
        """Ends the mode once every queued message is delivered. Only the host can."""
        if not self._is_host:
            raise RuntimeError("only the host can leave ZTERM mode")
        self._queued.append(None)
        self._send_queued()

    def _send_queued(self) -> None:
        with self._sending:
            while self._queued:
                text = self._queued.popleft()
                try:
                    self._native.leave() if text is None else self._native.send_message(text)
                except RuntimeError:
                    self._queued.appendleft(text)
                    return


def _following(zterm: Zterm | None, options: Options) -> Options:
    if zterm is None:
        return options
    # A message that was left undelivered does not spoil the session.
    if zterm.result is None or (zterm.result.error and zterm.result.error.kind != "unconfirmed"):
        raise ValueError("follow needs a Zterm that has ended well")
    if options.get("profile") not in (None, "physio"):
        raise ValueError("a session that follows a Zterm keeps the physio profile")
    pending = zterm.result.leftover if options.get("pending") is None else options["pending"]
    return {**options, "profile": "physio", "pending": pending}


class Sender(Session):
    """The end that sends files. See `send` for what a file can be.

    With `expect_more`, it waits for `add` when its queue is empty, until `expect_more(False)`.
    """

    _answers = (TransferBack,)

    def __init__(
        self,
        files: Files = (),
        *,
        expect_more: bool = False,
        follow: Zterm | None = None,
        **options: Unpack[Options],
    ) -> None:
        super().__init__(_native.Session.sender, _following(follow, options))
        self._recursive = bool(options.get("recursive"))
        self._patience = options.get("timeout") or 60
        if follow:
            self._native.follow(follow._native)
        self.expect_more(expect_more)
        self.add(files)

    def add(self, files: Files) -> None:
        """Queues one file or several. A path that cannot be read is a `FileError` now."""
        with public_errors():
            for file in listed(files):
                enqueue(self._native, file, self._encoding, self._recursive, self._patience)

    def expect_more(self, more: bool) -> None:
        """Sets whether an empty queue makes the session wait instead of end."""
        self._native.expect_more(more)

    def send_command(self, command: bytes, *, wait: bool = True) -> None:
        """Sends `command` before the next file; a leading `!` means the peer's shell.

        Without `wait`, the peer answers before it runs it. One command or message can be pending.
        """
        self._native.send_command(command, wait)

    def send_message(self, text: bytes) -> None:
        """Sends `text` for the peer's user before the next file. Nothing confirms it."""
        self._native.send_message(text)


class Receiver(Session):
    """The end that receives files: into `directory`, or without one into memory.

    `directory` must exist. `name` is for the file of an XMODEM transfer, which comes with none.
    """

    _answers = (Offer, Command)

    def __init__(
        self,
        directory: PathName | None = None,
        *,
        name: str | None = None,
        follow: Zterm | None = None,
        **options: Unpack[Options],
    ) -> None:
        if name is not None and options.get("protocol") != "xmodem":
            raise ValueError("name is for XMODEM: the other protocols carry the sender's names")
        if directory == "":
            raise ValueError('directory is empty: give "." or None')
        self._directory = None if directory is None else Path(os.fsdecode(directory))
        self._default_name = name or ""
        journal = ReceiversJournal(
            options.get("encoding") or "utf-8", self._directory, self._default_name
        )
        super().__init__(self._create, _following(follow, options), journal)
        if follow:
            self._native.follow(follow._native)

    def _create(self, options: dict[str, object]) -> _native.Session:
        # The sink must not hold this object, or neither would ever be freed.
        default = self._default_name
        encoding = self._encoding
        if not default and codecs.lookup(encoding).name == "utf-8":
            return _native.Session.receiver(options, self._directory, None)
        return _native.Session.receiver(
            options, self._directory, lambda raw: decode_name(raw, encoding) or default
        )
