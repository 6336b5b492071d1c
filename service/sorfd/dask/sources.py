"""Opening a Dask collection, and picking a map's inputs from its partitions."""

import os
from collections.abc import Callable, Sequence
from typing import Any

import dask.array
import dask.dataframe
import numpy as np

from sorfd._errors import InputError, SpecError, quoted
from sorfd.features.spec import MapSpec, expected_by
from sorfd.inputs.encoder import NO_NAMES
from sorfd.inputs.rows import wrong_width
from sorfd.inputs.tables.labels import are_names, warn_of_positions
from sorfd.inputs.tables.names import choose_inputs, index_columns
from sorfd.inputs.tables.series import column_of_pandas
from sorfd.inputs.tables.table import Table


def collection_of(data: Any, wanted: list[str] | None = None) -> Any:
    """Return a Dask data frame or array. Only the `wanted` columns of a Parquet path are read."""
    if isinstance(data, str | os.PathLike):
        return dask.dataframe.read_parquet(data, columns=wanted)
    is_matrix = isinstance(data, dask.array.Array) and data.ndim == 2
    if not is_matrix and not isinstance(data, dask.dataframe.DataFrame):
        raise InputError("give a two-dimensional Dask array, a Dask data frame or a Parquet path.")
    return data


def opened(data: Any, spec: MapSpec, columns: Sequence[str] | None, keep: Sequence[str]) -> Any:
    """Do as `collection_of`, and check that an array suits the map."""
    wanted = None if columns is None else list(dict.fromkeys([*listed(columns), *listed(keep)]))
    data = collection_of(data, wanted)
    if isinstance(data, dask.dataframe.DataFrame):
        return data
    if columns is not None or keep:
        raise SpecError("an array has no named columns. Slice it, and leave out columns and keep.")
    kinds = [kind.kind for kind in spec.inputs or ()]
    if spec.columns and kinds not in ([], ["vector"]):
        raise InputError(NO_NAMES)
    width = expected_by(spec).d or spec.d
    if data.shape[1] != width:
        raise wrong_width(data.shape[1], width, None)
    return data


def listed(given: Sequence[str]) -> list[str]:
    """Return a list of names, of which there may be one by itself."""
    return [given] if isinstance(given, str) else list(given)


def narrowed(
    data: Any, spec: MapSpec, columns: Sequence[str] | None, keep: list[str]
) -> tuple[Any, list[str]]:
    """Return the frame with just its inputs and kept columns, and the names of the inputs."""
    given = [] if columns is None else listed(columns)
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
        data = with_objects(data)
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


def with_objects(data: Any) -> Any:
    """`from_pandas` prints vectors and other objects as text, unless it is told not to."""
    expression = data.expr
    for source in data.expr.walk():
        if type(source).__name__ == "FromPandas":
            unchanged = source.substitute_parameters({"pyarrow_strings_enabled": False})
            expression = expression.substitute(source, unchanged)
    return type(data)(expression)


def apply_to_inputs(use: Callable[[Any], Any], frame: Any, inputs: list[str]) -> Any:
    """Call `use` on a partition's inputs. An error about a row also gives that row's index."""
    try:
        columns = [column_of_pandas(frame[name]) for name in inputs]
        return use(Table(tuple(map(str, inputs)), columns))
    except InputError as error:
        if error.row is not None:
            error.reason += (
                f" The row is counted within its partition, and has index {frame.index[error.row]}."
            )
        raise


def first_row_of(block_info: Any) -> int:
    """Return where a block of `map_blocks` starts, or 0 if the chunks' sizes are unknown."""
    first = block_info[0]["array-location"][0][0]
    return 0 if np.isnan(first) else int(first)
