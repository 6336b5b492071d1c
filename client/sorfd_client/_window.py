"""The state of a stream, without I/O: items waiting, requests in flight, and what comes next.

A stream is a series of ordinary requests, each safe to repeat, so a server can restart under it.
Items that arrive while requests are in flight share the next one: a slow source gets prompt
answers, and a fast one large batches.
"""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from sorfd_client._arrays import Array, Rows, is_sparse, stacked
from sorfd_client._errors import ClientError, InputError, renumbered
from sorfd_client._exchange import Plan
from sorfd_client._handle import Form, Handle
from sorfd_client._library.tables.containers import is_one_row

_BATCH_BYTES, _BATCH_ROWS = 2**22, 4096


class _Item(NamedTuple):
    rows: Rows
    flat: bool
    first: int


#: The answers to some items, and the error that the next one met.
Outcome = tuple[list[Array], Exception | None]


class Window:
    def __init__(self, handle: Handle, form: Form, in_flight: int) -> None:
        if in_flight < 1:
            raise InputError("in_flight: give at least 1.")
        self._handle, self._form, self._in_flight = handle, form, in_flight
        row_bytes = 4 * (handle.d + handle.n_features)
        self._row_limit = max(1, min(_BATCH_ROWS, _BATCH_BYTES // row_bytes))
        self._waiting: list[_Item] = []
        self._waiting_rows = self._seen = 0
        self._ended = False
        self._fault: BaseException | None = None
        #: Of `concurrent.futures` or of asyncio, oldest first.
        self.futures: deque[Any] = deque()

    @property
    def has_room(self) -> bool:
        return self._waiting_rows < self._row_limit

    def add(self, item: Any) -> None:
        """Copies the item, since a source may reuse its buffer."""
        try:
            rows = self._handle._rows(item).copy()
        except InputError as error:
            raise renumbered(error, self._seen) from None
        self._waiting.append(_Item(rows, rows.shape[0] == 1 and self._is_flat(item), self._seen))
        self._seen += rows.shape[0]
        self._waiting_rows += max(1, rows.shape[0])

    def end(self, fault: BaseException | None = None) -> None:
        self._ended, self._fault = True, fault

    def dispatch(self, start: Callable[[Plan[Outcome]], Any]) -> bool:
        """Send what is waiting, if a request is free."""
        if not self._waiting or len(self.futures) >= self._in_flight:
            return False
        if self.futures and self.has_room and not self._ended:
            return False  # let the batch fill while an answer is on its way
        self.futures.append(start(self._answers(self._waiting)))
        self._waiting, self._waiting_rows = [], 0
        return True

    def next_answers(self) -> Iterator[Array] | None:
        """None if the oldest request is still under way."""
        if not self.futures or not self.futures[0].done():
            return None
        return _unpacked(self.futures.popleft().result())

    def finished(self) -> bool:
        """Raises the source's error, once all that came before it has been answered."""
        over = self._ended and not self._waiting and not self.futures
        if over and self._fault:
            raise self._fault
        return over

    def _is_flat(self, item: Any) -> bool:
        """Whether an item of one row is that row, and not a batch that holds it."""
        return bool(item.ndim == 1) if is_sparse(item) else is_one_row(item, self._handle._expected)

    def _answers(self, items: list[_Item]) -> Plan[Outcome]:
        if not items:
            return [], None
        first = items[0].first
        try:
            rows = stacked([item.rows for item in items])
            features = yield from self._handle._transform(rows, self._form)
        except ClientError as error:
            bad = renumbered(error, first).row
            sound = [i for i in items[:-1] if bad is not None and i.first + i.rows.shape[0] <= bad]
            answers, earlier = yield from self._answers(sound)
            return answers, earlier or error
        places = (slice(i.first - first, i.first - first + i.rows.shape[0]) for i in items)
        return [
            features[at.start if i.flat else at] for i, at in zip(items, places, strict=True)
        ], None


def _unpacked(outcome: Outcome) -> Iterator[Array]:
    answers, error = outcome
    yield from answers
    if error:
        raise error
