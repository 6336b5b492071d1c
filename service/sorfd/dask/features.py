"""The features and the summary of a data set. Only the spec and any weights travel."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import repeat
from typing import Any, cast

import dask.array
import numpy as np
import pandas

from sorfd._errors import SpecError, quoted, rows_from
from sorfd.dask.forwarding import forwarding_warnings
from sorfd.dask.sources import apply_to_inputs, first_row_of, listed, narrowed, opened
from sorfd.dask.trees import reduced
from sorfd.engine.arrays import Array
from sorfd.features.feature_map import FeatureMap
from sorfd.features.output import output_of
from sorfd.features.sets.summary import Summary
from sorfd.features.spec import MapSpec, arrays_of
from sorfd.features.storage.map_files import as_spec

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
        data: An array of shape (n, d), a data frame, or the path of a Parquet data set.
        spec: A `MapSpec`, a `FeatureMap`, or the server's description of a map.
        columns: A frame's inputs, in the map's order. By default the
            spec's `columns`, or else all but `keep`.
        keep: A frame's columns to carry through, such as ids and labels.
        precision: As in `sorfd.FeatureMap.transform`.

    Returns:
        For an array, an array of shape (n, n_features). Otherwise a data frame with the kept
        columns and then f0, f1, ..., ready for `to_parquet`.

    Raises:
        sorfd.SpecError: The spec is invalid, or `columns` or `keep` names no column.
        sorfd.InputError: A column is missing. A bad row raises this when the result is computed.

    Example:
        >>> rows = dask.array.ones((1000, 3), chunks=250)
        >>> transform(rows, {"d": 3, "D": 8, "sigma": 1}).compute().shape
        (1000, 16)
    """
    shipped = _Shipped(as_spec(spec), precision)
    data = opened(data, shipped.spec, columns, keep)
    if isinstance(data, dask.array.Array):
        return _array(data, shipped)
    return _frame(data, shipped, columns, listed(keep))


def summarize(
    data: Any,
    spec: MapSpec | FeatureMap | Mapping[str, Any],
    *,
    columns: Sequence[str] | None = None,
    keep: Sequence[str] = (),
) -> Summary:
    """Compute the summary of a data set. Unlike `transform`, this computes at once.

    Each partition is summed on its worker, and only the summaries travel.

    Args:
        data, spec, columns, keep: As in `transform`.

    Returns:
        A `sorfd.Summary` of all the rows.

    Raises:
        sorfd.SpecError: The spec is invalid, or `columns` or `keep` names no column.
        sorfd.InputError: A column is missing, or a row cannot be used.
    """
    shipped = _Shipped(as_spec(spec))
    data = opened(data, shipped.spec, columns, keep)
    if isinstance(data, dask.array.Array):
        blocks = data.rechunk({1: -1}).to_delayed().ravel()
        firsts = np.cumsum([0, *data.chunks[0]])
        parts = list(map(dask.delayed(_block_summary), blocks, repeat(shipped), firsts))
    else:
        data, inputs = narrowed(data, shipped.spec, columns, listed(keep))
        parts = [dask.delayed(_partition_summary)(p, shipped, inputs) for p in data.to_delayed()]
    return cast(Summary, reduced(sum, parts, at_once=16).compute())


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
    data, inputs = narrowed(data, shipped.spec, columns, keep)
    if clashing := {*keep} & {f"f{at}" for at in range(width)}:
        raise SpecError(f"the kept column {quoted(min(clashing))} has a feature's name. Rename it.")
    meta = _beside(data._meta[keep], np.empty((0, width), dtype))
    return data.map_partitions(_partition, shipped, inputs, keep, meta=meta)


class _Shipped:
    """A spec that Dask neither looks into nor takes for a collection of fields."""

    def __init__(self, spec: MapSpec, precision: str | None = None) -> None:
        self.spec = spec
        self.output = output_of(spec, precision=precision)
        arrays_of(spec)  # If they are absent, that should fail now, and not in a worker.

    def transform(self, rows: Any) -> Array:
        with forwarding_warnings():
            return self._built().transform(rows, threads=1, precision=self.output.precision)

    def summarize(self, rows: Any) -> Summary:
        with forwarding_warnings():
            return self._built().summarize(rows, threads=1)

    def __dask_tokenize__(self) -> str:
        return f"{self.spec.fingerprint} {self.spec.widths} {self.output.dtype}"

    def _built(self) -> FeatureMap:
        return _recent_map(self.spec, self.spec.widths)


@lru_cache(maxsize=2)
def _recent_map(spec: MapSpec, widths: tuple[int, ...] | None) -> FeatureMap:
    """Build a map. `widths` is part of the cache's key, since equal specs may differ in it."""
    return FeatureMap(spec)


def _block(rows: Any, shipped: _Shipped, block_info: Any = None) -> Array:
    with rows_from(first_row_of(block_info)):
        return shipped.transform(rows)


def _block_summary(rows: Any, shipped: _Shipped, first: float) -> Summary:
    with rows_from(0 if np.isnan(first) else int(first)):
        return shipped.summarize(rows)


def _partition(frame: Any, shipped: _Shipped, inputs: list[str], keep: list[str]) -> Any:
    return _beside(frame[keep], apply_to_inputs(shipped.transform, frame, inputs))


def _partition_summary(frame: Any, shipped: _Shipped, inputs: list[str]) -> Any:
    return apply_to_inputs(shipped.summarize, frame, inputs)


def _beside(kept: Any, features: Array) -> Any:
    names = [f"f{at}" for at in range(features.shape[1])]
    return pandas.concat([kept, pandas.DataFrame(features, kept.index, names, copy=False)], axis=1)
