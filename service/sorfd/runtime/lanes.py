"""Where work runs, by its expected cost in nanoseconds.

Handing work to a thread costs more than a small transform, so that runs on the event loop. Short,
long and building work have separate threads, so that none waits behind another kind.
"""

import asyncio
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor

from sorfd.engine.threads import available_cpus
from sorfd.runtime.settings import Settings

LONGEST_INLINE = 1e6
LONGEST_SHORT = 50e6

#: Seconds of inline work in one turn of the loop. Past it, a crowd queues where it is counted.
_INLINE_SECONDS = 0.008
_WRITES_A_TURN = 4
_LOADS_AT_ONCE = 3
#: For each thread, this many large answers may be between computing and sending.
_ANSWERS_A_THREAD = 4
#: After this long an answer no longer counts among them, since its client reads slowly.
_SLOW_READER_SECONDS = 0.1


class Lanes:
    def __init__(self, settings: Settings) -> None:
        threads = settings.threads or max(1, available_cpus() // settings.workers)
        self.threads = threads
        self.short = ThreadPoolExecutor(threads, "sorfd-short")
        self.long = ThreadPoolExecutor(threads, "sorfd-long")
        self.building = ThreadPoolExecutor(1, "sorfd-build")  # a QR takes several times its result
        self.loading = ThreadPoolExecutor(_LOADS_AT_ONCE, "sorfd-load")  # versions of models
        #: For each request that needs a slow build, its map's fingerprint, in order of arrival.
        self.wanted_builds: list[str] = []
        self._writing = asyncio.Semaphore(_WRITES_A_TURN)
        self._answering = asyncio.Semaphore(_ANSWERS_A_THREAD * threads)
        self._inline_seconds = 0.0

    def for_work(self, cost: float) -> Executor | None:
        """Return the pool for work of this cost.

        None means that the caller does the work at once on the event loop, and then calls `spent`.
        """
        if cost <= LONGEST_INLINE and self._inline_seconds < _INLINE_SECONDS:
            return None
        return self.short if cost <= LONGEST_SHORT else self.long

    def spent(self, seconds: float) -> None:
        """Count seconds of inline work against this turn of the event loop."""
        if not self._inline_seconds:
            asyncio.get_running_loop().call_soon(self._next_turn)
        self._inline_seconds += seconds

    async def turn_to_write(self) -> None:
        """Wait to make a large write. Writes occupy the event loop, so a turn allows only a few."""
        await self._writing.acquire()
        asyncio.get_running_loop().call_soon(self._writing.release)

    async def turn_to_answer(self) -> Callable[[], None]:
        """Wait to compute a large answer, and return a function to call once it has been sent.

        Threads would otherwise pile up answers, whose fresh memory costs more than their features.
        """
        await self._answering.acquire()
        released = False

        def done() -> None:
            nonlocal released
            timer.cancel()
            if not released:
                released = True
                self._answering.release()

        timer = asyncio.get_running_loop().call_later(_SLOW_READER_SECONDS, done)
        return done

    def close(self) -> None:
        for pool in (self.short, self.long, self.building, self.loading):
            pool.shutdown(wait=False, cancel_futures=True)

    def _next_turn(self) -> None:
        self._inline_seconds = 0.0
