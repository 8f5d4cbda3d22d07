"""The steps of a correct sender, from which the checks of a receiver are made."""

from __future__ import annotations

import contextlib
import os
import random
import zlib
from collections.abc import Sequence

from .._values.choices import Escape
from .._values.file_info import FileInfo
from ..wire import Encoding, FrameEnd, Header, Subpacket
from ..wire import FrameType as Z
from .probe import CANFC32, CANOVIO, ESCCTL, Failed, Probe, Subject, require

ZCBIN = 1


def letters(size: int) -> bytes:
    """Data that needs no escapes, and never repeats itself."""
    return bytes(random.Random(size).choices(b"bcdefghijklmnopqrstuvwxy", k=size))


class AsSender(Probe):
    """Sends files with names that are new each time, and removes those that it can reach."""

    def __init__(self, subject: Subject) -> None:
        super().__init__(subject)
        self.capabilities = self.buffer = 0
        self.encoding: Encoding = "bin16"
        self.escape: Escape = "standard"
        # Eight characters, for the receivers that take no more.
        self._stem = "zc" + os.urandom(3).hex()
        self._count = 0
        self.name = ""
        self._complete: dict[str, bytes] = {}
        self._is_after_file = False

    def hang_up(self) -> None:
        # A cancel just after a file crashes rz, which then leaves its terminal raw.
        if self._is_after_file and not self.ended:
            with contextlib.suppress(Failed):
                self.finish()
        super().hang_up()

    def send_raw(self, data: bytes, description: str) -> None:
        self._is_after_file = False
        super().send_raw(data, description)

    def expect(self, *kinds: Z, past: Sequence[Z] = (), within: float | None = None) -> Header:
        header = super().expect(*kinds, past=past, within=within)
        self._is_after_file = header.kind == Z.ZRINIT and self._count > 0
        return header

    def close(self) -> None:
        super().close()
        if self.subject.directory:
            for path in self.subject.directory.glob(self._stem + ".*"):
                with contextlib.suppress(OSError):
                    path.unlink()

    def encode(self, item: Header | Subpacket) -> bytes:
        if self.escape == "standard":
            return super().encode(item)
        return item.encode(self.escape)

    def start(self) -> Header:
        """Invites the receiver, and learns what it can do."""
        self.send_raw(b"rz\r" * self.physio + Header(Z.ZRQINIT).encode(), str(Header(Z.ZRQINIT)))
        header = self.expect(Z.ZRINIT, Z.ZCHALLENGE, past=[Z.ZRQINIT])
        if header.kind == Z.ZCHALLENGE:
            self.send(Header(Z.ZACK, header.value))
            header = self.expect(Z.ZRINIT, past=[Z.ZCHALLENGE])
        self.capabilities, self.buffer = header.flags[0], header.value & 0xFFFF
        self.encoding = "bin32" if self.capabilities & CANFC32 and not self.physio else "bin16"
        self.escape = "controls" if self.capabilities & ESCCTL else "standard"
        return header

    def header_of(self, kind: Z, value: int = 0) -> Header:
        """A binary header."""
        return Header(kind, value, self.encoding)

    def packet(self, data: bytes, end: FrameEnd = FrameEnd.ZCRCW, kind: Z = Z.ZDATA) -> Subpacket:
        """A subpacket to follow a binary header."""
        return Subpacket(data, end, self.encoding, kind)

    def file_info(self, size: int | None, again: bool = False) -> Subpacket:
        """The information of a new file, or of the last one `again`."""
        self._count += not again
        self.name = f"{self._stem}.{self._count}"
        return self.packet(FileInfo(self.name.encode(), size).encode(), kind=Z.ZFILE)

    def offer(self, data: bytes, *flags: int, again: bool = False) -> Header:
        """Offers `data`, and returns the ZRPOS or ZSKIP."""
        header = Header.with_flags(Z.ZFILE, *(flags or [ZCBIN]), encoding=self.encoding)
        self.send(header, self.file_info(len(data), again))
        answer = self.expect(Z.ZRPOS, Z.ZSKIP, Z.ZCRC, past=[Z.ZRINIT])
        if answer.kind != Z.ZCRC:
            return answer
        self.send(Header(Z.ZCRC, zlib.crc32(data[: answer.value or None])))
        return self.expect(Z.ZRPOS, Z.ZSKIP)

    def begin(self, data: bytes) -> None:
        """Offers a new file, which must be asked for from its start."""
        answer = self.offer(data)
        require(answer.kind == Z.ZRPOS and answer.offset == 0, f"a new file got {answer}")

    def accepted(self) -> None:
        """The offer that was just sent must be taken, from its start."""
        require(self.expect(Z.ZRPOS, past=[Z.ZRINIT]).offset == 0, "a new file does not start at 0")

    def acknowledged(self, offset: int) -> Header:
        """A ZACK of `offset` must come."""
        header = self.expect(Z.ZACK, past=[Z.ZRPOS])
        require(header.offset == offset, f"ZACK has offset {header.offset}, not {offset}")
        return header

    def frame(self, data: bytes, start: int, end: FrameEnd = FrameEnd.ZCRCW) -> None:
        """Sends one frame that holds `data` from offset `start`."""
        pieces = [data[at : at + 1024] for at in range(0, len(data), 1024)] or [b""]
        self.send(self.header_of(Z.ZDATA, start))
        self.send(*(self.packet(piece, FrameEnd.ZCRCG) for piece in pieces[:-1]))
        self.send(self.packet(pieces[-1], end))
        if end == FrameEnd.ZCRCW:
            self.acknowledged(start + len(data))

    def complete(self, data: bytes, start: int = 0) -> None:
        """Sends the file from `start`, within the receiver's buffer, and ends it."""
        segment = self.buffer or (len(data) if self.capabilities & CANOVIO else 1024)
        while len(data) - start > segment:
            self.frame(data[start : start + segment], start)
            start += segment
        self.frame(data[start:], start, FrameEnd.ZCRCE)
        self.end_file(data)

    def end_file(self, data: bytes) -> None:
        """Sends ZEOF, which must be accepted."""
        self.send(self.header_of(Z.ZEOF, len(data)))
        self.expect(Z.ZRINIT, past=[Z.ZACK, Z.ZRPOS])
        self._complete.setdefault(self.name, data)

    def forget(self) -> None:
        """The last file's content is no longer certain."""
        self._complete.pop(self.name, None)

    def deliver(self, data: bytes) -> None:
        """Sends a whole new file."""
        self.begin(data)
        self.complete(data)

    def finish(self, sign_off: bool = True) -> None:
        """Ends the session, and compares the stored files if they can be seen."""
        self.send(Header(Z.ZFIN))
        self.expect(Z.ZFIN, past=[Z.ZRINIT])
        if sign_off:
            self.send_raw(b"OO", 'text "OO"')
        self.ended = True
        for name, data in self._complete.items():
            path = self.subject.directory and self.subject.directory / name
            if path and (path.exists() or self.subject.shows_files):
                self.subject.shows_files = True
                require(path.exists(), "the file was accepted and not stored")
                require(path.read_bytes() == data, "the stored file differs from the one sent")
