"""From whatever a caller passes to rows of numbers, or to an error that says what is wrong."""

import sys
from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from sorfd._errors import InputError
from sorfd.features.arrays import Array, Rows, slices

NOT_FINITE = "the value is NaN or infinite. Fill in or drop such values first."
NOT_A_NUMBER = "the value is not a number. Encode text, and fill in or drop missing values."


def as_rows(X: Any, d: int | None = None) -> Rows:
    """A matrix with `d` columns, copied only if need be. One flat vector is one row."""
    rows = _sparse_rows(X) if is_sparse(X) else numeric_array(X)
    if rows.ndim == 1:
        rows = rows.reshape((1, -1) if rows.size else (0, d or 0))
    if rows.ndim != 2:
        raise InputError(f"the input has {rows.ndim} dimensions. Reshape it to (rows, columns).")
    if d is not None and rows.shape[1] != d:
        raise wrong_width(rows.shape[1], d, row=0 if rows.shape[0] else None)
    return rows


def is_sparse(X: Any) -> bool:
    sparse = None if isinstance(X, np.ndarray) else sys.modules.get("scipy.sparse")
    return sparse is not None and sparse.issparse(X)


def stacked(parts: Sequence[Rows]) -> Rows:
    if is_sparse(parts[0]):
        from scipy.sparse import csr_array, vstack

        return csr_array(vstack(parts))
    return np.concatenate(parts)


def wrong_width(found: int, expected: int, row: int | None) -> InputError:
    return InputError(
        f"found {found} values where {expected} were expected. Give every row {expected} values.",
        row,
    )


def numeric_array(X: Any) -> Array:
    """An array of real numbers. Text is never parsed, and nothing is dropped in a cast."""
    if type(X) is np.ndarray and X.dtype.kind in "fiub":
        return X
    if isinstance(X, np.ma.MaskedArray) and X.ndim:
        X = np.ma.filled(X.astype(np.float64), np.nan)
    try:
        array = np.asarray(X)
    except ValueError:
        raise _ragged(X) from None
    if array.dtype.kind in "fiub":
        return array
    if array.dtype.kind not in "OU" or array.ndim not in (1, 2):
        raise InputError(f"the input holds {array.dtype.name} values. Pass rows of real numbers.")
    cells = np.atleast_2d(np.asarray(X, dtype=object))
    for (row, column), value in np.ndenumerate(cells):
        if not isinstance(value, Real | np.bool_ | Decimal):
            raise InputError(NOT_A_NUMBER, row, column)
        if isinstance(value, int) and abs(value) > sys.float_info.max:
            raise InputError(NOT_FINITE, row, column)
    return array.astype(np.float64)


def check_finite(rows: Rows) -> None:
    if is_sparse(rows):
        for at in np.flatnonzero(~np.isfinite(rows.data))[:1]:
            row = np.searchsorted(rows.indptr, at, side="right") - 1
            raise InputError(NOT_FINITE, int(row), int(rows.indices[at]))
        return
    for part in slices(len(rows), 2**20 // max(1, rows.shape[1])):
        finite = np.isfinite(rows[part])
        if not finite.all():
            row, column = np.unravel_index(finite.argmin(), finite.shape)
            raise InputError(NOT_FINITE, part.start + int(row), int(column))


def check_out(out: Array, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    if not (
        isinstance(out, np.ndarray)
        and out.shape == shape
        and out.dtype == dtype
        and out.flags.carray
    ):
        raise InputError(f"`out` must be a writable C-ordered {dtype} array of shape {shape}.")


def _ragged(X: Any) -> InputError:
    widths = [len(row) if hasattr(row, "__len__") else 1 for row in X]
    for row, width in enumerate(widths):
        if width != widths[0]:
            return wrong_width(width, widths[0], row)
    return InputError("the input is nested unevenly. Pass rows of real numbers.")


def _sparse_rows(X: Any) -> Rows:
    from scipy.sparse import csr_array

    if X.dtype.kind not in "fiub" or X.ndim > 2:
        raise InputError("a sparse input must be a matrix of real numbers.")
    try:
        rows = csr_array(X.reshape((1, -1)) if X.ndim == 1 else X)
        rows.check_format(full_check=True)
    except ValueError as error:
        raise InputError(f"the sparse matrix is malformed ({error}). Build it again.") from None
    if not rows.has_canonical_format:
        rows = _without_repeats(rows)
    return rows


def _without_repeats(rows: Rows) -> Rows:
    """Sum repeated entries in the order that they are stored, as `toarray` does."""
    entries, d = rows.tocoo(), rows.shape[1]
    cells, cell_of = np.unique(entries.row.astype(np.int64) * d + entries.col, return_inverse=True)
    sums = np.zeros(cells.size, rows.dtype)
    with np.errstate(over="ignore", invalid="ignore"):  # such a row is refused later
        np.add.at(sums, cell_of, entries.data)
    return type(rows)((sums, np.divmod(cells, d)), shape=rows.shape)
