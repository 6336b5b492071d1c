"""Features rounded once more, to float16 or int8, while their row is still in the cache.

So that a kernel is compiled once for every precision, it takes two outputs. `wide` has the map's
dtype, and `small` is bytes. If `small` is in use, `wide` is one row that every row passes through.
"""

import math
from typing import Any

import numpy as np

from sorfd.engine.arrays import Array, aligned_empty
from sorfd.engine.jit import inline, routine
from sorfd.engine.simd import NO_WRAP, fma, lanes, load, read, splat, write_float16, write_int8

_UNUSED = np.empty((0, 0), np.uint8)


def outputs(out: Array, dtype: np.dtype[Any]) -> tuple[Array, Array]:
    """Return the arrays `wide` and `small` through which a kernel writes to `out`."""
    if out.itemsize > 2:
        return out, _UNUSED
    return aligned_empty((1, out.shape[1]), dtype), out.view(np.uint8)


def int8_scale(D: int) -> float:
    """Return the value of one int8 step. No feature is larger than 1 / sqrt(D)."""
    return 1 / (127 * math.sqrt(D))


_int8_scale = inline(int8_scale)


@inline
def wide_row(small: Array, i: int) -> int:
    """Return the row of `wide` in which the features of row i are to be computed."""
    return 0 if small.size else i


@inline
def narrow(features: Array, D: int, small: Array, i: int) -> None:
    """Round the features into row i of `small`, if `small` is in use."""
    if small.size:
        _narrow(features, D, small[i])


@routine
def _narrow(features: Array, D: int, out: Array) -> None:
    """Write the features as int8 if `out` has one byte for each, and otherwise as float16."""
    n = features.size
    width = lanes(features)
    whole = n - n % (4 * width)
    if out.size == n:
        scale = features.dtype.type(_int8_scale(D))
        minus_scale = splat(features, -np.float64(scale))
        inverse_scale = splat(features, 1 / np.float64(scale))
        for j in range(0, whole, 4 * width):
            write_int8(
                out,
                j,
                4 * width,
                _divided(load(features, j, width, 4, NO_WRAP), minus_scale, inverse_scale),
            )
        for j in range(whole, n, width):
            write_int8(
                out, j, n - j, _divided(read(features, j, n - j), minus_scale, inverse_scale)
            )
    else:
        for j in range(0, whole, width):
            write_float16(out, 2 * j, width, read(features, j, width))
        for j in range(whole, n, width):
            write_float16(out, 2 * j, n - j, read(features, j, n - j))


@inline
def _divided(x: Any, minus_y: Any, inverse_y: Any) -> Any:
    """Return x / y, correctly rounded by Markstein's step, in half the time of a division."""
    quotient = x * inverse_y
    return fma(fma(quotient, minus_y, x), inverse_y, quotient)
