"""Data frames, and whatever else has named columns. narwhals tells their types apart."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from ..._errors import input_error
from .arrays import column_of_array
from .arrow import column_of_arrow, declared_index
from .columns import Column
from .conversion import REAL_KINDS, as_array
from .labels import are_names, labels_of_columns, warn_of_positions
from .names import choose_inputs, index_columns
from .series import column_of, column_of_pandas, column_of_polars, is_arrow_array
from .table import Expected, Matrix, Table


def read_frame(X: Any, expected: Expected) -> Table | Matrix | None:
    """Return the inputs of a data frame or a column of structs, or None if X is neither."""
    from narwhals import dependencies

    if dependencies.is_pandas_like_dataframe(X):
        return _read_pandas(X, expected)
    if dependencies.is_polars_dataframe(X):
        return pick_inputs(X.columns, lambda at: column_of_polars(X.to_series(at)), expected)
    pa = dependencies.get_pyarrow()
    if pa is not None and isinstance(X, pa.Table | pa.RecordBatch):
        index = declared_index(X.schema)
        return pick_inputs(X.column_names, lambda at: column_of_arrow(X[at]), expected, index)
    if dependencies.is_polars_series(X) and X.dtype == dependencies.get_polars().Struct:
        return read_frame(X.struct.unnest(), expected)
    if is_arrow_array(X) and pa.types.is_struct(X.type):
        return read_frame(pa.table(X.flatten(), [field.name for field in X.type]), expected)
    if dependencies.is_dask_dataframe(X):
        return _read_pandas(X.compute(), expected)
    if hasattr(type(X), "collect"):
        raise input_error("a lazy frame has no rows yet. Call its collect() first.")
    return None


def read_structured(array: Any, expected: Expected) -> Table:
    """Return the inputs of a numpy array that has fields, or of one of its records."""
    rows = np.atleast_1d(array)
    names = rows.dtype.names or ()
    return pick_inputs(names, lambda at: column_of_array(rows[names[at]]), expected)


def read_labelled(X: Any, expected: Expected) -> Table | None:
    """Return the inputs of another library's table or array, or None if it has no labels."""
    is_table = hasattr(type(X), "columns")
    if not is_table and not expected.wants_names:
        return None
    labels = labels_of_columns(X, expected.columns)
    if labels is None:
        return None
    names = list(map(str, labels))
    if (is_table and hasattr(type(X), "__getitem__")) or not hasattr(X, "__array__"):
        return pick_inputs(names, lambda at: _column_named(X, labels[at]), expected)
    array = np.atleast_2d(as_array(X))
    if array.dtype.names:
        return read_structured(array[0], expected)
    if array.shape[1:] != (len(names),):
        raise input_error("the labels do not fit the array's columns. Pass a data frame.")
    return pick_inputs(names, lambda at: column_of_array(array[:, at]), expected)


def pick_inputs(
    names: Sequence[str],
    column_at: Callable[[int], Column],
    expected: Expected,
    index: Collection[int] = (),
) -> Table:
    """Make a table of the inputs alone. `index` has the positions of a declared row index."""
    inputs = input_positions(names, expected, index)
    return Table(tuple(names[at] for at in inputs), [column_at(at) for at in inputs])


def input_positions(
    names: Sequence[str], expected: Expected, index: Collection[int] = ()
) -> list[int]:
    """A frame that is just as wide as a map without columns has no index that needs guessing."""
    needs_guess = not expected.columns and len(names) != expected.d
    guessed = index_columns(names) if needs_guess else ()
    return choose_inputs(names, expected.columns, {*index, *guessed})


def _read_pandas(frame: Any, expected: Expected) -> Table | Matrix:
    labels = frame.columns
    names = list(map(str, labels.tolist()))
    absent = set(expected.columns or ()) - set(names)
    wanted_levels = [level for level in frame.index.names if level in absent] if absent else []
    if wanted_levels:  # The row index is an input only where the map names it.
        return _read_pandas(frame.reset_index(wanted_levels), expected)
    has_names = are_names(labels, expected.columns)
    if not has_names:
        warn_of_positions(expected)
    inputs = input_positions(names, expected if has_names else Expected(expected.d))
    if inputs != list(range(len(names))):
        frame = frame.iloc[:, inputs]
    picked = tuple(names[at] for at in inputs) if has_names else None
    if _is_one_block(set(frame.dtypes), expected):
        return Matrix(frame.to_numpy(), picked)
    return Table(picked, [column_of_pandas(series) for _, series in frame.items()])


def _is_one_block(dtypes: Collection[Any], expected: Expected) -> bool:
    """Whether pandas can give a matrix of numbers. It makes objects of booleans beside numbers."""
    if expected.encodes and len(dtypes) > 1 and "category" in (expected.kinds or {}).values():
        return False  # Long whole numbers must keep their digits, if they are levels.
    kinds = REAL_KINDS if len(dtypes) == 1 else "fiu"
    return all(isinstance(dtype, np.dtype) and dtype.kind in kinds for dtype in dtypes)


def _column_named(table: Any, label: Any) -> Column:
    try:
        return column_of(table[label])
    except (TypeError, LookupError):
        raise input_error(
            f"a {type(table).__name__} has names, but does not give its columns by them. "
            "Pass a pandas, polars or Arrow frame."
        ) from None
