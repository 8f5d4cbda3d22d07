"""Every check passes a healthy peer, and fails one that breaks just what it looks at."""

import contextlib
import dataclasses
import re
from typing import Callable, Optional

import pytest
import zmodem
from zmodem._check import run_one
from zmodem._check.catalogue import CATALOGUE
from zmodem._check.probe import Subject
from zmodem._check.subjects import SAMPLES
from zmodem.wire import Decoder, FrameEnd, Header, Subpacket
from zmodem.wire import FrameType as Z


@dataclasses.dataclass
class Fault:
    """Changes what a peer hears or says, or how it behaves."""

    hears: Optional[Callable] = None
    says: Optional[Callable] = None
    options: dict = dataclasses.field(default_factory=dict)
    files: Optional[list] = None
    exits: bool = True
    has_timers: bool = True


def frames(pattern, replacement=b"", after=0, most=1000):
    """Replaces the frames whose description matches, but for the first few."""

    def make():
        decoder, seen = Decoder(), []

        def change(data):
            for token in decoder.feed(data):
                if re.search(pattern, str(token)):
                    seen.append(token)
                    if after < len(seen) <= after + most:
                        new = replacement(token) if callable(replacement) else replacement
                        new = new if isinstance(new, bytes) else new.encode()
                        data = data.replace(token.raw.lstrip(b"\r\x8a\x11"), new, 1)
            return data

        return change

    return make


def raw(pattern, replacement=b""):
    return lambda: lambda data: re.sub(pattern, replacement, data)


def changed(**fields):
    return lambda token: dataclasses.replace(token, **fields)


def moved(by):
    return lambda header: dataclasses.replace(header, value=header.value + by)


def with_data(edit):
    return lambda packet: dataclasses.replace(packet, data=edit(packet.data))


class Peer(zmodem.Link):
    """One of our sessions behind a fault, on a clock that moves only while it is waited for."""

    def __init__(self, sessions, fault, clock):
        self.sessions, self.fault, self.clock = sessions, fault, clock
        self.session = next(sessions)
        self.hears, self.says = (make() if make else bytes for make in (fault.hears, fault.says))
        self.output = b""

    def now(self):
        return self.clock[0] if self.fault.has_timers else 0

    def run(self):
        while self.session:
            while output := self.session.take_output(1 << 20, now=self.now()):
                self.output += self.says(output)
            if self.session.result is None:
                return
            self.session = next(self.sessions, None)

    def write(self, data, timeout):
        self.run()
        if self.session:
            self.session.feed(self.hears(data), now=self.now())
        return len(data)

    def read(self, size, timeout):
        self.run()
        if not self.output and not self.session and self.fault.exits:
            raise EOFError
        self.clock[0] += 0 if self.output else timeout
        data, self.output = self.output[:size], self.output[size:]
        return data


def verdict(check, profile, fault, directory):
    options = {"profile": profile, **fault.options}

    def sessions():
        zterm = None
        if check.name.startswith("zterm"):
            yield (zterm := zmodem.Zterm(check.role))
            if zterm.result.error:
                return
        if check.role == "sender":
            yield zmodem.Sender(fault.files or list(SAMPLES.items()), follow=zterm, **options)
        else:
            yield zmodem.Receiver(directory, follow=zterm, **options)

    def connect():
        return contextlib.nullcontext(Peer(sessions(), fault, clock))

    clock = [0.0]
    files = list(SAMPLES.values())
    return run_one(
        check, Subject(connect, profile, clock=lambda: clock[0], directory=directory, files=files)
    )


ZRINIT = Header.with_flags(Z.ZRINIT, 0x23)
DEAF_TO_CANCEL = Fault(hears=raw(rb"\x18{5,}"))
DEAF_TO_PARITY = Fault(hears=raw(rb"\x18B[\x80-\xff]"))
NO_XON = Fault(says=raw(rb"\x8a\x11", b"\x8a"))
RESUMES_TOO_LATE = Fault(says=frames("ZRPOS", moved(8), after=1))
NEVER_ASKS_AGAIN = Fault(says=frames("ZRPOS", after=1))
ACKS_WRONGLY = Fault(says=frames("ZACK", moved(1)))

