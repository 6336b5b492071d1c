"""The fast Walsh-Hadamard transform.

The butterflies (a, b) -> (a + b, a - b) always run at strides 1, 2, 4, ... in that order. How
they are grouped into passes over memory is free to change: it cannot alter a bit.
"""

import numpy as np
from numpy.typing import ArrayLike

from sorfd._errors import InputError
from sorfd.features.arrays import SLACK, Array, aligned_empty, kernel_input, misalignment
from sorfd.features.jit import inline, kernel, routine
from sorfd.features.rows import check_out, numeric_array
from sorfd.features.simd import (
    REGISTER_BITS,
    butterflies_across,
    butterflies_within,
    lanes,
    load,
    prefetch,
    store,
)
from sorfd.features.threads import share_rows

_NO_WRAP = -1

#: Registers that the first pass holds at once: half of those that the CPU has.
_RADIX = REGISTER_BITS // 32

#: Registers in a stretch that is finished while it is in the first-level cache.
_STRETCH = 512


def fwht(
    x: ArrayLike, *, normalize: bool = False, out: Array | None = None, threads: int | None = None
) -> Array:
    """The Walsh-Hadamard transform along the last axis: `x @ scipy.linalg.hadamard(n)`.

    Args:
        x: shape (..., n), with n a power of two. float32 stays float32; the rest becomes float64.
        normalize: divide by sqrt(n), which makes the transform its own inverse.
        out: where to write. It may be `x` itself.
        threads: at most this many; by default, the available CPUs.
    """
    x = numeric_array(x)
    n = x.shape[-1] if x.ndim else 0
    if n < 1 or n & (n - 1):
        raise InputError(f"the last axis has length {n}. Pad it with zeros to a power of two.")
    dtype = np.dtype(np.float32 if x.dtype.char == "f" else np.float64)
    if out is None:
        out = aligned_empty(x.shape, dtype)
    else:
        check_out(out, x.shape, dtype)
        if out is not x and np.may_share_memory(out, x):
            x = x.copy()
    source, target = kernel_input(x, dtype).reshape(-1, n), out.reshape(-1, n)

    def work(share: slice) -> None:
        _transform_rows(source[share], np.empty(n + SLACK, dtype), target[share])

    share_rows(work, len(source), n // 2, threads)
    if normalize:
        out /= dtype.type(np.sqrt(n))
    return out


@kernel
def _transform_rows(rows: Array, scratch: Array, out: Array) -> None:
    scratch = scratch[misalignment(scratch) :][: rows.shape[1]]
    for i in range(len(rows)):
        following = rows[min(i + 1, len(rows) - 1)]
        if out[i].ctypes.data % 64 == 0:
            hadamard(rows[i], None, out[i], following)
        else:  # every pass would straddle cache lines; this way only a copy does
            hadamard(rows[i], None, scratch, following)
            for j in range(scratch.size):
                out[i, j] = scratch[j]


@inline
def hadamard(source: Array, signs: Array | None, out: Array, soon: Array) -> None:
    """out = H (signs * source), with H not normalised. `source` may be `out`.

    A shorter source is repeated to fill `out`. Both lengths are powers of two, and they are
    equal unless the source fills a register. `soon` is memory that the caller needs next:
    fetching it here overlaps the wait with arithmetic.
    """
    n, width = out.size, lanes(out)
    if n < width:
        _scalar_passes(source, signs, out)
        return
    stretch = min(n, _STRETCH * width)
    for start in range(0, n, stretch):
        if n < 4 * width:
            done = _first_pass(source, signs, out, soon, start, stretch, 1)
        elif n < _RADIX * width:
            done = _first_pass(source, signs, out, soon, start, stretch, 4)
        else:
            done = _first_pass(source, signs, out, soon, start, stretch, _RADIX)
        if done < stretch:
            _later_passes(out[start : start + stretch], done)
    if stretch < n:
        _later_passes(out, stretch)


@inline
def _first_pass(
    source: Array, signs: Array | None, out: Array, soon: Array, start: int, length: int, radix: int
) -> int:
    """Flip signs and do every stride below `radix` registers. Returns the next stride."""
    width: int = lanes(out)
    for at in range(start, start + length, radix * width):
        prefetch(soon, at, radix)
        x = load(source, at, width, radix, source.size - 1)
        if signs is not None:
            x = x * load(signs, at, width, radix, _NO_WRAP)
        store(out, at, width, butterflies_across(butterflies_within(x)))
    return radix * width


@routine
def _later_passes(x: Array, stride: int) -> None:
    while 8 * stride <= x.size:
        _pass(x, stride, 8)
        stride *= 8
    if 4 * stride == x.size:
        _pass(x, stride, 4)
    elif 2 * stride == x.size:
        _pass(x, stride, 2)


@inline
def _pass(x: Array, stride: int, radix: int) -> None:
    group = 0
    while group < x.size:
        for at in range(group, group + stride, lanes(x)):
            store(x, at, stride, butterflies_across(load(x, at, stride, radix, _NO_WRAP)))
        group += radix * stride


@routine
def _scalar_passes(source: Array, signs: Array | None, out: Array) -> None:
    for i in range(out.size):
        out[i] = source[i] if signs is None else source[i] * signs[i]
    stride = 1
    while stride < out.size:
        for i in range(out.size):
            if not i & stride:
                out[i], out[i + stride] = out[i] + out[i + stride], out[i] - out[i + stride]
        stride *= 2
