"""Features of data sets larger than one machine. Only the spec and any weights travel."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from itertools import repeat
from typing import Any, cast

import numpy as np

from sorfd._errors import InputError, SpecError, extra, quoted, rows_from
from sorfd.engine.arrays import Array
from sorfd.features.feature_map import FeatureMap
from sorfd.features.output import output_of
from sorfd.features.sets.summary import Summary
from sorfd.features.spec import MapSpec, arrays_of, expected_by
from sorfd.features.storage.map_files import as_spec
from sorfd.inputs.encoder import NO_NAMES
from sorfd.inputs.rows import wrong_width
from sorfd.inputs.tables.labels import are_names, warn_of_positions
from sorfd.inputs.tables.names import choose_inputs, index_columns
from sorfd.inputs.tables.series import column_of_pandas
from sorfd.inputs.tables.table import Table

with extra("dask", "sorfd.dask"):
    import dask.array
    import dask.dataframe
    import pandas

__all__ = ["summarize", "transform"]

#: The features in one chunk of an array. They are often far wider than their rows.
_CHUNK_BYTES = 2**27


def transform(
    data: Any,
    spec: MapSpec | FeatureMap | Mapping[str, Any],
    *,
    columns: Sequence[str] | None = None,
    keep: Sequence[str] = (),
    precision: str | None = None,
) -> Any:
    """Return the lazy features of a Dask array, a Dask data frame or a Parquet data set.

    Each task uses one thread, since Dask runs as many tasks as a worker has threads.

    Args:
        data: an array of shape (n, d), a data frame, or the path of a Parquet data set.
        spec: a `MapSpec`, a `FeatureMap`, or the server's description of a map.
        columns: a frame's inputs, in the map's order. By default the
            spec's `columns`, or else all but `keep`.
        keep: a frame's columns to carry through, such as ids and labels.
        precision: as in `sorfd.FeatureMap.transform`.

    Returns:
        For an array, an array of shape (n, n_features). Otherwise a data frame with the kept
        columns and then f0, f1, ..., ready for `to_parquet`.

    Raises:
        SpecError: the spec makes no sense, or `columns` or `keep` names no column.
        InputError: the data lacks an input. A bad row raises it when the result is computed.

    Example:
        >>> rows = dask.array.ones((1000, 3), chunks=250)
        >>> transform(rows, {"d": 3, "D": 8, "sigma": 1}).compute().shape
        (1000, 16)
    """
    shipped = _Shipped(as_spec(spec), precision)
    data = _opened(data, shipped.spec, columns, keep)
    if isinstance(data, dask.array.Array):
        return _array(data, shipped)
    return _frame(data, shipped, columns, _names(keep))


def summarize(
    data: Any,
    spec: MapSpec | FeatureMap | Mapping[str, Any],
    *,
    columns: Sequence[str] | None = None,
    keep: Sequence[str] = (),
) -> Summary:
    """Compute the summary of a data set now. The arguments and errors are those of `transform`.

    Partitions are summed where they lie, and only their summaries travel.
    """
    shipped = _Shipped(as_spec(spec))
    data = _opened(data, shipped.spec, columns, keep)
    if isinstance(data, dask.array.Array):
        blocks = data.rechunk({1: -1}).to_delayed().ravel()
        firsts = np.cumsum([0, *data.chunks[0]])
        parts = list(map(dask.delayed(_block_summary), blocks, repeat(shipped), firsts))
    else:
        data, inputs = _narrowed(data, shipped.spec, columns, _names(keep))
        parts = [dask.delayed(_partition_summary)(p, shipped, inputs) for p in data.to_delayed()]
    while len(parts) > 1:
        parts = [dask.delayed(sum)(parts[at : at + 16]) for at in range(0, len(parts), 16)]
    return cast(Summary, parts[0].compute())


def _opened(data: Any, spec: MapSpec, columns: Sequence[str] | None, keep: Sequence[str]) -> Any:
    if isinstance(data, str | os.PathLike):
        wanted = None if columns is None else list(dict.fromkeys([*_names(columns), *_names(keep)]))
        return dask.dataframe.read_parquet(data, columns=wanted)
    if isinstance(data, dask.dataframe.DataFrame):
        return data
    if not isinstance(data, dask.array.Array) or data.ndim != 2:
        raise InputError("give a two-dimensional Dask array, a Dask data frame or a Parquet path.")
    if columns is not None or keep:
        raise SpecError("an array has no named columns. Slice it, and leave out columns and keep.")
    width = expected_by(spec).d or spec.d
    if data.shape[1] != width:
        raise wrong_width(data.shape[1], width, None)
    return data


def _names(given: Sequence[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(given)


def _array(data: Any, shipped: "_Shipped") -> Any:
    spec = shipped.spec
    dtype = shipped.output.dtype
    most = max(1, _CHUNK_BYTES // (spec.n_features * dtype.itemsize))
    data = data.rechunk({0: most, 1: -1} if max(data.chunks[0]) > most else {1: -1})
    chunks = data.chunks[0], (spec.n_features,)
    meta = np.empty((0, 0), dtype)
    return data.map_blocks(_block, shipped, chunks=chunks, dtype=dtype, meta=meta)


def _frame(data: Any, shipped: "_Shipped", columns: Sequence[str] | None, keep: list[str]) -> Any:
    width, dtype, *_ = shipped.output
    data, inputs = _narrowed(data, shipped.spec, columns, keep)
    if clashing := {*keep} & {f"f{at}" for at in range(width)}:
        raise SpecError(f"the kept column {quoted(min(clashing))} has a feature's name. Rename it.")
    meta = _beside(data._meta[keep], np.empty((0, width), dtype))
    return data.map_partitions(_partition, shipped, inputs, keep, meta=meta)


def _narrowed(
    data: Any, spec: MapSpec, columns: Sequence[str] | None, keep: list[str]
) -> tuple[Any, list[str]]:
    """Return the frame with just its inputs and kept columns, and the names of the inputs."""
    given = [] if columns is None else _names(columns)
    if data.index.name in {*(given or spec.columns or ())} - {*data.columns}:
        data = data.assign(**{data.index.name: data.index.to_series()})
    unknown = [name for name in (*given, *keep) if name not in data.columns]
    if unknown:
        raise SpecError(f"there is no column {quoted(unknown[0])}. Check columns and keep.")
    inputs = given or _inputs(data.columns, spec, keep)
    expected = expected_by(spec)
    kinds = (expected.kind_of(at, None) for at in range(len(inputs)))
    may_hold_vectors = [
        name for name, kind in zip(inputs, kinds, strict=True) if kind in (None, "vector")
    ]
    if any(data.dtypes[name] == "string" for name in may_hold_vectors):
        data = _with_vectors(data)
    return data[list(dict.fromkeys([*inputs, *keep]))], inputs


def _inputs(labels: Any, spec: MapSpec, keep: list[str]) -> list[Any]:
    rest = labels if spec.columns else labels.drop(keep)
    names = list(map(str, rest))
    if spec.columns and not {*spec.columns} <= {*names}:
        unkept = labels.drop(keep) if keep else labels
        if not are_names(unkept, spec.columns):
            if spec.inputs and len(spec.columns) > 1:
                raise InputError(NO_NAMES)
            warn_of_positions(expected_by(spec))
            return list(unkept)
    index = () if len(names) == expected_by(spec).d else index_columns(names)
    return [rest[at] for at in choose_inputs(names, spec.columns, index)]


def _with_vectors(data: Any) -> Any:
    """`from_pandas` prints a column of vectors as text, unless it is told not to."""
    expression = data.expr
    for source in data.expr.walk():
        if type(source).__name__ == "FromPandas":
            unchanged = source.substitute_parameters({"pyarrow_strings_enabled": False})
            expression = expression.substitute(source, unchanged)
    return type(data)(expression)


class _Shipped:
    """A spec that Dask neither looks into nor takes for a collection of fields."""

    def __init__(self, spec: MapSpec, precision: str | None = None) -> None:
        self.spec = spec
        self.output = output_of(spec, precision=precision)
        arrays_of(spec)  # If they are absent, that should fail now, and not in a worker.

    def transform(self, rows: Any) -> Array:
        return _built(self.spec).transform(rows, threads=1, precision=self.output.precision)

    def __dask_tokenize__(self) -> str:
        return f"{self.spec.fingerprint} {self.output.dtype}"


@lru_cache(maxsize=2)
def _built(spec: MapSpec) -> FeatureMap:
    return FeatureMap(spec)


def _block(rows: Any, shipped: _Shipped, block_info: Any = None) -> Array:
    first = block_info[0]["array-location"][0][0]
    with rows_from(0 if np.isnan(first) else int(first)):
        return shipped.transform(rows)


def _block_summary(rows: Any, shipped: _Shipped, first: float) -> Summary:
    with rows_from(0 if np.isnan(first) else int(first)):
        return _built(shipped.spec).summarize(rows, threads=1)


def _partition(frame: Any, shipped: _Shipped, inputs: list[str], keep: list[str]) -> Any:
    return _beside(frame[keep], _applied(shipped.transform, frame, inputs))


def _partition_summary(frame: Any, shipped: _Shipped, inputs: list[str]) -> Any:
    summarize = partial(_built(shipped.spec).summarize, threads=1)
    return _applied(summarize, frame, inputs)


def _applied(use: Callable[[Any], Any], frame: Any, inputs: list[str]) -> Any:
    try:
        columns = [column_of_pandas(frame[name]) for name in inputs]
        return use(Table(tuple(map(str, inputs)), columns))
    except InputError as error:
        if error.row is not None:
            error.reason += (
                f" The row is counted within its partition, and has index {frame.index[error.row]}."
            )
        raise


def _beside(kept: Any, features: Array) -> Any:
    names = [f"f{at}" for at in range(features.shape[1])]
    return pandas.concat([kept, pandas.DataFrame(features, kept.index, names, copy=False)], axis=1)
