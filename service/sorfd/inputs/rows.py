"""From whatever a caller passes to rows of numbers, or to an error that says what is wrong."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sorfd._errors import InputError
from sorfd.engine.arrays import Array, Rows, slices
from sorfd.inputs.sparse import is_sparse, sparse_rows
from sorfd.inputs.tables.containers import read_rows
from sorfd.inputs.tables.matrix import NOT_FINITE, about_width, as_matrix
from sorfd.inputs.tables.table import ANY_ROWS, Expected, Matrix, Table


def as_rows(X: Any, expected: Expected = ANY_ROWS) -> Rows:
    """Return the matrix that a map expects, copied only if need be. A flat vector is one row."""
    if type(X) is np.ndarray and X.dtype.kind == "f":
        if X.ndim == 2 and X.shape[1] == expected.d:
            return X
        if X.shape == (expected.d,):
            return X[None]
    return matrix_of(X, expected).rows


def matrix_of(X: Any, expected: Expected = ANY_ROWS) -> Matrix:
    """Do as `as_rows`, and keep the names and widths of the columns."""
    return as_matrix(inputs_of(X, expected), expected)


def inputs_of(X: Any, expected: Expected) -> Table | Matrix:
    """Return the columns of X that are a map's inputs, with their values as they are."""
    if is_sparse(X):
        return Matrix(sparse_rows(X))
    if isinstance(X, Matrix) and is_sparse(X.rows):
        return X._replace(rows=sparse_rows(X.rows))
    return read_rows(X, expected)


def wrong_width(found: int, expected: int, row: int | None) -> InputError:
    return InputError(about_width(found, expected), row)


def stacked(parts: Sequence[Rows]) -> Rows:
    """Join batches of rows, which are all dense or all sparse."""
    if is_sparse(parts[0]):
        from scipy.sparse import csr_array, vstack

        return csr_array(vstack(parts))
    return np.concatenate(parts)


def check_finite(rows: Rows) -> None:
    """Raise InputError at the first value that is NaN or infinite."""
    if is_sparse(rows):
        finite = np.isfinite(rows.data)
        if not finite.all():
            entry = finite.argmin()
            row = np.searchsorted(rows.indptr, entry, side="right") - 1
            raise InputError(NOT_FINITE, int(row), int(rows.indices[entry]))
        return
    for part in slices(len(rows), 2**20 // max(1, rows.shape[1])):
        finite = np.isfinite(rows[part])
        if not finite.all():
            row, column = np.unravel_index(finite.argmin(), finite.shape)
            raise InputError(NOT_FINITE, part.start + int(row), int(column))


def check_out(out: Array, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    """Raise InputError unless a kernel can write a result of this shape and dtype into `out`."""
    fits = isinstance(out, np.ndarray) and out.shape == shape and out.dtype == dtype
    if not fits or not out.flags.carray:
        raise InputError(f"`out` must be a writable C-ordered {dtype} array of shape {shape}.")
