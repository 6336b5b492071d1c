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
    """Return the Walsh-Hadamard transform along the last axis: `x @ scipy.linalg.hadamard(n)`.

    Args:
        x: An array of shape (..., n), where n is a power of two.
        normalize: Whether to divide by sqrt(n), which makes the transform its own inverse.
        out: The array to write to, with the result's shape and dtype. It may be `x` itself.
        threads: The most threads to use. By default, as many as there are available CPUs.

    Returns:
        An array of the same shape as `x`, which is `out` if that was given. float32 stays
        float32, and every other dtype becomes float64.

    Raises:
        InputError: If `x` is not numeric, n is not a power of two, or `out` does not fit.
        SpecError: If `threads` is not a whole number from 1.

    Example:
        >>> import sorfd
        >>> sorfd.fwht([1, 2, 3, 4]).tolist()
        [10.0, -2.0, -4.0, 0.0]
        >>> sorfd.fwht([1, 2, 3, 4], normalize=True).tolist()
        [5.0, -1.0, -2.0, 0.0]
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
    source = kernel_input(x, dtype).ravel()
    target = out.ravel()
    transform_rows(source, n, target, threads)
    if normalize:
        out /= dtype.type(np.sqrt(n))
    return out
