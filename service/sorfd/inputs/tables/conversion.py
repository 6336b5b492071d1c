"""Handing a caller's array to numpy, without losing what `numpy.asarray` would lose."""

from typing import Any

import numpy as np

from ..._errors import input_error
from .columns import Array

#: numpy's letters for floats, signed and unsigned integers, and booleans.
REAL_KINDS = "fiub"


def as_array(X: Any) -> Array:
    """Do as `numpy.asarray`, but put NaN under a mask, and read tensors and narrow floats too."""
    if isinstance(X, list | tuple) and is_wrapped(X):
        return np.asarray([as_array(row) for row in X])
    if isinstance(X, np.ma.MaskedArray):
        return _unmasked(X)
    if _is_tensor(type(X)):
        X = X.detach().cpu()
        if X.is_floating_point() and X.element_size() < 4:
            X = X.float()
    try:
        array = np.asarray(X)
    except (TypeError, RuntimeError) as error:
        raise input_error(f"numpy cannot read the input ({error}). Pass an array.") from None
    is_narrow = array.dtype.type.__module__ == "ml_dtypes" and np.can_cast(array.dtype, np.float32)
    return array.astype(np.float32) if is_narrow else array


def is_wrapped(X: Any) -> bool:
    """Whether X, or a row of it, is a tensor or has a mask that `numpy.asarray` would drop."""
    types = set(map(type, X)) if isinstance(X, list | tuple) else [type(X)]
    return any(issubclass(each, np.ma.MaskedArray) or _is_tensor(each) for each in types)


def list_or_real_array(vector: Any) -> Any:
    """Return a vector as a flat array of real numbers if it is one, and otherwise as a list."""
    if isinstance(vector, list | tuple):
        return vector
    array = as_array(vector)
    return array if array.ndim == 1 and array.dtype.kind in REAL_KINDS else list(array)


def _is_tensor(kind: type) -> bool:
    """Whether this is PyTorch's tensor, or a type that behaves like it."""
    return hasattr(kind, "detach")


def _unmasked(masked: Any) -> Array:
    kind = masked.dtype.kind
    if kind in REAL_KINDS:
        return np.asarray(masked.astype(np.float64).filled(np.nan))
    if kind == "M":
        return np.asarray(masked.filled(np.datetime64("NaT", "us")))
    if kind in "OU":
        cells = np.array(masked.data, object)
        cells[np.ma.getmaskarray(masked)] = np.nan
        return cells
    return np.asarray(masked)
