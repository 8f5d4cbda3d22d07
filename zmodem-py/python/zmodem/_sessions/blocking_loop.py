"""Runs a session over a blocking link."""

from __future__ import annotations

import contextlib
import contextvars
import math
import time
from collections.abc import Iterator

from .. import _native
from .._links.line import LAST_CALL, Line
from .._links.opening import open_link
from .endpoint import Endpoint

# After an interrupt, how long the peer gets to hear the cancel and go quiet.
GRACE = 0.5

_running: contextvars.ContextVar[tuple[tuple[object, Endpoint, Line | None], ...]]
_running = contextvars.ContextVar("zmodem sessions", default=())


def _same(one: object, other: object) -> bool:
    return one is other or (type(one) is type(other) and one == other)


def lender(link: object) -> tuple[Endpoint, Line | None] | None:
    """The session on `link` from whose observer this call comes, and its open link."""
    for known, session, opened in reversed(_running.get()):
        if _same(known, link) and session._native.result() is None:
            return session, opened
    return None


@contextlib.contextmanager
def occupying(link: object, session: Endpoint, opened: Line | None) -> Iterator[None]:
    """Runs a session on `link`. One within another borrows its trace and returns its leftover."""
    if session._result is not None:
        raise RuntimeError("a session runs once")
    outer = lender(link)
    if outer:
        session._recorder.share(outer[0]._recorder)
    session._recorder.open()
    session._listen()
    token = _running.set((*_running.get(), (link, session, opened)))
    try:
        yield
    finally:
        _running.reset(token)
        session._native.disconnect(None)
        result = session.result
        if outer and result:
            outer[0]._pending += result.leftover


def run(session: Endpoint, link: object) -> None:
    """Runs `session` until it has a result."""
    outer = lender(link)
    lent = outer and outer[1]
    with open_link(lent or link) as line, occupying(link, session, line):
        session._pending += line.take_unread()
        pump = _native.Pump(line, line.link, session._recorder.tap(), time.monotonic())
        patience = LAST_CALL
        try:
            _pump(session, line, pump, math.inf)
        except BaseException as error:
            is_interrupt = not isinstance(error, Exception)
            patience = 0 if is_interrupt else patience
            session._abandon()
            with contextlib.suppress(Exception):
                _pump(session, line, pump, time.monotonic() + GRACE if is_interrupt else math.inf)
            raise
        finally:
            session._native.disconnect(None)
            session._unused += pump.unread()
            if not lent:
                line.unread(session._take_leftover())
                if line is not link:
                    session._unused += line.release(patience)


def _pump(session: Endpoint, line: Line, pump: _native.Pump, give_up: float) -> None:
    ended = False
    while not ended:
        if session._pending:
            pending = session._pending
            session._pending = b""
            session._recorder.record(False, pending)
            pump.push(pending)
        ended = pump.turn(session._native, give_up)
        session._journal.line_fault = line.fault
        session._preamble.add(pump.take_early())
        session._deliver()
