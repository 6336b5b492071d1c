"""The blocking client."""

import builtins
import threading
import time
from collections.abc import Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from typing import Any, Literal, Self, TypeVar, overload

import httpx

from sorfd_client import _server
from sorfd_client._arrays import Array
from sorfd_client._exchange import Filler, Plan, Request, Session, released
from sorfd_client._handle import Handle, KernelComparison, Progress
from sorfd_client._http import finished
from sorfd_client._library.sets.summary import Drift, Summary
from sorfd_client._pools import Pools
from sorfd_client._window import Outcome, Window

T = TypeVar("T")


class Client:
    """A connection pool to a sorfd server. Threads and forked processes may share it.

    A pickle of it, or of a handle, holds these arguments, the key included, as plain text.

    Args:
        url: the server, with its path prefix if it has one.
        api_key: sent as a bearer key.
        timeout: seconds to wait for each read or write.
        retries: how often to repeat a request that met a network fault, 429 or 503. By default
            10, which outlasts a restart, but 3 until the server has first answered.
        httpx_options: passed to httpx, such as `verify` or `proxy`.
    """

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
        self._pools = Pools(self._session)

    def register(self, name: str, spec: Any = None, /, **fields: Any) -> "RemoteMap":
        """Register a map from fields, a mapping of them, a `sorfd.MapSpec`, a `sorfd.FeatureMap` or
        the bytes of its file. A fitted map's weights are uploaded. Safe to repeat."""
        return RemoteMap(self, *self._run(_server.register(self._session, name, spec, fields)))

    def fit(self, name: str, X: Any, **options: Any) -> "RemoteMap":
        """Learn a map from rows, and register it. Safe to repeat.

        The options are those of `sorfd.fit`, such as `D` and `standardize`. Issues a `DataWarning`
        if the map would see only a few of the columns.
        """
        return RemoteMap(self, *self._run(_server.fit(self._session, name, X, options)))

    def map(self, name: str) -> "RemoteMap":
        """A handle on what the name means now."""
        return RemoteMap(self, self._run(_server.describe(self._session, name)))

    def list(self) -> builtins.list["RemoteMap"]:
        """Every map, in the order of their names."""
        return [RemoteMap(self, each) for each in self._run(_server.list_maps(self._session))]

    def delete(self, name: str) -> None:
        self._run(_server.delete(self._session, name, {}))

    def estimate_sigma(
        self,
        X: Any,
        rule: str = "knn",
        *,
        kernel: str = "gaussian",
        seed: int = 0,
        standardize: bool = False,
    ) -> float:
        """A bandwidth for the rows, by the rule `knn`, `median` or `scale`.

        With `standardize`, it is measured in each column's standard deviations.
        """
        return self._run(_server.sigma(self._session, X, rule, kernel, seed, standardize))

    def evaluate(self, X: Any, **options: Any) -> dict[str, Any]:
        """Error and time of each method and D, and a `recommended` spec.

        The options are those of /v1/evaluate, such as `methods`, `D` and `target_rmse`.
        """
        return self._run(_server.evaluate(self._session, X, options))

    def info(self) -> dict[str, Any]:
        """The server's version, methods, kernels, formats and limits."""
        return self._run(_server.info(self._session))

    def ready(self) -> bool:
        """Whether the server takes requests now. Never retried."""
        return self._run(_server.ready(self._session))

    def metrics(self) -> str:
        """The server's metrics, in Prometheus's text format."""
        return self._run(_server.metrics(self._session))

    def close(self) -> None:
        """Close this process's connections. A later call opens new ones."""
        self._pools.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return self._session.reduced(type(self))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _run(self, plan: Plan[T], stop: threading.Event | None = None) -> T:
        outcome: Any = None
        try:
            while True:
                step = plan.send(outcome)
                if isinstance(step, Request):
                    outcome = self._send(step)
                elif (stop.wait if stop else time.sleep)(step):
                    plan.throw(GeneratorExit)
        except StopIteration as end:
            return end.value  # type: ignore[no-any-return]

    def _send(self, request: Request) -> httpx.Response | httpx.TransportError:
        http = self._pools.current()
        try:
            built = http.build_request(**self._session.arguments(request))
            with closing(http.send(built, stream=True)) as response:
                self._session.check_own(request, response)
                if request.into is None or not response.is_success:
                    response.read()
                else:
                    _fill(request.into, response)
        except httpx.TransportError as error:
            return error
        return released(response)


def _fill(array: Array, response: httpx.Response) -> None:
    with Filler(array) as filler:
        if filler.can_read(response):
            finished(filler.read(response))
        else:
            for chunk in response.iter_bytes():
                filler.add(chunk)


