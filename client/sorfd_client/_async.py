"""The asyncio client. `Client` and `RemoteMap` document the methods."""

import asyncio
import builtins
from collections.abc import AsyncGenerator, AsyncIterable, AsyncIterator, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing
from typing import Any, Literal, Self, TypeVar, overload

import httpx
import numpy as np

from sorfd_client import _server
from sorfd_client._arrays import Array
from sorfd_client._exchange import Filler, Plan, Request, Session, released
from sorfd_client._handle import Handle, KernelComparison, Progress
from sorfd_client._library.sets.summary import Drift, Summary
from sorfd_client._pools import AsyncPools
from sorfd_client._window import Outcome, Window

T = TypeVar("T")


class AsyncClient:
    """`Client` for asyncio: the same arguments and methods, awaited, in any event loop."""

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        api_key: str | None = None,
        *,
        timeout: float | None = 120,
        retries: int | None = None,
        **httpx_options: Any,
    ) -> None:
        self._session = Session(url, api_key, timeout, retries, httpx_options)
        self._pools = AsyncPools(self._session)

    async def register(self, name: str, spec: Any = None, /, **fields: Any) -> "AsyncRemoteMap":
        return AsyncRemoteMap(
            self, *await self._run(_server.register(self._session, name, spec, fields))
        )

    async def fit(self, name: str, X: Any, **options: Any) -> "AsyncRemoteMap":
        return AsyncRemoteMap(self, *await self._run(_server.fit(self._session, name, X, options)))

    async def map(self, name: str) -> "AsyncRemoteMap":
        return AsyncRemoteMap(self, await self._run(_server.describe(self._session, name)))

    async def list(self) -> builtins.list["AsyncRemoteMap"]:
        documents = await self._run(_server.list_maps(self._session))
        return [AsyncRemoteMap(self, each) for each in documents]

    async def delete(self, name: str) -> None:
        await self._run(_server.delete(self._session, name, {}))

    async def estimate_sigma(
        self,
        X: Any,
        rule: str = "knn",
        *,
        kernel: str = "gaussian",
        seed: int = 0,
        standardize: bool = False,
    ) -> float:
        return await self._run(_server.sigma(self._session, X, rule, kernel, seed, standardize))

    async def evaluate(self, X: Any, **options: Any) -> dict[str, Any]:
        return await self._run(_server.evaluate(self._session, X, options))

    async def info(self) -> dict[str, Any]:
        return await self._run(_server.info(self._session))

    async def ready(self) -> bool:
        return await self._run(_server.ready(self._session))

    async def metrics(self) -> str:
        return await self._run(_server.metrics(self._session))

    async def aclose(self) -> None:
        await self._pools.aclose()

    def __reduce__(self) -> tuple[Any, ...]:
        return self._session.reduced(type(self))

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    async def _run(self, plan: Plan[T]) -> T:
        outcome: Any = None
        try:
            while True:
                step = plan.send(outcome)
                outcome = await (
                    self._send(step) if isinstance(step, Request) else asyncio.sleep(step)
                )
        except StopIteration as end:
            return end.value  # type: ignore[no-any-return]

    async def _send(self, request: Request) -> httpx.Response | httpx.TransportError:
        http = await self._pools.current()
        try:
            built = http.build_request(**self._session.arguments(request))
            async with aclosing(await http.send(built, stream=True)) as response:
                self._session.check_own(request, response)
                if request.into is None or not response.is_success:
                    await response.aread()
                else:
                    await _fill(request.into, response)
        except httpx.TransportError as error:
            return error
        return released(response)


async def _fill(array: Array, response: httpx.Response) -> None:
    with Filler(array) as filler:
        if filler.can_read(response):
            await filler.read(response)
        else:
            async for chunk in response.aiter_bytes():
                filler.add(chunk)


class AsyncRemoteMap(Handle):
    """`RemoteMap` for asyncio. `stream` also takes an async iterable."""

    _client: AsyncClient

    async def transform(
        self,
        X: Any,
        *,
        packed: bool = False,
        precision: str | None = None,
        progress: Progress | None = None,
    ) -> Array:
        return await self._client._run(self._transform(X, self._form(packed, precision), progress))

    @overload
    async def kernel(
        self, X: Any, Y: Any = None, *, mode: str = ..., exact: Literal[False] = ...
    ) -> Array: ...
    @overload
    async def kernel(
        self, X: Any, Y: Any = None, *, mode: str = ..., exact: Literal[True]
    ) -> KernelComparison: ...
    async def kernel(
        self, X: Any, Y: Any = None, *, mode: str = "matrix", exact: bool = False
    ) -> Any:
        return await self._client._run(self._kernel(X, Y, mode, exact))

    async def stream(
        self,
        items: Iterable[Any] | AsyncIterable[Any],
        *,
        packed: bool = False,
        precision: str | None = None,
        in_flight: int = 3,
    ) -> AsyncGenerator[Array, None]:
        window = Window(self, self._form(packed, precision), in_flight)
        changed, emptied = asyncio.Event(), asyncio.Event()

        def start(plan: Plan[Outcome]) -> asyncio.Task[Outcome]:
            task = asyncio.create_task(self._client._run(plan))
            task.add_done_callback(lambda _: changed.set())
            return task

        feeder = asyncio.create_task(_feed(items, window, changed, emptied))
        try:
            while True:
                changed.clear()
                if window.dispatch(start):
                    emptied.set()
                if (answers := window.next_answers()) is None:
                    if window.finished():
                        return
                    await changed.wait()
                for answer in answers or ():
                    yield answer
        finally:
            for task in (feeder, *window.futures):
                task.cancel()
            await asyncio.gather(feeder, *window.futures, return_exceptions=True)

    async def hash(self, X: Any, cell: int = 128) -> Array:
        return await self._client._run(self._hash(X, cell))

    async def summarize(self, X: Any, *, progress: Progress | None = None) -> Summary:
        return await self._client._run(self._summarize(X, progress))

    async def set_baseline(self, X: Any) -> Summary:
        found = await self._client._run(self._with_summary("PUT", "baseline", X))
        return Summary.from_document(found)

    async def baseline(self) -> Summary:
        return Summary.from_document((await self._client._run(self._baseline("GET"))).json())

    async def delete_baseline(self) -> None:
        await self._client._run(self._baseline("DELETE"))

    async def density(self, X: Any) -> Array:
        return await self._client._run(self._density(X))

    async def drift(self, X: Any) -> Drift:
        found = await self._client._run(self._with_summary("POST", "drift", X))
        return Drift(found["mmd"], found["p_value"])

    async def download(self) -> bytes:
        return await self._client._run(self._download())

    def __sorfd_file__(self) -> bytes:
        """For `sorfd.FeatureMap`, which cannot await. It blocks on a loop of its own."""
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(asyncio.run, self.download()).result()

    async def delete(self) -> None:
        await self._client._run(_server.delete(self._session, self.name, self._pin))


async def _feed(items: Any, window: Window, changed: asyncio.Event, emptied: asyncio.Event) -> None:
    try:
        async for item in items if isinstance(items, AsyncIterable) else _without_blocking(items):
            window.add(item)
            changed.set()
            while not window.has_room:
                emptied.clear()
                await emptied.wait()
        window.end()
    except Exception as error:  # the consumer raises it
        window.end(error)
    changed.set()


async def _without_blocking(items: Iterable[Any]) -> AsyncIterator[Any]:
    source, end = iter(items), object()
    at_hand = isinstance(items, Sequence | np.ndarray)
    while (
        item := next(source, end) if at_hand else await asyncio.to_thread(next, source, end)
    ) is not end:
        yield item
