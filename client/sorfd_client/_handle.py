"""What a sync and an async handle share: the map's description, and the plans that use it."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import httpx
import numpy as np

from sorfd_client import _server
from sorfd_client._arrays import (
    Array,
    Rows,
    as_json,
    as_rows,
    check_finite,
    encoded,
    encoded_for_map,
    rows_that_fit,
    stacked,
)
from sorfd_client._errors import ClientError, InputError, TooLargeError, renumbered
from sorfd_client._exchange import Plan, Request, Session
from sorfd_client._library.sets.summary import Summary
from sorfd_client._library.tables.table import Expected

#: Called with the rows done so far and the rows in all.
Progress = Callable[[int, int], object]

#: Larger requests are no faster, and cost more to repeat.
_BODY_BYTES = _ANSWER_BYTES = 2**24
#: The most that a pair takes in the JSON of an exact kernel, by the server's count.
_EXACT_PAIR_BYTES = 72


class KernelComparison(NamedTuple):
    """The estimate, the exact kernel in float64, and their root mean square difference."""

    kernel: Array
    exact: Array
    rmse: float


class Form(NamedTuple):
    """What a row of features is like, and the query that asks for that."""

    width: int
    dtype: np.dtype[Any]
    query: dict[str, str]


class Handle(Mapping[str, Any]):
    """As a mapping, it is the server's description, which `sorfd.FeatureMap` accepts as a spec."""

    def __init__(self, client: Any, document: dict[str, Any], columns: Any = None) -> None:
        self._client, self._document = client, document
        names = document.get("columns", columns)
        self._columns = None if names is None else tuple(names)
        widths = document.get("widths")
        self._expected = Expected(document["d"], self._columns, widths and tuple(widths))
        #: The server must get every digit of what it will subtract `center` from.
        self._input_dtype = None if "center" in document else document["dtype"]
        self._session: Session = client._session
        self._path = _server.map_path(self.name)
        self._pin = {"sorfd-fingerprint": self.fingerprint}
        self._plain = Form(self.n_features, np.dtype(self["dtype"]).newbyteorder("<"), {})

    @property
    def name(self) -> str:
        return str(self["name"])

    @property
    def fingerprint(self) -> str:
        """Sent with every request, so that the features cannot change unnoticed."""
        return str(self["fingerprint"])

    @property
    def d(self) -> int:
        return int(self["d"])

    @property
    def n_features(self) -> int:
        return int(self["n_features"])

    @property
    def int8_scale(self) -> float:
        """What a step of `precision="int8"` is worth."""
        if self["method"] == "nystroem" or self["kernel"] in ("linear", "polynomial"):
            raise InputError("this map's features have no fixed bound for int8. Use float16.")
        return float(np.dtype(self["dtype"]).type(1 / (127 * math.sqrt(self["D"]))))

    @property
    def spec(self) -> dict[str, Any]:
        """The description without the name, as a plain dict."""
        return {key: value for key, value in self.items() if key != "name"}

    def __getitem__(self, key: str) -> Any:
        return self._document[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._document)

    def __len__(self) -> int:
        return len(self._document)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name}: {self['method']}, d={self.d}, D={self['D']}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._client, self._document, self._columns)

    def _download(self) -> Plan[bytes]:
        if "weights" not in self:
            return as_json(self.spec)
        request = Request("GET", f"{self._path}/weights", headers=dict(self._pin))
        return (yield from self._session.exchange(request)).content

    def _rows(self, X: Any) -> Rows:
        return as_rows(X, self._expected, self._input_dtype)

    def _form(self, packed: bool, precision: Any) -> Form:
        """The server judges whether the map has it."""
        if not packed and precision is None:
            return self._plain
        query = {"packed": "true"} if packed else {}
        name = self["dtype"]
        if precision is not None:
            is_dtype = isinstance(precision, np.dtype | type)
            name = np.dtype(precision).name if is_dtype else str(precision).lower()
            query["precision"] = name
            if name not in ("float16", "int8", self["dtype"]):
                raise InputError(
                    f"precision: give float16 or int8, or leave it out for {self['dtype']}."
                )
        if packed:
            return Form(-(-self.n_features // 8), np.dtype(np.uint8), query)
        return Form(self.n_features, np.dtype(name).newbyteorder("<"), query)

    def _room(self) -> Plan[tuple[int, int]]:
        """The bytes that a body and an answer may take."""
        limits = yield from _server.limits(self._session)
        body, answer = limits["max_body_bytes"], limits["max_answer_bytes"]
        return min(_BODY_BYTES, body), min(_ANSWER_BYTES, answer)

    def _post(self, route: str, rows: Rows, params: dict[str, Any], into: Array | None) -> Request:
        content_type, body = encoded(rows, "x") if route == "kernel" else encoded_for_map(rows)
        accept = "application/json" if into is None else "application/octet-stream"
        headers = self._pin | {"content-type": content_type, "accept": accept}
        return Request("POST", f"{self._path}/{route}", body, headers, params or None, into)

    def _transform(self, X: Any, form: Form, progress: Progress | None = None) -> Plan[Array]:
        rows = self._rows(X)
        width, dtype, params = form
        out = np.empty((rows.shape[0], width), dtype)
        return (yield from self._filled(out, "transform", rows, params, progress))

    def _filled(
        self,
        out: Array,
        route: str,
        rows: Rows,
        params: dict[str, Any],
        progress: Progress | None = None,
    ) -> Plan[Array]:
        """`out`, with the route's answer for each row."""

        def send(part: slice) -> Plan[Any]:
            return self._session.exchange(self._post(route, rows[part], params, out[part]))

        yield from self._in_parts(rows, math.prod(out.shape[1:]) * out.itemsize, send, progress)
        return out

    def _in_parts(
        self,
        rows: Rows,
        answer_bytes: int,
        send: Callable[[slice], Plan[Any]],
        progress: Progress | None = None,
    ) -> Plan[None]:
        """Send the rows in parts that fit the limits. Each row adds `answer_bytes` to an answer."""
        body_room, answer_room = yield from self._room()
        done, most, total = 0, max(1, answer_room // answer_bytes), rows.shape[0]
        while done < total:
            count = min(most, rows_that_fit(rows, done, body_room), total - done)
            try:
                yield from send(slice(done, done + count))
            except ClientError as error:
                if not isinstance(error, TooLargeError) or count == 1:
                    raise renumbered(error, done) from error.__cause__
                most = count // 2  # a proxy, or a limit on memory or time, is stricter
                continue
            done += count
            if progress:
                progress(done, total)

    def _summarize(self, X: Any, progress: Progress | None = None) -> Plan[Summary]:
        """X may be a summary already."""
        is_document = isinstance(X, Mapping) and {"mean", "fingerprint"} <= X.keys()
        if is_document:  # a server's answer may have warnings beside the summary
            return Summary.from_document({key: X[key] for key in X if key != "warnings"})
        if type(X).__name__ == "Summary":
            return Summary.from_document(X)
        rows = self._rows(X)
        parts: list[Summary] = []

        def send(part: slice) -> Plan[None]:
            found = yield from self._session.document(self._post("summary", rows[part], {}, None))
            parts[:] = [sum(parts, Summary.from_document(found))]

        if rows.shape[0]:
            yield from self._in_parts(rows, 1, send, progress)
        else:
            yield from send(slice(0))
        return parts[0]

    def _with_summary(self, method: str, route: str, X: Any) -> Plan[Any]:
        body = as_json((yield from self._summarize(X)).to_document())
        headers = self._pin | {"content-type": "application/json"}
        request = Request(method, f"{self._path}/{route}", body, headers)
        return (yield from self._session.document(request))

    def _baseline(self, method: str) -> Plan[httpx.Response]:
        return self._session.exchange(
            Request(method, f"{self._path}/baseline", None, dict(self._pin))
        )

    def _hash(self, X: Any, cell: int) -> Plan[Array]:
        if not isinstance(cell, int | np.integer) or not 1 <= cell <= self["D"]:
            raise InputError(f"cell: give a whole number from 1 to D={self['D']}.")
        rows = self._rows(X)
        out = np.empty((rows.shape[0], self["D"] // cell), "<i4")
        return (yield from self._filled(out, "hash", rows, {"cell": cell}))

    def _density(self, X: Any) -> Plan[Array]:
        rows = self._rows(X)
        return (yield from self._filled(np.empty(rows.shape[0], "<f8"), "density", rows, {}))

    def _kernel(self, X: Any, Y: Any, mode: str, exact: bool) -> Plan[Any]:
        dtype = None if exact else self._input_dtype
        x = as_rows(X, self._expected, dtype)
        y = x if Y is None else as_rows(Y, self._expected, dtype)
        n, m = x.shape[0], y.shape[0]
        if mode not in ("matrix", "pairs") or (mode == "pairs" and n != m):
            raise InputError(
                f"give mode matrix, or pairs with equally many rows (found {n} and {m})."
            )
        check_finite(x)
        check_finite(y)
        estimate = np.empty((n, m) if mode == "matrix" else n, self["dtype"])
        truth = np.empty(estimate.shape) if exact else None
        yield from self._kernel_block(x, y, slice(0, n), slice(0, m), estimate, truth)
        if truth is None:
            return estimate
        rmse = float(np.linalg.norm((estimate - truth).ravel())) / math.sqrt(max(1, truth.size))
        return KernelComparison(estimate, truth, rmse)

    def _kernel_block(
        self, x: Rows, y: Rows, i: slice, j: slice, estimate: Array, truth: Array | None
    ) -> Plan[None]:
        """Fill one block, halving it until it fits."""
        matrix = estimate.ndim == 2
        at, n, m = (i, j) if matrix else i, i.stop - i.start, j.stop - j.start
        if not n or not m:
            return
        body_room, answer_room = yield from self._room()
        size = estimate[at].size * (estimate.itemsize if truth is None else _EXACT_PAIR_BYTES)
        fits = n <= rows_that_fit(x, i.start, body_room // 2)
        fits &= m <= rows_that_fit(y, j.start, body_room // 2) and size <= answer_room
        if fits or n == m == 1:
            try:
                exact = None if truth is None else truth[at]
                return (yield from self._kernel_request(x, y, i, j, estimate[at], exact))
            except TooLargeError:
                if n == m == 1:
                    raise
        if not matrix:
            blocks = list(zip(_halves(i), _halves(j), strict=True))
        elif n >= m:
            blocks = [(half, j) for half in _halves(i)]
        else:
            blocks = [(i, half) for half in _halves(j)]
        for i, j in blocks:
            yield from self._kernel_block(x, y, i, j, estimate, truth)

    def _kernel_request(
        self, x: Rows, y: Rows, i: slice, j: slice, estimate: Array, truth: Array | None
    ) -> Plan[None]:
        rows = stacked([x[i], y[j]])
        params = {"mode": "matrix" if estimate.ndim == 2 else "pairs", "x_rows": i.stop - i.start}
        try:
            if truth is None:
                block = np.empty(estimate.shape, estimate.dtype)
                yield from self._session.exchange(self._post("kernel", rows, params, block))
                estimate[...] = block
            else:
                request = self._post("kernel", rows, params | {"exact": "true"}, None)
                found = yield from self._session.document(request)
                estimate[...], truth[...] = found["kernel"], found["exact"]
        except InputError as error:
            raise renumbered(error, j.start if "in y," in str(error) else i.start) from None


def _halves(part: slice) -> tuple[slice, slice]:
    middle = (part.start + part.stop) // 2
    return slice(part.start, middle), slice(middle, part.stop)
