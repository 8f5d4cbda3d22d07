"""Runs a session over asyncio streams."""

from __future__ import annotations

import asyncio
import contextlib
import time
from collections.abc import Iterator

from .._links.faults import Closed, Failed, blaming
from .blocking_loop import GRACE, occupying
from .endpoint import Endpoint

_BATCH = 1 << 16
# Other tasks add files and reply without waking this one, so it looks this often.
_LONGEST_WAIT = 0.05


class _Loop:
    """Reads and drains at once, since either alone could wait for ever on the other."""

    def __init__(
        self, session: Endpoint, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        self._session = session
        self._reader = reader
        self._writer = writer
        self._reading: asyncio.Future[bytes] | None = None
        self._draining: asyncio.Future[None] | None = None
        self._write_error: Closed | Failed | None = None

    async def run(self) -> None:
        session = self._session
        while session._native.result() is None:
            wrote = self._write()
            if not session._awaited and session._native.result() is None:
                await self._wait(wrote)
            await self._await_replies()

    def _write(self) -> bool:
        if self._draining and self._draining.done():
            draining = self._draining
            self._draining = None
            with self._writing():
                draining.result()
        output = self._session.take_output(0 if self._draining or self._write_error else _BATCH)
        if output:
            with self._writing():
                self._writer.write(output)
                self._draining = asyncio.ensure_future(self._writer.drain())
        return bool(output)

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            with blaming():
                yield
        except (Closed, Failed) as fault:
            self._write_error = fault

    async def _wait(self, wrote: bool) -> None:
        self._reading = self._reading or asyncio.ensure_future(self._reader.read(_BATCH))
        deadline = self._session.deadline
        timeout = _LONGEST_WAIT if deadline is None else deadline - time.monotonic()
        await asyncio.wait(
            [waiting for waiting in (self._reading, self._draining) if waiting],
            timeout=_LONGEST_WAIT if wrote else min(max(timeout, 0.001), _LONGEST_WAIT),
            return_when=asyncio.FIRST_COMPLETED,
        )
        if self._reading.done():
            self._take_input()
        elif self._write_error:
            # Only now, since what the peer sent before it left may say why.
            self._session._lose_line(self._write_error)

    def _take_input(self) -> None:
        reading = self._reading
        self._reading = None
        if reading is None or reading.cancelled():
            return
        try:
            with blaming():
                data = bytes(reading.result() or b"")
        except (Closed, Failed) as fault:
            self._session._lose_line(fault)
        else:
            self._session.feed(data) if data else self._session.disconnect()

    async def _await_replies(self) -> None:
        if self._session._awaited:
            # The observer may run a transfer back on these streams.
            await self.stop()
        while self._session._awaited:
            event, reply = self._session._awaited.popleft()
            self._session._obey(event, await reply)

    async def stop(self) -> None:
        """Lets go of the streams, keeping whatever was already read."""
        waiting = [task for task in (self._reading, self._draining) if task]
        for task in waiting:
            task.cancel()
        await asyncio.gather(*waiting, return_exceptions=True)
        self._draining = None
        self._take_input()


async def run(
    session: Endpoint, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
) -> None:
    """Runs `session` until it has a result."""
    # asyncssh's streams carry text unless they are told otherwise.
    get_encoding = getattr(getattr(writer, "channel", None), "get_encoding", None)
    if get_encoding and get_encoding()[0]:
        raise TypeError(
            f"a link carries bytes: make the {type(writer).__name__} with encoding=None"
        )
    loop = _Loop(session, reader, writer)
    with occupying(reader, session, None):
        try:
            await loop.run()
        except BaseException as error:
            session._abandon()
            with contextlib.suppress(Exception):
                # A full stream must not hold the cancel back.
                await loop.stop()
                await asyncio.wait_for(loop.run(), None if isinstance(error, Exception) else GRACE)
            raise
        finally:
            await loop.stop()
