"""The columns of pandas, polars and Arrow as typed columns. narwhals tells their types apart."""

from typing import Any

import numpy as np

from .arrays import column_of_array
from .arrow import column_of_arrow
from .columns import Column, Numbers, Unusable, Values, Vectors, exact_numbers, times


def is_series(X: Any) -> bool:
    """Whether X is one column of a data frame library."""
    from narwhals import dependencies

    return (
        dependencies.is_pandas_like_series(X)
        or dependencies.is_polars_series(X)
        or is_arrow_array(X)
    )


def is_arrow_array(X: Any) -> bool:
    from narwhals import dependencies

    pa = dependencies.get_pyarrow()
    return pa is not None and isinstance(X, pa.Array | pa.ChunkedArray)


def column_of(values: Any) -> Column:
    """Make a column of a list, an array, or a column of any data frame library."""
    if isinstance(values, list | tuple | np.ndarray):
        return column_of_array(values)
    from narwhals import dependencies

    if dependencies.is_pandas_like_series(values):
        return column_of_pandas(values)
    if dependencies.is_polars_series(values):
        return column_of_polars(values)
    return column_of_arrow(values) if is_arrow_array(values) else column_of_array(values)


def column_of_pandas(series: Any) -> Column:
    dtype = series.dtype
    if isinstance(dtype, np.dtype):
        return column_of_array(series.to_numpy())
    if dtype.name == "category":
        items = dtype.categories.tolist()
        codes = np.asarray(series.array.codes, np.intp)
        return Values([*items, None], np.where(codes < 0, len(items), codes))
    if getattr(dtype, "storage", None) == "pyarrow":
        return column_of_arrow(series.array.__arrow_array__())
    if dtype.kind == "M" and getattr(dtype, "tz", None):
        return times(series.dt.tz_convert(None).to_numpy(), has_zone=True)
    if hasattr(dtype, "numpy_dtype") and dtype.kind in "fiub":
        return _masked_numbers(series)
    return column_of_array(np.asarray(series))


def _masked_numbers(series: Any) -> Column:
    """Make a column of one of pandas's nullable types, such as Int64."""
    dtype = series.dtype
    if not series.hasnans:
        return Numbers(series.to_numpy(dtype.numpy_dtype))
    if dtype.kind == "b":
        return Values(series.tolist())
    if dtype.kind == "f":
        return Numbers(series.to_numpy(dtype.numpy_dtype, na_value=np.nan))
    return exact_numbers(series.to_numpy(np.float64, na_value=np.nan), series.tolist)


def column_of_polars(series: Any) -> Column:
    """This does without pyarrow, which a user of polars need not have."""
    from narwhals import dependencies

    pl = dependencies.get_polars()
    dtype = series.dtype
    if dtype.is_float():
        return Numbers(series.to_numpy())
    if dtype.is_decimal():  # By way of text, it is rounded as in the other formats.
        return exact_numbers(series.cast(pl.String).cast(pl.Float64).to_numpy(), series.to_list)
    if dtype.is_integer() and (series.null_count() or "128" in str(dtype)):
        return exact_numbers(series.cast(pl.Float64).to_numpy(), series.to_list)
    if dtype.is_integer() or (dtype == pl.Boolean and not series.null_count()):
        return Numbers(series.to_numpy())
    if dtype in (pl.Datetime, pl.Date):
        return times(series.to_numpy(), getattr(dtype, "time_zone", None) is not None)
    if dtype in (pl.List, pl.Array):
        return _polars_vectors(series, pl)
    if dtype.is_temporal() or dtype.is_nested():
        return Unusable(str(dtype)[:40], len(series))
    return Values(series.to_list())


def _polars_vectors(series: Any, pl: Any) -> Column:
    lists = series.arr.to_list() if series.dtype == pl.Array else series
    lengths = lists.list.len()
    if lengths.null_count() == 0 and lengths.n_unique() == 1 and lengths[0]:
        values = column_of_polars(lists.list.explode())
        if isinstance(values, Numbers):
            return Vectors(values.values.reshape(len(series), -1))
    return Values(series.to_list())
