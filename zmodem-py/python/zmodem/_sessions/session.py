"""A session that can run itself over a link."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .._values.results import Result
from . import blocking_loop
from .endpoint import Endpoint

if TYPE_CHECKING:
    import asyncio


class Session(Endpoint):
    """One end of a transfer: the base of `Sender`, `Receiver` and `Zterm`.

    `run` or `run_async` drives it to its end. In a loop of your own, `feed` it what arrives, and
    call `take_output` then, whenever the line has room, and at its `deadline`, until it has a
    `result`. Callbacks run within those calls. Other methods may be called from any thread.

    Times are seconds of `time.monotonic()`, unless every call is given a `now` from another clock.
    """

    def run(self, link: object) -> Result:
        """Runs the session over `link` to its end, and raises if it failed."""
        blocking_loop.run(self, link)
        return self._conclude()

    async def run_async(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> Result:
        """As `run`, over asyncio streams. Cancelling the task cancels the peer."""
        from . import async_loop

        self._is_async = True
        await async_loop.run(self, reader, writer)
        return self._conclude()

    def _conclude(self) -> Result:
        result = self.result
        assert result is not None
        if result.error is None:
            return result
        if result.error.kind == "invalid_argument":
            raise ValueError(str(result.error))
        raise result.error
