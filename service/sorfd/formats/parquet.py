"""Parquet files, read and written a batch at a time."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import IO, Any

from sorfd._errors import InputError, SpecError
from sorfd.formats.arrow import column_of, matrix, pyarrow
from sorfd.formats.base import MalformedError
from sorfd.formats.source import Source
from sorfd.formats.table import Batch, ReadOptions, label, located, rows_per_batch, select

_ROW_GROUP_BYTES = 2**25


def read(source: Source, options: ReadOptions) -> Iterator[Batch]:
    pa = pyarrow()
    with source.seekable() as file:
        try:
            yield from _batches(
                pa.parquet.ParquetFile(file, buffer_size=2**16, pre_buffer=False), options
            )
        except (pa.ArrowException, OSError) as error:
            raise MalformedError(
                f"this is not a whole Parquet file ({error}). Copy it again."
            ) from None


def _batches(file: Any, options: ReadOptions) -> Iterator[Batch]:
    names, metadata = file.schema_arrow.names, file.metadata
    inputs, kept = select(names, len(names), options)
    wanted, start = [names[at] for at in dict.fromkeys([*inputs, *kept.values()])], 1
    for group in range(metadata.num_row_groups):
        chunks = metadata.row_group(group)
        values = sum(chunks.column(at).num_values for at in range(chunks.num_columns))
        size = rows_per_batch(values // max(1, chunks.num_rows))
        for table in file.iter_batches(size, [group], wanted, use_threads=False):
            lines = range(start, start + len(table))
            with located(lines, "row"):
                rows = matrix(
                    [(names[at], table[names[at]]) for at in inputs], options.cure("text")
                )
            labels = [label(names, at) for at in inputs] if rows.shape[1] == len(inputs) else []
            yield Batch(
                rows, {key: table[names[at]] for key, at in kept.items()}, lines, "row", labels
            )
            start = lines.stop


def write(batches: Iterable[Batch], file: IO[bytes], options: ReadOptions) -> None:
    """The kept columns, then `features` as fixed-size lists."""
    pa = pyarrow()
    try:
        groups = _row_groups(batches)
        first = next(groups)
        # Features are as good as random, so dictionaries and compression would only cost time.
        settings = {"use_dictionary": False, "compression": "none"}
        with pa.parquet.ParquetWriter(file, first.schema, **settings) as writer:
            for group in chain([first], groups):
                writer.write_table(group.cast(first.schema))
    except (pa.ArrowInvalid, pa.ArrowTypeError, pa.ArrowNotImplementedError, OverflowError):
        raise InputError("a kept column mixes types. Give it one type, or write CSV.") from None


def _row_groups(batches: Iterable[Batch]) -> Iterator[Any]:
    pa, tables, size = pyarrow(), [], 0
    for batch in batches:
        if "features" in batch.kept:
            raise SpecError("a kept column is called features, as the output is. Rename it.")
        tables.append(pa.table(batch.kept | {"features": column_of(batch.rows)}))
        size += tables[-1].nbytes
        if size >= _ROW_GROUP_BYTES:
            yield pa.concat_tables(tables, promote_options="permissive")
            tables, size = [], 0
    if tables:
        yield pa.concat_tables(tables, promote_options="permissive")
