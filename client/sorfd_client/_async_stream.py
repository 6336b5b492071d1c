"""Run a stream for the asyncio client, with a task for its source and a few for its requests."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterable, AsyncIterator, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sorfd_client._exchange import Plan
from sorfd_client._window import BatchResult, Window, Work

if TYPE_CHECKING:
    from sorfd_client._async import AsyncClient


async def run_stream(
    client: "AsyncClient", work: Work, items: Iterable[Any] | AsyncIterable[Any], in_flight: int
) -> AsyncGenerator[Any, None]:
    """Yield the answer to each item, in order."""
    window = Window(work, in_flight)
    changed = asyncio.Event()
    emptied = asyncio.Event()

    def start(plan: Plan[BatchResult]) -> asyncio.Task[BatchResult]:
        task = asyncio.create_task(client._run(plan))
        task.add_done_callback(lambda _: changed.set())
        return task

    feeder = asyncio.create_task(_feed(items, window, changed, emptied))
    try:
        while True:
            changed.clear()
            if window.dispatch(start):
                emptied.set()
            answers = window.next_answers()
            if answers is None:
                if window.finished():
                    return
                await changed.wait()
                continue
            for answer in answers:
                yield answer
    finally:
        for task in (feeder, *window.futures):
            task.cancel()
        await asyncio.gather(feeder, *window.futures, return_exceptions=True)


async def _feed(items: Any, window: Window, changed: asyncio.Event, emptied: asyncio.Event) -> None:
    """Move items into the window whenever it has room, until they end."""
    if not isinstance(items, AsyncIterable):
        items = _iterate_without_blocking(items)
    try:
        async for item in items:
            window.add(item)
            changed.set()
            while not window.has_room:
                emptied.clear()
                await emptied.wait()
        window.end()
    except Exception as error:  # The stream's consumer raises the error.
        window.end(error)
    changed.set()


async def _iterate_without_blocking(items: Iterable[Any]) -> AsyncIterator[Any]:
    """Yield a plain iterable's items. A source that might block is read in another thread."""
    if isinstance(items, Sequence | np.ndarray):
        for item in items:
            yield item
        return
    source = iter(items)
    end = object()
    while True:
        item = await asyncio.to_thread(next, source, end)
        if item is end:
            return
        yield item