class RemoteMap(Handle):
    """A map on a server, pinned to its fingerprint.

    Rows may be arrays, lists, tables or SciPy sparse matrices, of any size. If the map has
    `columns`, a table's are matched to them by name.
    """

    _client: Client

    def transform(
        self,
        X: Any,
        *,
        packed: bool = False,
        precision: str | None = None,
        progress: Progress | None = None,
    ) -> Array:
        """The features, of shape (n, n_features). One flat vector is one row.

        Args:
            packed: an angular map's bits, in `numpy.packbits` order.
            precision: `float16`, or `int8` in steps of `int8_scale`. The answer is smaller.
                A `DataWarning` is issued if a row's features are all too small for float16.
            progress: called after each request with the rows done and the rows in all.
        """
        return self._client._run(self._transform(X, self._form(packed, precision), progress))

    @overload
    def kernel(
        self, X: Any, Y: Any = None, *, mode: str = ..., exact: Literal[False] = ...
    ) -> Array: ...
    @overload
    def kernel(
        self, X: Any, Y: Any = None, *, mode: str = ..., exact: Literal[True]
    ) -> KernelComparison: ...
    def kernel(self, X: Any, Y: Any = None, *, mode: str = "matrix", exact: bool = False) -> Any:
        """The kernel's estimate for every row of X and of Y, or in mode `pairs`, row by row.

        With `exact`, it comes with the exact kernel and the RMSE.
        """
        return self._client._run(self._kernel(X, Y, mode, exact))

    def stream(
        self,
        items: Iterable[Any],
        *,
        packed: bool = False,
        precision: str | None = None,
        in_flight: int = 3,
    ) -> Generator[Array, None, None]:
        """Features for each item, in order: a row for a row, and a matrix for a batch.

        Another thread reads `items`, a bounded way ahead, so that answers never wait for it.
        """
        window = Window(self, self._form(packed, precision), in_flight)
        changed, stop = threading.Condition(), threading.Event()
        pool = ThreadPoolExecutor(in_flight, "sorfd-client")

        def wake(_: object = None) -> None:
            with changed:
                changed.notify_all()

        def start(plan: Plan[Outcome]) -> Future[Outcome]:
            future = pool.submit(self._client._run, plan, stop)
            future.add_done_callback(wake)
            return future

        threading.Thread(target=_feed, args=(items, window, changed, stop), daemon=True).start()
        try:
            while True:
                with changed:
                    if window.dispatch(start):
                        changed.notify_all()
                    if (answers := window.next_answers()) is None:
                        if window.finished():
                            return
                        changed.wait()
                yield from answers or ()
        finally:
            stop.set()
            wake()
            pool.shutdown(wait=False, cancel_futures=True)

    def hash(self, X: Any, cell: int = 128) -> Array:
        """An angular map's cross-polytope hashes, of shape (n, D // cell)."""
        return self._client._run(self._hash(X, cell))

    def summarize(self, X: Any, *, progress: Progress | None = None) -> Summary:
        """The count and mean features of a set of rows. `sorfd.FeatureMap` accepts it too."""
        return self._client._run(self._summarize(X, progress))

    def set_baseline(self, X: Any) -> Summary:
        """Store rows or a summary for `density` and `drift` to compare with. For admin keys.

        Issues a `DataWarning` if there are too few rows for `drift`.
        """
        return Summary.from_document(self._client._run(self._with_summary("PUT", "baseline", X)))

    def baseline(self) -> Summary:
        return Summary.from_document(self._client._run(self._baseline("GET")).json())

    def delete_baseline(self) -> None:
        self._client._run(self._baseline("DELETE"))

    def density(self, X: Any) -> Array:
        """For each row, its mean kernel value with the baseline's rows."""
        return self._client._run(self._density(X))

    def drift(self, X: Any) -> Drift:
        """Whether rows, or those of a summary, are drawn as the baseline's were."""
        found = self._client._run(self._with_summary("POST", "drift", X))
        return Drift(found["mmd"], found["p_value"])

    def download(self) -> bytes:
        """The file that `sorfd.FeatureMap.load` reads. A fitted map's takes an admin key."""
        return self._client._run(self._download())

    #: `sorfd.FeatureMap` asks for it by this name.
    __sorfd_file__ = download

    def delete(self) -> None:
        """Delete the name, unless it has come to mean another map."""
        self._client._run(_server.delete(self._session, self.name, self._pin))


def _feed(
    items: Iterable[Any], window: Window, changed: threading.Condition, stop: threading.Event
) -> None:
    fault = None
    try:
        for item in items:
            with changed:
                window.add(item)
                if not window.futures or not window.has_room:
                    changed.notify_all()
                changed.wait_for(lambda: window.has_room or stop.is_set())
            if stop.is_set():
                return
    except BaseException as error:  # the consumer raises it
        fault = error
    with changed:
        window.end(fault)
        changed.notify_all()
