"""Reading a long body ahead of the work on it, so that a client that hangs up is noticed.

The news that a client has left comes only after all the bytes that it sent. A route that read no
faster than it computed would work through all of them first.
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress
from time import monotonic
from typing import Any, Self

from fastapi import Request

from sorfd.api.body import chunks, watch_for_hang_up
from sorfd.api.exchange import exchange_of
from sorfd.api.problems import Disconnected, Problem
from sorfd.api.spool import Spool

#: Seconds that the work may leave its input untouched before further input goes to disk.
_SLOW_WORK = 0.25


class ReadAhead:
    """A context in which a separate task reads the body into a spool."""

    def __init__(self, request: Request, longest_silence: float, advice: str) -> None:
        """A client that sends nothing for `longest_silence` seconds is refused with `advice`."""
        self._request = request
        self._job = exchange_of(request).job
        self._longest_silence = longest_silence
        self._advice = advice
        #: Bytes of input so far.
        self.taken = 0
        self._ended = False
        self._spool = Spool(self._job.settings.max_spool_bytes)
        self._arrived = asyncio.Event()
        self._emptied = asyncio.Event()
        self._emptied_at = monotonic()
        self._fault: Exception | None = None

    async def __aenter__(self) -> Self:
        self._reader = asyncio.create_task(self._read())
        return self

    async def __aexit__(self, *_: Any) -> None:
        self._reader.cancel()
        self._spool.close()

    async def input(self) -> AsyncIterator[bytes]:
        """Yield the spooled input as it arrives, until the body ends or a fault is raised."""
        while True:
            if self._fault:
                raise self._fault
            if self._spool:
                self._emptied.set()
                self._emptied_at = monotonic()
                yield self._spool.take()
            elif self._ended:
                return
            else:
                self._arrived.clear()
                if not await is_set_within(self._arrived, self._longest_silence):
                    raise self._silence(self._advice)

    def discard_input(self, fault: Exception) -> None:
        """Drop further input but keep reading, so that a client still sending gets the answer."""
        self._fault = fault
        self._emptied.set()
        self._arrived.set()

    async def _read(self) -> None:
        try:
            async for chunk in chunks(self._request):
                if not self._fault:
                    await self._store(chunk)
                    self.taken += len(chunk)
                self._arrived.set()
            self._ended = True
            self._arrived.set()
            await watch_for_hang_up(self._request)
        except Disconnected as error:
            self._fault = error
            self._job.stop(error)
        except Exception as error:
            self._fault = error
        finally:
            self._arrived.set()

    async def _store(self, chunk: bytes) -> None:
        """Wait until the spool has room. With no room on disk, the client is slowed instead."""
        while not self._fault:
            work_is_slow = monotonic() - self._emptied_at > _SLOW_WORK
            with suppress(OSError):
                if self._spool.offer(chunk, may_use_disk=work_is_slow):
                    return
            self._emptied.clear()
            await is_set_within(self._emptied, _SLOW_WORK)

    def _silence(self, advice: str) -> Problem:
        detail = f"no input came for {self._longest_silence:g} s. {advice}"
        return Problem(408, detail, {"connection": "close"})


async def is_set_within(event: asyncio.Event, seconds: float) -> bool:
    """Wait for the event for at most so many seconds, and return whether it is set."""
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
    return event.is_set()
