"""Arrow IPC bodies: columns of numbers, of lists of numbers, or both."""

import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from sorfd._errors import InputError, SorfdError, extra, quoted
from sorfd.engine.arrays import Array
from sorfd.features.columns import Names, choose, declared_index, index_columns
from sorfd.features.tables import Table
from sorfd.features.values import wrong_width
from sorfd.formats.arrow.sizes import FILE_MAGIC, inflation
from sorfd.formats.base import Format, MalformedError, Piece


class Arrow(Format):
    media_types = ("application/vnd.apache.arrow.stream",)
    decode_cost = 1
    expansion = 8
    inflates = True

    def __init__(self, parameters: Any) -> None:
        super().__init__(parameters)
        self._pa = pyarrow()

    def inflated_size(self, body: bytes) -> int:
        with well_formed():
            return max(len(body), inflation(self._pa, self._pa.BufferReader(body)))

    def decode(self, body: bytes, d: int | None, columns: Names | None = None) -> Table:
        with well_formed():
            schema, batches = record_batches(self._pa.BufferReader(body))
            index = declared_index(schema) | index_columns(schema.names)
            table = self._pa.Table.from_batches(batches, schema)
            table = table.select(choose(schema.names, columns, index))
            # Empty lists and nulls take no room, so a few bytes could claim any number of them.
            width = sum(getattr(kind, "list_size", 1) or 1 for kind in table.schema.types)
            if table.num_rows * width > self.inflated_size(body) + 2**20:
                raise InputError("the table has more cells than bytes. Send them as float32.")
            table.validate(full=True)
            names = tuple(table.column_names)
            rows = matrix(list(zip(names, table.columns, strict=True)), "Leave it out.")
        return Table(rows if len(rows) else np.empty((0, d or 0)), names)

    def encode(self, name: str, values: Array) -> list[Piece]:
        pa = self._pa
        table, sink = pa.table({name: column_of(values)}), pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, table.schema) as writer:
            writer.write_table(table)
        return [memoryview(sink.getvalue()).cast("B")]


def pyarrow() -> Any:
    with extra("arrow", "Arrow or Parquet"):
        import pyarrow
        import pyarrow.compute
        import pyarrow.parquet
    return pyarrow


@contextmanager
def well_formed() -> Iterator[None]:
    try:
        yield
    except SorfdError:
        raise
    except (pyarrow().ArrowException, OSError, EOFError, ValueError, OverflowError, struct.error):
        raise MalformedError(
            "this is not an Arrow IPC stream or file, or not a whole one. "
            "Write it with pyarrow.ipc.new_stream."
        ) from None


def record_batches(file: Any) -> tuple[Any, Iterator[Any]]:
    """The schema and the batches of a stream or a file, which is given as one of pyarrow's."""
    ipc = pyarrow().ipc
    file.seek(0)
    seekable = file.read(6) == FILE_MAGIC
    file.seek(0)
    settings = ipc.IpcReadOptions(use_threads=False)
    if not seekable:
        stream = ipc.open_stream(file, options=settings)
        return stream.schema, iter(stream)
    reader = ipc.open_file(file, options=settings)
    return reader.schema, map(reader.get_batch, range(reader.num_record_batches))


def column_of(values: Array) -> Any:
    """A matrix as one fixed-size-list column."""
    pa = pyarrow()
    flat = pa.array(values.reshape(-1))
    if values.shape[1:] == (0,):  # Arrow has no fixed size of 0
        return pa.ListArray.from_arrays(np.zeros(len(values) + 1, np.int32), flat)
    return flat if values.ndim == 1 else pa.FixedSizeListArray.from_arrays(flat, values.shape[1])


def matrix(columns: Sequence[tuple[str, Any]], cure: str) -> Array:
    """Named columns side by side. A null becomes NaN."""
    blocks = [_block(name, _plain(column), cure) for name, column in columns]
    return blocks[0] if len(blocks) == 1 else np.hstack(blocks)


def _block(name: str, column: Any, cure: str) -> Array:
    pa, n = pyarrow(), len(column)
    kinds = pa.types
    lists = (kinds.is_fixed_size_list, kinds.is_list, kinds.is_large_list)
    listed = any(test(column.type) for test in lists)
    kind = column.type.value_type if listed else column.type
    numeric = (
        kinds.is_floating,
        kinds.is_integer,
        kinds.is_boolean,
        kinds.is_decimal,
        kinds.is_null,
    )
    if not any(test(kind) for test in numeric):
        raise InputError(f"column {quoted(name)} holds {quoted(kind)} values, not numbers. {cure}")
    if not listed:
        return _numbers(column).reshape(n, 1)
    widths = pa.compute.list_value_length(column.drop_null()).to_numpy()
    width = int(widths[0]) if widths.size else getattr(column.type, "list_size", 1)
    present = np.flatnonzero(column.is_valid().to_numpy(zero_copy_only=False))
    for at in np.flatnonzero(widths != width)[:1]:
        raise wrong_width(int(widths[at]), width, int(present[at]))
    values = _numbers(pa.compute.list_flatten(column)).reshape(present.size, width)
    if present.size == n:
        return values
    if n * width > 8 * column.nbytes + 2**24:  # nulls take no room, so a small body could claim any
        raise InputError(f"column {quoted(name)} is nearly all null. Drop those rows.")
    block = np.full((n, width), np.nan)
    block[present] = values
    return block


def _numbers(column: Any) -> Array:
    pa = pyarrow()
    if pa.types.is_decimal(column.type):  # through text, which rounds as the other formats do
        column = column.cast(pa.string()).cast(pa.float64())
    elif pa.types.is_boolean(column.type) or pa.types.is_null(column.type):
        column = column.cast(pa.uint8())
    return np.asarray(column.to_numpy(zero_copy_only=False))


def _plain(column: Any) -> Any:
    """Without a dictionary or an extension type around its values."""
    pa = pyarrow()
    if isinstance(column.type, pa.BaseExtensionType):
        return column.cast(column.type.storage_type)
    if pa.types.is_dictionary(column.type) and pa.types.is_primitive(column.type.value_type):
        return column.cast(column.type.value_type)
    return column
