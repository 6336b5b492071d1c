"""The way in for whatever a caller passes as rows."""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .arrays import numeric_array
from .cells import is_vector
from .columns import Numbers, Values, Vectors
from .conversion import REAL_KINDS
from .frames import read_frame, read_labelled, read_structured
from .labels import warn_of_positions
from .matrix import Place, numbers_in
from .records import is_record, table_of_lists, table_of_mapping, table_of_records
from .series import column_of, is_series
from .table import Expected, Matrix, Records, Table


def read_rows(X: Any, expected: Expected) -> Table | Matrix:
    """Return the inputs that X holds for a map. X must not be a sparse matrix."""
    named = read_named(X, expected)
    if named is not None:
        return named
    if expected.encodes and _holds_more_than_numbers(X):
        return table_of_lists(X.tolist() if isinstance(X, np.ndarray) else X)
    return Matrix(numeric_array(X))


def read_named(X: Any, expected: Expected) -> Table | Matrix | None:
    """Do as `read_rows`, but return None for a plain array or list, which carries no names."""
    if type(X) is list or type(X) is tuple:
        return _read_sequence(X, expected)
    if isinstance(X, Table | Matrix):
        return X
    if isinstance(X, np.ndarray | np.void) and X.dtype.names:
        return read_structured(X, expected)
    if type(X) is np.ndarray:
        return _read_sequence(X, expected) if X.dtype.kind == "O" and X.ndim == 1 else None
    if isinstance(X, Mapping):
        return table_of_mapping(X, expected)
    X = _unwrapped(X)
    frame = read_frame(X, expected)
    if frame is not None:
        return frame
    if is_series(X):
        return _read_series(X, expected)
    labelled = read_labelled(X, expected)
    if labelled is not None:
        return labelled
    if is_record(X, expected):
        return table_of_records([X], expected)
    return _read_sequence(X, expected) if isinstance(X, Sequence | deque) else None


def is_one_row(X: Any, expected: Expected) -> bool:
    """Whether X is a row by itself, and not a batch that holds one. X must be readable."""
    if type(X) is np.ndarray and X.dtype.kind in REAL_KINDS:
        return X.ndim == 1
    if isinstance(X, Mapping):
        return isinstance(table_of_mapping(X, expected), Records)
    X = _unwrapped(X)
    if isinstance(X, np.void) or is_record(X, expected):
        return True
    if getattr(X, "ndim", 1) != 1 or read_frame(X, expected) is not None:
        return False
    first = column_of(X).cells()[0] if is_series(X) else next(iter(X))
    return not (is_vector(first) or isinstance(first, np.void) or is_record(first, expected))


def _holds_more_than_numbers(X: Any) -> bool:
    """Whether a list or an array may have text, times or None among its values."""
    if isinstance(X, np.ndarray):
        return X.dtype.kind in "OUT" and X.ndim in (1, 2)
    if not isinstance(X, list | tuple):
        return False
    return any(not isinstance(row, np.ndarray) or row.dtype.kind not in REAL_KINDS for row in X)


def _unwrapped(X: Any) -> Any:
    """Return the frame or the series inside one of narwhals's own, or else X."""
    import narwhals

    return narwhals.to_native(X, pass_through=True)


def _read_sequence(rows: Any, expected: Expected) -> Table | None:
    """Read a sequence as records if any of its rows is one."""
    if not len(rows) or type(rows[0]) in (float, int):
        return None
    one_of_each_type = {type(row): row for row in rows}.values()
    if any(is_record(row, expected) for row in one_of_each_type):
        return table_of_records(rows, expected)
    if any(hasattr(type(row), "iloc") for row in one_of_each_type):
        if any(is_record(row, expected) for row in rows):  # Some series may be named, and some not.
            return table_of_records(rows, expected)
        warn_of_positions(expected)
    return None


def _read_series(series: Any, expected: Expected) -> Table | Matrix:
    """A series is either one row, or a column that holds a whole row in each of its cells."""
    if is_record(series, expected):
        return table_of_records([series], expected)
    column = column_of(series)
    if isinstance(column, Values):
        records = _read_sequence(column.cells(), expected)
        if records is not None:
            return records
    if isinstance(column, Vectors):
        return Matrix(column.values)
    if isinstance(column, Values) and expected.encodes:
        return table_of_lists(column.cells())
    if isinstance(column, Numbers):
        rows = column.values
    elif isinstance(column, Values):
        rows = numeric_array(column.cells())
    else:
        rows = numbers_in(column, Place())
    if rows.ndim == 1 and hasattr(type(series), "iloc"):
        warn_of_positions(expected)
    return Matrix(rows)
