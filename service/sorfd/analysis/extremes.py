"""The rare rows that a sample is likely to miss, and that a map must still cope with."""

import numpy as np

from sorfd.engine.arrays import Array, Rows, slices
from sorfd.inputs.rows import stacked
from sorfd.inputs.sparse import is_sparse

#: This many rows that differ from the first are enough to learn a bandwidth from.
_MOST_DIFFERENT = 40
_VALUES_AT_ONCE = 2**18


class Extremes:
    """Watches batches of rows go by. Nothing here depends on how they were cut into batches."""

    def __init__(self) -> None:
        #: Each column's least and greatest value.
        self.lowest: Array = np.full(1, np.inf)
        self.highest: Array = np.full(1, -np.inf)
        #: The row with the greatest length, as a matrix of one row.
        self.longest: Rows = None
        self._longest_square = -1.0
        #: The first row, and then the earliest rows that differ from it.
        self._varied: list[Rows] = []

    def add(self, rows: Rows) -> None:
        """Take in the next batch of rows."""
        step = rows.shape[0] if is_sparse(rows) else _VALUES_AT_ONCE // max(1, rows.shape[1])
        for part in slices(rows.shape[0], step):
            block = rows[part].astype(np.float64)
            self._widen_range(block)
            self._find_longest(block)
            self._find_varied(block)

    def rows_unlike(self, row: Rows) -> Rows:
        """Return a few of the rows that differ from `row`, which is a matrix of one row."""
        varied = stacked(self._varied)
        return varied[differ_from(varied, row)]

    def _widen_range(self, rows: Rows) -> None:
        lowest = rows.min(axis=0)
        highest = rows.max(axis=0)
        if is_sparse(rows):
            lowest = lowest.toarray().ravel()
            highest = highest.toarray().ravel()
        self.lowest = np.minimum(self.lowest, lowest)
        self.highest = np.maximum(self.highest, highest)

    def _find_longest(self, rows: Rows) -> None:
        with np.errstate(over="ignore"):
            squares = (rows * rows).sum(axis=1)
        at = int(squares.argmax())
        if squares[at] > self._longest_square:
            self._longest_square = squares[at]
            self.longest = rows[[at]]

    def _find_varied(self, rows: Rows) -> None:
        if not self._varied:
            self._varied.append(rows[[0]])
        room = 1 + _MOST_DIFFERENT - sum(part.shape[0] for part in self._varied)
        if room:
            different = np.flatnonzero(differ_from(rows, self._varied[0]))
            if different.size:
                self._varied.append(rows[different[:room]])


def differ_from(rows: Rows, row: Rows) -> Array:
    """Return whether each of `rows` differs from `row`, which is a matrix of one row."""
    if not is_sparse(rows):
        return np.asarray((rows != row).any(axis=1))
    # A sparse row is equal if it has as many values as `row`, and each of them matches.
    expected = row.toarray().ravel()
    owners = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
    values = np.bincount(owners, rows.data != 0, rows.shape[0])
    mismatches = np.bincount(owners, rows.data != expected[rows.indices], rows.shape[0])
    return np.asarray((values != np.count_nonzero(expected)) | (mismatches > 0))
