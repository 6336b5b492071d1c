"""Arrays, tensors and lists, which carry no names. Their text is never read as numbers."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..._errors import input_error
from .cells import is_real, is_vector
from .columns import Array, Column, Numbers, Unusable, Values, Vectors, times
from .conversion import REAL_KINDS, as_array, list_or_real_array
from .matrix import NOT_A_NUMBER, Place, numbers_in


def numeric_array(X: Any) -> Array:
    """Return X as an array of real numbers, of any shape. A column of vectors gives a row each."""
    if type(X) is np.ndarray and X.dtype.kind in REAL_KINDS:
        return X
    try:
        array = as_array(X)
    except ValueError:  # numpy raises this for lists of uneven lengths.
        array = _objects(X)
    if array.dtype.kind in REAL_KINDS:
        return array
    if array.dtype.kind not in "OU" or array.ndim not in (1, 2):
        raise input_error(f"the input holds {array.dtype.name} values. Pass rows of real numbers.")
    cells = array if array.dtype.kind == "O" else np.asarray(X, dtype=object)
    if cells.ndim == 1 and not any(map(is_vector, cells)):
        return _numbers_in_rows([cells.tolist()]).reshape(cells.shape)
    return _numbers_in_rows(cells.tolist())


def column_of_array(values: Any) -> Column:
    """Make a column of a list, or of anything that numpy can read."""
    if isinstance(values, list | tuple):
        return Values(values)
    array = as_array(values)
    kind = array.dtype.kind
    if kind in REAL_KINDS and array.ndim in (1, 2):
        return Numbers(array) if array.ndim == 1 else Vectors(array)
    if kind == "M" and array.ndim == 1:
        return times(array)
    if kind in "OUT" and array.ndim in (1, 2):
        return Values(array.tolist())
    return Unusable(array.dtype.name, len(np.atleast_1d(array)))


def _objects(values: Iterable[Any]) -> Array:
    """Unlike `numpy.asarray`, this never pads every text to the length of the longest."""
    return np.fromiter(values, object)


def _numbers_in_rows(rows: Sequence[Any]) -> Array:
    rows = [list_or_real_array(row) if is_vector(row) else row for row in rows]
    for number, row in enumerate(rows):
        if isinstance(row, list | tuple):
            _refuse_what_is_no_number(row, number)
    return numbers_in(Values(rows), Place())


def _refuse_what_is_no_number(cells: Sequence[Any], row: int) -> None:
    for column, cell in enumerate(cells):
        if not is_real(cell):
            raise input_error(NOT_A_NUMBER, row, column)
