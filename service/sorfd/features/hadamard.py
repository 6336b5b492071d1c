"""The Walsh-Hadamard transform, for a caller's arrays."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sorfd._errors import InputError
from sorfd.engine.arrays import Array, aligned_empty, kernel_input
from sorfd.engine.hadamard import transform_rows
from sorfd.inputs.rows import check_out
from sorfd.inputs.tables.arrays import numeric_array

_FLOAT32: np.dtype[Any] = np.dtype(np.float32)
_FLOAT64: np.dtype[Any] = np.dtype(np.float64)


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
    dtype = _FLOAT32 if x.dtype.char == "f" else _FLOAT64
    if out is None:
        out = aligned_empty(x.shape, dtype)
    else:
        check_out(out, x.shape, dtype)
        if out is not x and np.may_share_memory(out, x):
            x = x.copy()
    source, target = kernel_input(x, dtype).ravel(), out.ravel()
    transform_rows(source, n, target, threads)
    if normalize:
        out /= dtype.type(np.sqrt(n))
    return out
