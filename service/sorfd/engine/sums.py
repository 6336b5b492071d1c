"""Adding up a tile of features while it is still in the cache."""

from typing import Any

import numpy as np

from sorfd.engine.arrays import Array
from sorfd.engine.jit import inline, kernel
from sorfd.engine.simd import fma, load_eights, store

#: The width of a sketch. Its eight vectors of eight stay in registers.
SKETCH = 64


@kernel
def add_up(features: Array, sums: Array, squares: Array) -> None:
    """Add each column's values, and their squares, to float64 totals."""
    n, width = features.shape
    for i in range(0, n - 3, 4):  # Four rows share each load and store of the totals.
        rows = features[i], features[i + 1], features[i + 2], features[i + 3]
        for j in range(width):
            a = np.float64(rows[0][j])
            b = np.float64(rows[1][j])
            c = np.float64(rows[2][j])
            d = np.float64(rows[3][j])
            sums[j] += (a + b) + (c + d)
            squares[j] += (a * a + b * b) + (c * c + d * d)
    for i in range(n - n % 4, n):
        for j in range(width):
            a = np.float64(features[i, j])
            sums[j] += a
            squares[j] += a * a


@kernel
def sketch_rows(features: Array, signs: Array, scratch: Array, out: Array) -> None:
    """Set out[i, k] to the sum of features[i, j] * signs[j] over all j with j mod SKETCH = k.

    `out` is float64.
    """
    width = features.shape[1]
    whole = width - width % SKETCH
    for i in range(len(features)):
        row = features[i]
        scratch[:] = 0
        total = _load_sketch(scratch, 0)
        for j in range(0, whole, SKETCH):
            total = fma(_load_sketch(row, j), _load_sketch(signs, j), total)
        store(scratch, 0, 8, total)
        for j in range(width - whole):
            scratch[j] += row[whole + j] * signs[whole + j]
        for j in range(out.shape[1]):
            out[i, j] = scratch[j]


@inline
def _load_sketch(array: Array, at: int) -> Any:
    """Load SKETCH elements, as eight registers of eight lanes."""
    return load_eights(array, at, 8, 8)
