"""The names that label the values of a row, or the columns of an array.

Attributes are looked up here only on objects that are no data frames, so that a column with the
name of an attribute can never pass for one.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._errors import input_error
from ..._warnings import warn_about_data
from .names import Names
from .table import Expected

#: Where the tables of other libraries keep the names of their columns.
_ATTRIBUTES = ("columns", "column_names", "colnames", "var_names", "feature_names")
_BY_POSITION = (
    "The labels 0, 1, 2... are no names, so the values are taken in the order of the map's "
    "columns. Name them, or pass an array if that order is right."
)


def counts_up(labels: Any) -> bool:
    """Whether an index of labels is 0, 1, 2..., as pandas gives to values that have no names."""
    return bool(labels.dtype.kind in "iu" and (labels == np.arange(len(labels))).all())


def are_names(labels: Any, columns: Names | None) -> bool:
    """Whether pandas's labels are to be matched with a map's columns, or stand for positions."""
    if not counts_up(labels):
        return True
    if not columns:
        return False
    if set(columns) <= set(map(str, range(len(labels)))):
        return True
    # Labels that pandas has not made up itself, such as those of `get_dummies`, mean something.
    is_made_up = type(labels).__name__ == "RangeIndex"
    return not is_made_up and all(name.isdecimal() for name in columns)


def warn_of_positions(expected: Expected) -> None:
    """Say that labels are ignored, if the map has columns whose order could be mistaken.

    A map that encodes named columns refuses such rows instead.
    """
    if expected.columns and len(expected.columns) > 1 and not expected.encodes:
        warn_about_data(_BY_POSITION)


def labels_of_row(row: Any) -> Sequence[Any] | None:
    """Return the names of one row's values, or None if it has none.

    The row may be a mapping, a named tuple, a database's row, a numpy record, or a labelled array.
    """
    if isinstance(row, Mapping):
        return tuple(row.keys())
    if isinstance(row, np.void):
        return row.dtype.names
    if hasattr(type(row), "_fields"):
        return tuple(row._fields)
    if hasattr(type(row), "keys"):
        return tuple(row.keys())
    return coordinates_of(row) if getattr(row, "ndim", None) == 1 else None


def labels_of_columns(X: Any, columns: Names | None) -> Sequence[Any] | None:
    """Return the names of the columns of a table or an array of some other library, or None."""
    for attribute in _ATTRIBUTES:
        labels = getattr(X, attribute, None)
        if labels is not None and not callable(labels):
            return list(labels)
    labels = coordinates_of(X)
    if labels is None and columns and getattr(X, "ndim", None) == 2:
        of_rows = coordinates_of(X, axis=0) or ()
        if set(columns) <= set(map(str, of_rows)):
            raise input_error("the map's columns label the rows of this array. Transpose it.")
    return labels


def coordinates_of(X: Any, axis: int = -1) -> Sequence[Any] | None:
    """Return the labels along an axis of an array that has coordinates, as xarray's has."""
    dimensions = getattr(X, "dims", None)
    coordinates = getattr(X, "coords", None)
    if not dimensions or not isinstance(coordinates, Mapping):
        return None
    along = dimensions[axis]
    if along in coordinates:
        candidates = [coordinates[along]]
    else:
        candidates = [c for c in coordinates.values() if getattr(c, "dims", None) == (along,)]
    for labels in map(np.asarray, candidates):
        if not counts_up(labels):
            return tuple(labels.tolist())
    return None
