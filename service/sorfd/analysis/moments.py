"""Each column's mean and spread, over any number of rows."""

import numpy as np

from sorfd._cancellation import checkpoint
from sorfd.engine.arrays import Array, Rows
from sorfd.inputs.rows import stacked
from sorfd.inputs.sparse import is_sparse

_DENSE_BLOCK_VALUES = 2**16
_SPARSE_BLOCK_ROWS = 2**12


class Moments:
    """Sums blocks of a fixed size, so that no bit depends on how the rows were cut into batches.

    Blocks are merged as by Chan, Golub and LeVeque (1979), which loses no digits to an offset.
    """

    def __init__(self) -> None:
        self._waiting: list[Rows] = []
        self._count = 0
        self._mean = self._squares = np.zeros(1)

    def add(self, rows: Rows) -> None:
        """Take in the next batch. Rows wait until they fill a block."""
        if is_sparse(rows):
            block = _SPARSE_BLOCK_ROWS
        else:
            block = max(16, _DENSE_BLOCK_VALUES // max(1, rows.shape[1]))
        start = 0
        while start < rows.shape[0]:
            room = block - sum(part.shape[0] for part in self._waiting)
            self._waiting.append(rows[start : start + room])
            start += room
            if start <= rows.shape[0]:
                self._merge()

    def result(self) -> tuple[Array, Array]:
        """Return the means and the standard deviations."""
        self._merge()
        return self._mean, np.sqrt(self._squares / self._count)

    def _merge(self) -> None:
        """Add the waiting rows to the running mean and sum of squares."""
        if not self._waiting:
            return
        checkpoint()
        block = stacked(self._waiting)
        self._waiting = []
        with np.errstate(over="ignore", invalid="ignore"):  # An overflowed spread is refused later.
            mean, squares = mean_and_squares(block)
            share = block.shape[0] / (self._count + block.shape[0])
            step = mean - self._mean
            self._squares = self._squares + squares + self._count * share * step * step
            self._mean = self._mean + step * share
        self._count += block.shape[0]


def mean_and_squares(rows: Rows) -> tuple[Array, Array]:
    """Return each column's mean, and its sum of squared distances from that mean."""
    n, d = rows.shape
    if is_sparse(rows):
        mean = np.bincount(rows.indices, rows.data, d) / n
        stored = np.bincount(rows.indices, np.square(rows.data - mean[rows.indices]), d)
        return mean, stored + (n - np.bincount(rows.indices, minlength=d)) * mean * mean
    # Measured from the first row, a constant column is exactly 0.
    shifted = np.subtract(rows, rows[0], dtype=np.float64, order="C")
    offset = shifted.sum(axis=0) / n
    return rows[0].astype(np.float64) + offset, np.square(shifted - offset).sum(axis=0)
