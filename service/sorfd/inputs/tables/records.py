"""Rows that each carry their own names, such as dicts, named tuples and JSON objects."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..._errors import input_error
from .cells import is_vector
from .labels import are_names, labels_of_row
from .matrix import about_width
from .names import Names, choose_inputs, index_columns, positions_of
from .series import column_of, is_series
from .table import Expected, Records, Table

NO_ORDER = (
    "the map has no columns, so an object's fields have no order. "
    "Give arrays, or use a map with columns."
)


def is_record(X: Any, expected: Expected) -> bool:
    """Whether X is one row whose names matter.

    A mapping's always do. Other rows have an order, which is enough for a map without columns.
    """
    if isinstance(X, Mapping):
        return not hasattr(X, "tocsr")  # One kind of sparse matrix is a dict.
    if not expected.wants_names or type(X) in (list, tuple, np.ndarray, float, int, str):
        return False
    from narwhals import dependencies

    if dependencies.is_pandas_like_series(X):
        return _is_row_of_frame(X, expected.columns)
    if dependencies.is_pandas_like_dataframe(X):
        return False
    return labels_of_row(X) is not None


def table_of_records(records: Iterable[Any], expected: Expected) -> Records:
    """Pick each record's inputs by name.

    If there is no map yet, the inputs are the first record's fields, and no other may have more.
    """
    if not expected.columns and expected.d is not None:
        raise input_error(NO_ORDER)
    columns = expected.columns
    rows = []
    previous_labels = None
    inputs: list[int] = []
    for row, record in enumerate(records):
        if expected.columns and type(record) is dict:
            try:  # This is the quick way, for a dict that has just these names among its keys.
                rows.append([record[name] for name in expected.columns])
                continue
            except KeyError:
                pass
        labels = labels_of_row(record)
        if labels is None:
            raise input_error("it has no names, as other rows have. Give all rows one form.", row)
        if labels != previous_labels:
            previous_labels = labels
            names = list(map(str, labels))
            columns = columns or _all_but_an_index(names)
            inputs = positions_of(columns, names, row)
            if not expected.columns and len(names) > len(inputs) + len(index_columns(names)):
                raise input_error("it has a field that the first has not. Give columns.", row)
        values = _values_of(record)
        rows.append([values[position] for position in inputs])
    return Records(columns or (), rows)


def table_of_lists(rows: Sequence[Any]) -> Table:
    """Read rows without names, whose columns may have any types. A flat list is one row."""
    if len(rows) and not is_vector(rows[0]):
        rows = [rows]
    for number, row in enumerate(rows):
        if not is_vector(row):
            raise input_error("it is no list, as the first row is. Give all rows one form.", number)
        if len(row) != len(rows[0]):
            raise input_error(about_width(len(row), len(rows[0])), number)
    return Records(None, rows)


def table_of_mapping(mapping: Mapping[Any, Any], expected: Expected) -> Table:
    """Read a mapping that is one row, or that has a whole column under each name."""
    row = table_of_records([mapping], expected)
    if not _are_columns(row.rows[0], expected):
        return row
    _check_aligned(row.rows[0])
    columns = [column_of(values) for values in row.rows[0]]
    lengths = sorted({len(column) for column in columns})
    if len(lengths) > 1:
        raise input_error(
            f"the lists have from {lengths[0]} to {lengths[-1]} values, so they are neither one "
            "row of the map nor columns of equal length. Correct their lengths."
        )
    return Table(row.names, columns)


def _are_columns(values: Sequence[Any], expected: Expected) -> bool:
    """Lists are the vectors of one row if they are flat and together just as long as a row."""
    if not all(map(_is_sequence, values)):
        return False
    if any(len(each) and _is_sequence(_first_of(each)) for each in values):
        return True
    has_single_values = set((expected.kinds or {}).values()) - {"vector"}
    return bool(has_single_values) or sum(map(len, values)) != expected.d


def _is_sequence(value: Any) -> bool:
    if value is None or isinstance(value, float | int | str):
        return False
    return is_vector(value) or isinstance(value, range) or is_series(value)


def _first_of(values: Any) -> Any:
    first = next(iter(values))
    return first.as_py() if hasattr(type(first), "as_py") else first  # Arrow wraps its values.


def _check_aligned(columns: Sequence[Any]) -> None:
    """pandas would join series by their indexes, whereas they are joined by position here."""
    indexes = [column.index for column in columns if hasattr(type(column), "iloc")]
    if any(not index.equals(indexes[0]) for index in indexes):
        raise input_error("the series have different indexes. Join them in a DataFrame first.")


def _is_row_of_frame(series: Any, columns: Names | None) -> bool:
    """A pandas series can also be a column, which then holds a whole row in each of its cells."""
    if columns and set(columns) <= set(map(str, series.index)):
        return True
    holds_rows = all(is_vector(cell) or isinstance(cell, Mapping) for cell in series)
    return not holds_rows and are_names(series.index, columns)


def _all_but_an_index(names: list[str]) -> Names:
    inputs = choose_inputs(names, None, index_columns(names))
    return tuple(names[position] for position in inputs)


def _values_of(record: Any) -> list[Any]:
    if isinstance(record, Mapping):
        return list(record.values())
    if hasattr(type(record), "dims"):  # Each item of xarray's array would be an array again.
        return list(np.asarray(record))
    return list(record)
