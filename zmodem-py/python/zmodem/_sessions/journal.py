"""Turns what the native session reports into events, and keeps the files' outcomes."""

from __future__ import annotations

import logging
import sys
from pathlib import Path
from typing import Any

from .._links.faults import Closed, Failed
from .._values import events
from .._values.errors import error_from
from .._values.events import Event, Offer, Progress
from .._values.file_info import FileInfo
from .._values.results import Finished, ZmodemError
from .._values.text import decode_name, printable

log = logging.getLogger("zmodem")


class Journal:
    """What has happened in one session."""

    def __init__(self, encoding: str) -> None:
        self.files: list[Finished] = []
        self.unlisted = 0
        self.line_fault: Closed | Failed | None = None
        """What the link raised, which the core can carry only as text."""
        self._encoding = encoding
        self._offer: Offer | None = None

    def event(self, name: str, fields: dict[str, Any]) -> Event:
        """The event of this name. Any but a file's own has just the fields that are given."""
        if self._offer and name == "Progress":
            return Progress(self._offer.name, **fields)
        if self._offer and name == "Finished":
            return self._finished(self._offer, fields)
        event: Event
        if name == "Offer":
            info = FileInfo(**fields.pop("info"))
            event = self._offer = Offer(self._name_of(info.name), info, **fields)
        else:
            event = getattr(events, name)(**fields)
        log.debug("%r", event)
        return event

    def error(self, cause: tuple[str, str, int | None, int | None]) -> ZmodemError:
        """The exception for one of the core's errors."""
        error = error_from(*cause)
        if self.line_fault and error.kind in ("link", "closed"):
            error.os_error = self.line_fault.errno
            error.__cause__ = self.line_fault.__cause__
        return error

    def _finished(self, offer: Offer, fields: dict[str, Any]) -> Finished:
        cause = fields["error"]
        fields["outcome"] = "failed" if cause else "skipped" if fields["skip_reason"] else "done"
        fields["error"] = cause and self.error(cause)
        fields["stored_as"] = fields["stored_as"] and self._place_of(fields["stored_as"])
        file = Finished(offer.name, offer.info, **fields)
        if log.isEnabledFor(logging.INFO):
            counts = f"{file.bytes} bytes, {file.retries} retries{', verified' * file.verified}"
            detail = file.error or file.skip_reason or counts
            log.info("%s: %s (%s)", printable(file.name), file.outcome, detail)
        self._list(file)
        return file

    def _name_of(self, raw: bytes) -> str:
        return decode_name(raw, self._encoding)

    def _place_of(self, stored_as: bytes) -> Path | None:
        return None

    def _list(self, file: Finished) -> None:
        self.files.append(file)


class ReceiversJournal(Journal):
    """A journal of files that the peer chooses.

    A file that is stored uses up the disk or a limit. An offer that is skipped or fails costs the
    sender nothing, so only so many are listed.
    """

    _ROOM = 24 << 20
    # About what one takes in memory, without its texts.
    _ENTRY_SIZE = 800

    def __init__(self, encoding: str, directory: Path | None, default_name: str) -> None:
        super().__init__(encoding)
        self._directory = directory
        self._default_name = default_name
        self._room = self._ROOM

    def _name_of(self, raw: bytes) -> str:
        return super()._name_of(raw) or self._default_name

    def _place_of(self, stored_as: bytes) -> Path | None:
        return self._directory and self._directory / stored_as.decode()

    def _list(self, file: Finished) -> None:
        if file.outcome != "done":
            texts = (file.info.name, file.name, str(file.error))
            self._room -= self._ENTRY_SIZE + sum(map(sys.getsizeof, texts))
        if file.outcome == "done" or self._room >= 0:
            self.files.append(file)
        else:
            self.unlisted += 1
