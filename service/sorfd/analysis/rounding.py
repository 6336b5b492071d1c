"""Telling differences that rounding has made from those that were measured.

`(price + fee) - price` is not quite `fee`. Such values give themselves away: they are no short
decimals, as typed or counted values are, and yet they repeat, as measured values do not.
"""

from typing import NamedTuple

import numpy as np

from sorfd.engine.arrays import Array, Rows
from sorfd.features.fields import SIGMA_RANGE
from sorfd.inputs.sparse import is_sparse


class Noise(NamedTuple):
    """How large rounding may have grown, as a share of the values' own size."""

    #: Values that all lie this close together are one value.
    likely: float
    #: Differences up to this size are rounding, if the other differences are far larger.
    possible: float


_NONE = Noise(0.0, 0.0)
_IN_FLOAT32 = Noise(1e-6, 1e-3)
_IN_FLOAT64 = Noise(1e-10, 1e-8)
_MOST_DISTINCT = 256
#: A column is dead if it is too flat for any sigma, and this many times flatter than another.
_DEAD = 1e15


def noise_in(values: Array) -> Noise:
    """Return the rounding noise in float64 values of any shape, which may have been float32."""
    distinct = np.unique(values)
    if distinct.size > min(_MOST_DISTINCT, values.size / 2):
        return _NONE
    with np.errstate(over="ignore", invalid="ignore"):
        if (distinct.round(6) == distinct).all():
            return _NONE
        if (distinct.astype(np.float32) != distinct).any():
            return _IN_FLOAT64
        if (distinct.round(4).astype(np.float32) == distinct).all():
            return _NONE
        return _IN_FLOAT32


def flat_columns(sample: Rows, mean: Array, deviation: Array) -> Array:
    """Return whether each column varies only by rounding, or is dead."""
    flat = deviation <= 8 * np.finfo(np.float64).eps * abs(mean)
    flat |= (deviation < SIGMA_RANGE[0]) & (deviation * _DEAD < deviation.max())
    columns = sample.tocsc() if is_sparse(sample) else sample
    for at in np.flatnonzero(~flat & (deviation < 1e-5 * abs(mean))).tolist():
        flat[at] = deviation[at] <= noise_in(column_of(columns, at)).likely * abs(mean[at])
    return np.asarray(flat)


def column_of(columns: Rows, at: int) -> Array:
    """Return one column of a dense matrix, or of a sparse matrix in CSC form."""
    if not is_sparse(columns):
        return np.asarray(columns[:, at])
    stored = slice(columns.indptr[at], columns.indptr[at + 1])
    values = np.zeros(columns.shape[0])
    values[columns.indices[stored]] = columns.data[stored]
    return values