ZTERM = {
    "zterm-message": Fault(hears=raw(rb"(?s)(\x18k.{2,4})\x11", b"\\1\x18\x18\x18\x18\x18")),
    "zterm-damaged": Fault(says=frames("ZNAK", Header(Z.ZACK))),
    "zterm-other-headers": Fault(hears=frames("ZRPOS", b"**\x18B0x")),
    "zterm-abort": Fault(hears=frames("ZABORT")),
}
RECEIVERS = {
    **ZTERM,
    "start": Fault(says=frames("ZRINIT")),
    "start-unprompted": Fault(says=frames("ZRINIT", most=1), has_timers=False),
    "start-again": Fault(hears=frames("ZRQINIT"), has_timers=False),
    "start-after-text": Fault(hears=raw(b"please wait", b"\x18" * 5)),
    "hex-form": NO_XON,
    "hex-parity": DEAF_TO_PARITY,
    "hex-with-data": Fault(hears=frames(r"ZFILE.*\[hex")),
    "extra-pads": Fault(hears=raw(rb"\*{3,}", b"\x18" * 5)),
    "crc16": Fault(hears=frames("bin16")),
    "crc32": Fault(hears=frames("bin32")),
    "no-crc32": Fault(options={"profile": "standard"}),
    "escape-standard": Fault(
        hears=frames("ZCRCE", with_data(lambda data: data.replace(b"\x11", b"Q")))
    ),
    "escape-controls": Fault(hears=raw(rb"\x18@", b"@")),
    "escape-rubouts": Fault(hears=raw(rb"\x18[lm]", b"?")),
    "flow-control": Fault(hears=raw(rb"\x13", b"\x18S")),
    "zsinit": Fault(hears=frames("ZSINIT")),
    "name-only": Fault(hears=frames(r'\.1"$', b"\x18" * 5)),
    "file-grows": Fault(hears=frames("ZEOF", changed(value=8))),
    "empty-file": Fault(hears=frames("ZEOF offset=0")),
    "empty-subpacket": Fault(hears=frames("ZCRCG 0 bytes", changed(end=FrameEnd.ZCRCE))),
    "batch": Fault(options={"max_files": 1}),
    "ack-zcrcw": ACKS_WRONGLY,
    "ack-zcrcq": Fault(hears=frames("ZCRCQ", changed(end=FrameEnd.ZCRCG))),
    "no-ack": Fault(hears=frames("ZCRCG", changed(end=FrameEnd.ZCRCQ))),
    "no-xon-after-ack": Fault(says=raw(rb"B03\w{12}\r\x8a", b"\\g<0>\x11")),
    "buffer-limit": Fault(hears=frames("bytes at 4096")),
    "overlong-subpacket": Fault(hears=raw(rb"[b-y]{1025,}", b"\x18" * 5)),
    "damaged-crc16": RESUMES_TOO_LATE,
    "damaged-crc32": NEVER_ASKS_AGAIN,
    "damaged-offer": Fault(says=frames("ZNAK", Header(Z.ZRPOS))),
    "damaged-header": NEVER_ASKS_AGAIN,
    "lost-frame": Fault(hears=frames("ZDATA offset=16", changed(value=8))),
    "lost-subpacket": Fault(says=frames("ZRPOS", changed(value=24), after=1)),
    "rewind": Fault(hears=frames("ZDATA offset=0", changed(value=8), after=1, most=1)),
    "early-eof": Fault(hears=frames("ZEOF", changed(value=8), most=1)),
    "skip": Fault(hears=frames("ZFILE", after=2)),
    "resume": Fault(says=frames("ZRPOS offset=2048", moved(512))),
    "inappropriate-header": Fault(says=frames("ZNAK")),
    "cancel": DEAF_TO_CANCEL,
    "end": Fault(says=frames("ZFIN")),
    "end-without-oo": Fault(exits=False),
    "timeout-start": Fault(has_timers=False),
    "timeout-data": Fault(has_timers=False),
    "zterm-entry": ACKS_WRONGLY,
    "zterm-unknown-command": Fault(says=frames("ZCOMPL", changed(value=0))),
}
SENDERS = {
    **ZTERM,
    "start": Fault(hears=frames("ZRINIT")),
    "start-request": Fault(says=frames("ZRQINIT", changed(value=7 << 24))),
    "start-invitation": Fault(options={"invite": False}),
    "start-after-text": Fault(hears=raw(b"waiting", b"\x18" * 5)),
    "challenge": ACKS_WRONGLY,
    "hex-form": NO_XON,
    "hex-parity": DEAF_TO_PARITY,
    "two-pads": Fault(says=raw(rb"\*\*\x18A", b"*\x18A")),
    "file-info": Fault(says=frames("awkward", changed(data=b"awkward.bin\x000x3fed\0"))),
    "file-size": Fault(says=frames("awkward", changed(data=b"awkward.bin\x0099\0"))),
    "crc16": Fault(hears=frames("ZRINIT", ZRINIT), options={"profile": "standard"}),
    "crc32": Fault(says=frames("bytes at 1024$", changed(encoding="bin16"))),
    "escape-zdle": Fault(says=raw(rb"\x18X", b"\x18")),
    "escape-standard": Fault(says=raw(rb"\x18P", b"\x10")),
    "escape-cr-after-at": Fault(says=raw(rb"\x18M", b"\r")),
    "escape-controls": Fault(hears=frames("ZRINIT", ZRINIT)),
    "subpacket-length": Fault(options={"subpacket": 2048, "profile": "standard"}),
    "end-of-file": Fault(says=frames("ZEOF", moved(1))),
    "empty-file": Fault(says=frames("ZEOF offset=0")),
    "batch": Fault(files=list(SAMPLES.items())[:1]),
    "half-duplex": Fault(says=frames("ZCRCG", changed(end=FrameEnd.ZCRCQ))),
    "buffer-limit": Fault(hears=frames("ZRINIT", ZRINIT)),
    "waits-for-ack": Fault(
        says=frames(
            r"ZCRCW 1024 bytes at 0",
            lambda packet: (
                packet.raw + Header(Z.ZDATA, 1024, "bin16").encode() + Subpacket(b"more").encode()
            ),
        )
    ),
    "rewind": Fault(hears=frames("ZRPOS", after=1), has_timers=False),
    "rewind-again": Fault(hears=frames("ZRPOS", after=2), has_timers=False),
    "rewind-after-eof": Fault(hears=frames("ZRPOS", after=1), has_timers=False),
    "resume": Fault(hears=frames("ZRPOS", changed(value=0))),
    "crc-of-file": Fault(says=frames("ZCRC ", moved(1))),
    "crc-of-prefix": Fault(hears=frames("ZCRC ", changed(value=0))),
    "damaged-offer": Fault(hears=frames("ZNAK", Header(Z.ZSKIP))),
    "skip": Fault(hears=frames("ZSKIP", Header(Z.ZNAK))),
    "skip-within-file": Fault(hears=frames("ZSKIP"), has_timers=False),
    "abort": Fault(hears=frames("ZABORT"), has_timers=False),
    "file-error": Fault(hears=frames("ZFERR"), has_timers=False),
    "cancel": DEAF_TO_CANCEL,
    "end": Fault(says=raw(b"^OO$")),
    "timeout-repeats": Fault(has_timers=False),
    "timeout-gives-up": Fault(has_timers=False),
    "zterm-request": Fault(says=frames("phy::term", changed(data=b"{phy::term}\0"))),
    "zterm-refused": Fault(hears=frames("ZCOMPL", Header(Z.ZACK))),
    "zterm-repeats": Fault(hears=frames("ZNAK"), has_timers=False),
    "zterm-exit": Fault(hears=frames("ZCOMPL")),
}

each_check = pytest.mark.parametrize(
    ("check", "profile"),
    [
        pytest.param(check, profile, id=f"{check.role}-{profile}-{check.name}")
        for check in CATALOGUE
        for profile in ("standard", "physio")
        if check.clause(profile)
    ],
)


@each_check
def test_the_check_passes_a_healthy_peer(check, profile, tmp_path):
    found = verdict(check, profile, Fault(), tmp_path)
    assert found.outcome == "pass", "\n".join([found.reason, *found.frames[-12:]])
    assert list(tmp_path.iterdir()) == []


@each_check
def test_the_check_fails_a_broken_peer(check, profile, tmp_path):
    fault = (SENDERS if check.role == "sender" else RECEIVERS)[check.name]
    found = verdict(check, profile, fault, tmp_path)
    assert found.outcome == "fail", "\n".join([found.reason, *found.frames[-12:]])
    assert found.reason
