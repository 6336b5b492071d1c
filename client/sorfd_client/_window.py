"""The state of a stream, without I/O: items waiting, requests in flight, and what comes next.

A stream is a series of ordinary requests, each safe to repeat, so a server can restart under it.
Items that arrive while requests are in flight share the next request. A slow source thus
gets prompt answers, and a fast source gets large batches.
"""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

from sorfd_client._arrays import Rows, is_sparse
from sorfd_client._errors import ClientError, InputError, renumber_row
from sorfd_client._exchange import Plan
from sorfd_client._library.tables.containers import is_one_row
from sorfd_client._library.tables.table import Expected

_BATCH_BYTES = 2**22
_BATCH_ROWS = 4096

#: A function that gives the answer to one row of a batch, or to a slice of its rows.
Pick: TypeAlias = Callable[[int | slice], Any]


class Work(NamedTuple):
    """What a stream does with its items. A map's handle and a model's each make their own."""

    expected: Expected
    #: About how many bytes a row and its answer take together.
    row_bytes: int
    #: Turns an item into rows.
    read: Callable[[Any], Rows]
    #: Gets the answers to the rows of several items, which it joins from top to bottom.
    send: Callable[[list[Rows]], Plan[Pick]]


class _Item(NamedTuple):
    rows: Rows
    #: Whether the item was a bare row, whose answer must be a bare row too.
    is_flat: bool
    #: The number of the item's first row within the whole stream.
    first_row: int

    @property
    def end_row(self) -> int:
        return int(self.first_row + self.rows.shape[0])


class BatchResult(NamedTuple):
    """The answers to a batch's items, up to the first item that met an error."""

    answers: list[Any]
    error: Exception | None


class Window:
    """The items that have been read from a stream's source, but not yet answered."""

    def __init__(self, work: Work, in_flight: int) -> None:
        if in_flight < 1:
            raise InputError("in_flight: give at least 1.")
        self._work = work
        self._in_flight = in_flight
        self._row_limit = max(1, min(_BATCH_ROWS, _BATCH_BYTES // work.row_bytes))
        self._waiting: list[_Item] = []
        self._waiting_rows = 0
        self._rows_seen = 0
        self._ended = False
        self._fault: BaseException | None = None
        #: The requests in flight, oldest first, as futures of `concurrent.futures` or of asyncio.
        self.futures: deque[Any] = deque()

    @property
    def has_room(self) -> bool:
        return self._waiting_rows < self._row_limit

    def add(self, item: Any) -> None:
        """Queue a copy of the item, since a source may reuse its buffer."""
        try:
            rows = self._work.read(item).copy()
        except InputError as error:
            raise renumber_row(error, self._rows_seen) from None
        is_flat = rows.shape[0] == 1 and self._is_flat(item)
        self._waiting.append(_Item(rows, is_flat, self._rows_seen))
        self._rows_seen += rows.shape[0]
        self._waiting_rows += max(1, rows.shape[0])

    def end(self, fault: BaseException | None = None) -> None:
        """Record that the source has ended, or has raised `fault`."""
        self._ended = True
        self._fault = fault

    def dispatch(self, start: Callable[[Plan[BatchResult]], Any]) -> bool:
        """Start a request for the waiting items if it is time to, and return whether it was."""
        if not self._waiting or len(self.futures) >= self._in_flight:
            return False
        if self.futures and self.has_room and not self._ended:
            return False  # The batch can grow while an answer is on its way.
        self.futures.append(start(self._answer_batch(self._waiting)))
        self._waiting = []
        self._waiting_rows = 0
        return True

    def next_answers(self) -> Iterator[Any] | None:
        """Return the oldest request's answers, or None if no answers are ready."""
        if not self.futures or not self.futures[0].done():
            return None
        return _answers_then_error(self.futures.popleft().result())

    def finished(self) -> bool:
        """Return whether every item has its answer. Only then raise any error of the source."""
        is_finished = self._ended and not self._waiting and not self.futures
        if is_finished and self._fault:
            raise self._fault
        return is_finished

    def _is_flat(self, item: Any) -> bool:
        """Return whether an item of one row is that row, and not a batch that holds the row."""
        if is_sparse(item):
            return bool(item.ndim == 1)
        return is_one_row(item, self._work.expected)

    def _answer_batch(self, items: list[_Item]) -> Plan[BatchResult]:
        """Send the items together. If a row is bad, still answer the items before it."""
        if not items:
            return BatchResult([], None)
        offset = items[0].first_row
        try:
            pick = yield from self._work.send([item.rows for item in items])
        except ClientError as error:
            bad_row = renumber_row(error, offset).row
            if bad_row is None:
                return BatchResult([], error)
            earlier_items = [item for item in items[:-1] if item.end_row <= bad_row]
            earlier = yield from self._answer_batch(earlier_items)
            return BatchResult(earlier.answers, earlier.error or error)
        answers = []
        for item in items:
            start = item.first_row - offset
            if item.is_flat:
                answers.append(pick(start))
            else:
                answers.append(pick(slice(start, item.end_row - offset)))
        return BatchResult(answers, None)


def _answers_then_error(result: BatchResult) -> Iterator[Any]:
    yield from result.answers
    if result.error:
        raise result.error
