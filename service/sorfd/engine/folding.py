"""Summing a wide row into p buckets, so that a sparse one costs only its entries.

Column j, times its factor, goes to bucket (j + shifts[j // p]) mod p. Dense and sparse rows add
in the order of their columns, and a zero adds nothing, so both give the same bits.
Each kernel returns how many rows came before the first whose scaled norm is NaN or too large.
"""

from typing import Any

import numpy as np

from sorfd.engine.arrays import Array, kernel_input
from sorfd.engine.jit import inline, kernel
from sorfd.engine.simd import fma, lanes, read, splat, total, write

INDEX = np.dtype(np.int64)


def warm_up_folding(dtype: np.dtype[Any]) -> None:
    """Compile both kernels, without the time that SciPy takes to load."""
    rows = kernel_input(np.zeros((0, 16)), dtype)
    no_indices = kernel_input(np.zeros(0), INDEX)
    rest = np.zeros(0, dtype), np.zeros(0, INDEX), 0.0, np.zeros((0, 16), dtype)
    fold_rows(rows, *rest)
    fold_sparse_rows(no_indices, no_indices, rows.ravel(), *rest)


@kernel
def fold_rows(rows: Array, factors: Array, shifts: Array, max_norm: float, out: Array) -> int:
    """Fold each dense row into the buckets of the same row of `out`."""
    d = rows.shape[1]
    p = out.shape[1]
    for i in range(len(rows)):
        buckets = out[i]
        squares = 0.0
        buckets[:] = 0
        for stretch, shift in enumerate(shifts):
            start = stretch * p
            stop = min(stretch * p + p, d)
            wrap = min(start + p - shift, stop)
            squares += _add_products(rows[i, start:wrap], factors[start:], buckets[shift:])
            squares += _add_products(rows[i, wrap:stop], factors[wrap:], buckets)
        if not squares <= max_norm * max_norm:
            return i
    return len(rows)


@kernel
def fold_sparse_rows(
    indptr: Array,
    indices: Array,
    data: Array,
    factors: Array,
    shifts: Array,
    max_norm: float,
    out: Array,
) -> int:
    """Fold each row of a CSR matrix into the buckets of the same row of `out`."""
    p = out.shape[1]
    bits = 0
    while 1 << bits < p:
        bits += 1
    for i in range(len(out)):
        buckets = out[i]
        squares = 0.0
        buckets[:] = 0
        for entry in range(indptr[i], indptr[i + 1]):
            j = indices[entry]
            value = data[entry] * factors[j]
            buckets[(j + shifts[j >> bits]) & (p - 1)] += value
            squares += value * value
        if not squares <= max_norm * max_norm:
            return i
    return len(out)


@inline
def _add_products(values: Array, factors: Array, buckets: Array) -> float:
    """Add values * factors to the buckets, and return the sum of those products' squares."""
    n = values.size
    width = lanes(buckets)
    squares = splat(buckets, 0.0)
    whole = n - n % width
    for j in range(0, whole, width):
        x = read(values, j, width) * read(factors, j, width)
        write(buckets, j, width, read(buckets, j, width) + x)
        squares = fma(x, x, squares)
    x = read(values, whole, n - whole) * read(factors, whole, n - whole)
    write(buckets, whole, n - whole, read(buckets, whole, n - whole) + x)
    return float(total(fma(x, x, squares)))
