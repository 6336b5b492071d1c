"""The quick way through a block of text: pyarrow's reader, where it is installed.

It takes only blocks of which it is sure to make what `numbers` would, and leaves the others, and so
every fault, to that module.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from sorfd._errors import InputError
from sorfd.engine.arrays import Array
from sorfd.formats.csv import cells
from sorfd.formats.csv.dialect import Dialect
from sorfd.formats.csv.numbers import Converter
from sorfd.formats.files.batches import Batch
from sorfd.inputs.tables.cells import BOOLEAN_WORDS, MISSING_WORDS

#: Less text is read sooner than pyarrow is imported.
SHORTEST = 2**15

_LF, _CR, _QUOTE, _SPACE = b'\n\r" '


def read_block(block: str, first: int, dialect: Dialect, converter: Converter) -> Any:
    """A batch, how many lines it took and the text of an unfinished row; or None."""
    pa, data = _pyarrow() if len(block) >= SHORTEST else None, block.encode()
    if pa is None or not dialect.delimiter.isascii():
        return None
    quoted = dialect.quotes and _QUOTE in data
    if dialect.delimiter == " ":
        if quoted and (b"\t" in data or b"  " in data):  # they may be inside a cell
            return None
        data = _single_spaced(data)
    starts, count, end = None, data.count(b"\n") + (data[-1:] != b"\n"), len(data)
    if quoted or (_CR in data and data.count(b"\r") != data.count(b"\r\n")):
        if (found := _rows_of(data, dialect, quoted)) is None:
            return None
        starts, count, end = found
    with suppress(pa.ArrowInvalid, InputError):
        table = _parsed(pa, data[:end], dialect, converter)
        if starts is None and table is not None and len(table) != count:
            found = _rows_of(data, dialect, False)  # there are blank lines
            starts = None if found is None else found[0]
        lines = range(first, first + count) if starts is None else (starts + first).tolist()
        if table is not None and len(table) == len(lines) > 0:
            batch = _batch(table, lines, converter)
            return batch and (batch, count, data[end:].decode())
    return None


@cache
def _pyarrow() -> Any:
    with suppress(ImportError):
        import pyarrow.csv

        return pyarrow
    return None


def _single_spaced(data: bytes) -> bytes:
    """Without the runs of spaces and tabs that align columns."""
    text = np.frombuffer(data.replace(b"\t", b" ").strip(b" "), np.uint8)
    spare = (text[:-1] == _SPACE) & _is_blank(text[1:])  # of the spaces in a run, one stays
    text = text[np.append(~spare, True)] if spare.any() else text
    leading = (text[1:] == _SPACE) & _is_blank(text[:-1])
    return (text[np.append(True, ~leading)] if leading.any() else text).tobytes()


def _is_blank(text: Array) -> Array:
    return np.asarray((text == _SPACE) | (text == _LF) | (text == _CR))


def _rows_of(data: bytes, dialect: Dialect, quoted: bool) -> tuple[Array, int, int] | None:
    """The line of each whole row, from 0, and the lines and bytes that they take together.

    None unless every quote opens a cell, closes one or is doubled: pyarrow would let others pass.
    """
    text = np.frombuffer(b"\n" + data + (b"" if data.endswith(b"\n") else b"\n"), np.uint8)
    ends = np.flatnonzero((text == _LF) | (text == _CR))
    ends = ends[(text[ends] == _LF) | (text[np.minimum(ends + 1, text.size - 1)] != _LF)]
    numbers = np.arange(ends.size)
    if quoted:
        quotes = np.flatnonzero(text == _QUOTE)
        neighbours = np.concatenate([text[quotes[::2] - 1], text[quotes[1::2] + 1]])
        if not np.isin(neighbours, [ord(dialect.delimiter), _LF, _CR, _QUOTE]).all():
            return None
        outside = np.searchsorted(quotes, ends) % 2 == 0
        if not outside.all() and not dialect.quotes_are_standard:
            return None
        ends, numbers = ends[outside], numbers[outside]
    filled = ~np.isin(text[ends[:-1] + 1], [_LF, _CR])
    return numbers[:-1][filled], int(numbers[-1]), min(int(ends[-1]), len(data))


def _parsed(pa: Any, data: bytes, dialect: Dialect, converter: Converter) -> Any:
    """Columns are named by their positions. Their types follow the head of the file."""
    layout, chosen = converter.layout, converter.chosen
    # While the decimal mark is not known, only whole numbers are sure. pyarrow's may be in hex.
    if {*chosen.inputs} & {*chosen.kept.values()} or not data:
        return None
    if converter.decimal is None and (b"0x" in data or b"0X" in data):
        return None
    count = max(layout.width, len(layout.rows[-1]) if layout.rows else 0)
    number = pa.float64() if converter.decimal else pa.int64()
    types = dict.fromkeys([*chosen.kept.values(), *range(layout.width, count)], pa.string())
    for at, example in zip(chosen.inputs, converter.examples, strict=True):
        boolean = example.lower() in BOOLEAN_WORDS
        types[at] = pa.string() if cells.items(example) else pa.bool_() if boolean else number
    return pa.csv.read_csv(
        pa.BufferReader(data),
        pa.csv.ReadOptions(
            column_names=list(map(str, range(count))), use_threads=False, block_size=len(data) + 1
        ),
        pa.csv.ParseOptions(
            delimiter=dialect.delimiter, quote_char=dialect.quotes and '"', newlines_in_values=True
        ),
        pa.csv.ConvertOptions(
            column_types={str(at): kind for at, kind in types.items()},
            include_columns=list(map(str, types)),
            decimal_point=converter.decimal or ".",
            null_values=_spellings(*MISSING_WORDS, "NaN") if converter.options.drop_missing else [],
            true_values=_spellings("true"),
            false_values=_spellings("false"),
        ),
    )


def _spellings(*words: str) -> list[str]:
    return [spelt for word in words for spelt in (word, word.upper(), word.title())]


def _batch(table: Any, lines: Sequence[int], converter: Converter) -> Batch | None:
    chosen, columns = converter.chosen, dict(zip(map(int, table.column_names), table, strict=True))
    padding = (column for at, column in columns.items() if at >= converter.layout.width)
    kept = {name: columns[at].to_pylist() for name, at in chosen.kept.items()}
    if any(any(column.to_pylist()) for column in padding):
        return None
    if any(text.startswith(" ") for texts in kept.values() for text in texts):
        return None  # the space stays only if it was quoted
    blocks, gaps = [], 0
    for index, at in enumerate(chosen.inputs):
        if columns[at].type == "string":
            blocks.append(converter.vectors(columns[at].to_pylist(), lines, index).T)
            gaps += int(np.isnan(blocks[-1]).sum())
        else:
            blocks.append(_floats(columns[at].combine_chunks())[None])
            gaps += columns[at].null_count
    rows = np.concatenate(blocks).T
    # The last row may be one of the empty ones that end a spreadsheet.
    if rows.size - np.count_nonzero(np.isfinite(rows)) != gaps or np.isnan(rows[-1]).all():
        return None
    converter.done += len(rows)
    return chosen.batch(converter.matrix(rows), kept, lines)


def _floats(column: Any) -> Array:
    """With NaN for null. `to_numpy` would import pandas, which takes as long as a large file."""
    valid, data = column.buffers()
    count = len(column)

    def bits(buffer: Any) -> Array:
        return np.unpackbits(np.frombuffer(buffer, np.uint8), count=count, bitorder="little")

    kind = str(column.type)
    values = bits(data) if kind == "bool" else np.frombuffer(data, kind, count)
    values = values.astype(np.float64, copy=False)
    return np.where(bits(valid), values, np.nan) if column.null_count else values
