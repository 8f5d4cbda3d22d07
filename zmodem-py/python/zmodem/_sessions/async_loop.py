"""Runs a session over asyncio streams."""

from __future__ import annotations

import asyncio
import contextlib
import time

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
        self._session, self._reader, self._writer = session, reader, writer
        self._reading: asyncio.Future[bytes] | None = None
        self._draining: asyncio.Future[None] | None = None
        self._write_error: OSError | None = None

    async def run(self) -> None:
        session = self._session
        while session._native.result() is None:
            wrote = self._write()
            if not session._awaited and session._native.result() is None:
                await self._wait(wrote)
            await self._await_replies()

    def _write(self) -> bool:
        if self._draining and self._draining.done():
            draining, self._draining = self._draining, None
            try:
                draining.result()
            except OSError as error:
                self._write_error = error
        output = self._session.take_output(0 if self._draining or self._write_error else _BATCH)
        if output:
            self._draining = asyncio.ensure_future(self._writer.drain())
            self._writer.write(output)
        return bool(output)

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
            self._disconnect(self._write_error)

    def _take_input(self) -> None:
        reading, self._reading = self._reading, None
        if reading is None or reading.cancelled():
            return
        try:
            data = reading.result()
        except OSError as error:
            self._disconnect(error)
        else:
            self._session.feed(data) if data else self._session.disconnect()

    def _disconnect(self, error: OSError) -> None:
        self._session.disconnect(None if isinstance(error, ConnectionError) else error)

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
