"""Compute a kernel of any size from blocks that each fit a request."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sorfd_client._arrays import Array, Rows, encode_rows, rows_that_fit, stack_rows
from sorfd_client._errors import InputError, TooLargeError, renumber_row
from sorfd_client._exchange import Plan, Request, Session
from sorfd_client._json_rows import JsonRows
from sorfd_client._server import size_limits

#: The most bytes that a pair takes in the JSON of an exact kernel, by the server's count.
_EXACT_PAIR_BYTES = 72


@dataclass
class KernelBlocks:
    """The rows of a kernel call, and the arrays that the server's answers fill."""

    session: Session
    #: Builds a request from a content type and a body, the query, and any array to fill.
    make_request: Callable[[tuple[str, bytes], dict[str, Any], Array | None], Request]
    x: Rows
    y: Rows
    #: A matrix, or a vector in the mode `pairs`.
    estimate: Array
    #: None unless the caller wants the exact kernel too.
    exact: Array | None

    @property
    def is_matrix(self) -> bool:
        return self.estimate.ndim == 2

    def fill(self, x_part: slice, y_part: slice) -> Plan[None]:
        """Fill the block between these rows of x and y, halving the block until it fits."""
        if not _length(x_part) or not _length(y_part):
            return
        is_single_pair = _length(x_part) == _length(y_part) == 1
        body_limit, answer_limit = yield from size_limits(self.session)
        if is_single_pair or self._fits(x_part, y_part, body_limit, answer_limit):
            try:
                yield from self._request_block(x_part, y_part)
                return
            except TooLargeError:
                if is_single_pair:
                    raise
        for x_half, y_half in self._split(x_part, y_part):
            yield from self.fill(x_half, y_half)

    def _index(self, x_part: slice, y_part: slice) -> tuple[slice, ...]:
        return (x_part, y_part) if self.is_matrix else (x_part,)

    def _fits(self, x_part: slice, y_part: slice, body_limit: int, answer_limit: int) -> bool:
        pair_count = self.estimate[self._index(x_part, y_part)].size
        pair_bytes = self.estimate.itemsize if self.exact is None else _EXACT_PAIR_BYTES
        return (
            _length(x_part) <= rows_that_fit(self.x, x_part.start, body_limit // 2)
            and _length(y_part) <= rows_that_fit(self.y, y_part.start, body_limit // 2)
            and pair_count * pair_bytes <= answer_limit
        )

    def _split(self, x_part: slice, y_part: slice) -> list[tuple[slice, slice]]:
        if not self.is_matrix:
            return list(zip(_halves(x_part), _halves(y_part), strict=True))
        if _length(x_part) >= _length(y_part):
            return [(half, y_part) for half in _halves(x_part)]
        return [(x_part, half) for half in _halves(y_part)]

    def _request_block(self, x_part: slice, y_part: slice) -> Plan[None]:
        x = self.x[x_part]
        y = self.y[y_part]
        query: dict[str, Any] = {"mode": "matrix" if self.is_matrix else "pairs"}
        if isinstance(x, JsonRows):
            content = "application/json", b'{"x":%b,"y":%b}' % (x.as_array(), y.as_array())
        else:
            content = encode_rows(stack_rows([x, y]), "x")
            query["x_rows"] = _length(x_part)
        index = self._index(x_part, y_part)
        try:
            if self.exact is None:
                block = np.empty(self.estimate[index].shape, self.estimate.dtype)
                yield from self.session.exchange(self.make_request(content, query, block))
                self.estimate[index] = block
            else:
                request = self.make_request(content, query | {"exact": "true"}, None)
                answer = yield from self.session.exchange_json(request)
                self.estimate[index] = answer["kernel"]
                self.exact[index] = answer["exact"]
        except InputError as error:
            faulty_part = y_part if "in y," in str(error) else x_part
            raise renumber_row(error, faulty_part.start) from None


def _length(part: slice) -> int:
    return int(part.stop - part.start)


def _halves(part: slice) -> tuple[slice, slice]:
    middle = (part.start + part.stop) // 2
    return slice(part.start, middle), slice(middle, part.stop)
