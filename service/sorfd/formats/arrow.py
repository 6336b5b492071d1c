"""Arrow IPC streams: columns of numbers, of lists of numbers, or both."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sorfd._errors import InputError, extra, quoted
from sorfd.features.arrays import Array
from sorfd.features.rows import wrong_width
from sorfd.formats.base import Format, MalformedError, Piece
from sorfd.formats.table import ReadOptions, select


class Arrow(Format):
    media_types = ("application/vnd.apache.arrow.stream",)
    decode_cost = 1
    expansion = 8

    def __init__(self, parameters: Any) -> None:
        super().__init__(parameters)
        self._pa = pyarrow()

    def decode(self, body: bytes, d: int | None) -> Array:
        pa = self._pa
        try:
            _refuse_compression(pa.ipc.MessageReader.open_stream(body))
            table = pa.ipc.open_stream(body).read_all()
            # Empty lists and nulls take no room, so a few bytes could claim any number of them.
            width = sum(getattr(kind, "list_size", 1) or 1 for kind in table.schema.types)
            if table.num_rows * width > len(body) + 2**20:
                raise InputError("the table has more cells than bytes. Send them as float32.")
            table.validate(full=True)
            inputs, _ = select(table.column_names, table.num_columns, ReadOptions())
            rows = matrix(
                [(table.field(at).name, table.column(at)) for at in inputs], "Leave it out."
            )
        except (pa.ArrowException, OSError, UnicodeError):
            raise MalformedError(
                "this is not an Arrow IPC stream. Write it with pyarrow.ipc.new_stream."
            ) from None
        return rows if len(rows) else np.empty((0, d or 0))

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


def column_of(values: Array) -> Any:
    """A matrix as one fixed-size-list column."""
    pa = pyarrow()
    flat = pa.array(values.reshape(-1))
    if values.shape[1:] == (0,):  # Arrow has no fixed size of 0
        return pa.ListArray.from_arrays(np.zeros(len(values) + 1, np.int32), flat)
    return flat if values.ndim == 1 else pa.FixedSizeListArray.from_arrays(flat, values.shape[1])


def matrix(columns: Sequence[tuple[str, Any]], cure: str) -> Array:
    """Named columns side by side. A null becomes NaN."""
    blocks = [_block(name, column, cure) for name, column in columns]
    return blocks[0] if len(blocks) == 1 else np.hstack(blocks)


def _block(name: str, column: Any, cure: str) -> Array:
    pa, n = pyarrow(), len(column)
    kinds = pa.types
    lists = (kinds.is_fixed_size_list, kinds.is_list, kinds.is_large_list)
    listed = any(test(column.type) for test in lists)
    kind = column.type.value_type if listed else column.type
    numeric = (kinds.is_floating, kinds.is_integer, kinds.is_boolean, kinds.is_decimal)
    if not any(test(kind) for test in numeric):
        raise InputError(f"column {quoted(name)} holds {quoted(kind)} values, not numbers. {cure}")
    if not listed:
        return _numbers(column).reshape(n, 1)
    widths = pa.compute.list_value_length(column.drop_null()).to_numpy()
    width = int(widths[0]) if widths.size else getattr(column.type, "list_size", 0)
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
    elif pa.types.is_boolean(column.type):
        column = column.cast(pa.uint8())
    return np.asarray(column.to_numpy(zero_copy_only=False))


def _refuse_compression(messages: Any) -> None:
    """A compressed buffer names its own inflated size, which pyarrow allocates unchecked."""
    for message in messages:
        if message.type == "dictionary":
            raise InputError("a column is dictionary-encoded. Send plain columns of numbers.")
        if message.type == "record batch" and _is_compressed(message.metadata.to_pybytes()):
            raise InputError(
                "the Arrow buffers are compressed. Write them plain, and gzip the body if you wish."
            )


def _is_compressed(flatbuffer: bytes) -> bool:
    """Whether Message.header (field 2) has RecordBatch.compression (field 3)."""

    def number(at: int, size: int, signed: bool = False) -> int:
        return int.from_bytes(flatbuffer[at : at + size], "little", signed=signed)

    def offset(table: int, field: int) -> int:
        fields, at = table - number(table, 4, signed=True), 4 + 2 * field
        return number(fields + at, 2) if at < number(fields, 2) else 0

    message = number(0, 4)
    header = message + offset(message, 2)
    return offset(header + number(header, 4), 3) != 0
