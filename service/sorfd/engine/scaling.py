"""The first step of every method: x / sigma, and the check that the dtype can carry it."""

import math

import numpy as np

from sorfd.engine.arrays import Array
from sorfd.engine.jit import kernel, routine
from sorfd.engine.simd import fma, lanes, read, splat, total, write


@kernel
def scale_rows(rows: Array, inverse_sigma: Array, max_norm: float, out: Array) -> int:
    """Apply `scale_row` to a batch. Return how many rows passed before the first that failed."""
    for i in range(len(rows)):
        if not scale_row(rows[i], inverse_sigma, max_norm, out[i]):
            return i
    return len(rows)


@routine
def scale_row(row: Array, inverse_sigma: Array, max_norm: float, out: Array) -> bool:
    """Set out[:d] = row / sigma. Return False if its norm is above `max_norm`, infinite or NaN.

    Adding zero turns -0 into +0, which some wire formats cannot tell apart.
    """
    d = row.size
    width = lanes(out)
    zero = splat(out, 0.0)
    whole = d - d % (2 * width)
    # There are two sums, so that neither waits for the other.
    even = zero
    odd = zero
    for j in range(0, whole, 2 * width):
        x = fma(read(row, j, width), read(inverse_sigma, j, width), zero)
        y = fma(read(row, j + width, width), read(inverse_sigma, j + width, width), zero)
        write(out, j, width, x)
        write(out, j + width, width, y)
        even = fma(x, x, even)
        odd = fma(y, y, odd)
    for j in range(whole, d, width):
        x = fma(read(row, j, d - j), read(inverse_sigma, j, d - j), zero)
        write(out, j, min(width, out.size - j), x)
        even = fma(x, x, even)
    return bool(total(even + odd) <= max_norm * max_norm)


@kernel
def unit_rows(values: Array, ends: Array, out: Array) -> int:
    """Scale each run of values to length 1. Return how many runs precede the first with no length.

    The sum is in order, so a sparse row and its dense form give the same bits.
    """
    start = 0
    for i, end in enumerate(ends):
        run = values[start:end]
        target = out[start:end]
        squares = 0.0
        for value in run:
            squares += np.float64(value) * np.float64(value)
        if not 2.0**-960 < squares < math.inf:
            return i
        inverse = 1 / math.sqrt(squares)
        for j in range(run.size):
            target[j] = run[j] * inverse
        start = end
    return len(ends)
