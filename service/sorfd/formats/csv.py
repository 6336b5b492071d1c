"""Delimited text, as spreadsheets and data frames save it."""

import csv
import io
import math
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import IO, Any, ClassVar

import numpy as np

from sorfd._errors import InputError, quoted
from sorfd.features.arrays import Array
from sorfd.features.rows import wrong_width
from sorfd.formats import cells
from sorfd.formats.base import Format, MalformedError, Piece, printable_parts
from sorfd.formats.csv_layout import Layout, Record, find_layout, records
from sorfd.formats.digits import printed
from sorfd.formats.source import Source
from sorfd.formats.table import (
    Batch,
    ReadOptions,
    TableError,
    as_list,
    label,
    rows_per_batch,
    select,
)
from sorfd.formats.text import lines_of

_HEAD_LINES, _HEAD_CHARACTERS = 100, 2**18
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

_BODY_CURES = {
    "text": "Correct it, or leave its column out.",
    "missing": "Fill it in, or leave its row out.",
    "header": "Add header=present or header=absent to the Content-Type.",
    "decimal": "Add decimal=comma or decimal=point to the Content-Type.",
    "delimiter": "Add delimiter=comma, semicolon, tab or space to the Content-Type.",
    "encoding": "Add a charset such as windows-1252 to the Content-Type.",
    "format": "Name its format in Content-Type.",
}
_HEADERS = {"present": True, "absent": False}
MARKS = {"comma": ",", "point": ".", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}


class Csv(Format):
    media_types: ClassVar[tuple[str, ...]] = ("text/csv", "application/csv")
    textual = True
    decode_cost = 200
    expansion = 10
    delimiter = b","

    def decode(self, body: bytes, d: int | None) -> Array:
        given = {
            key: MARKS.get(value.lower(), value.lower()) for key, value in self.parameters.items()
        }
        for name, allowed in (("header", _HEADERS), ("decimal", (".", ","))):
            if name in given and given[name] not in allowed:
                raise MalformedError(f"the {name} parameter is not understood. {_BODY_CURES[name]}")
        charset = given.get("charset", "utf-8")  # clients claim UTF-8 without looking
        options = ReadOptions(
            d=d,
            header=_HEADERS.get(given.get("header", "")),
            delimiter=given.get("delimiter"),
            decimal=given.get("decimal"),
            encoding=None if charset == "utf-8" else charset,
            longest_line=2**20 + 64 * (d or 2**16),
            cures=_BODY_CURES,
        )
        parts = [batch.rows for batch in _batches(io.BufferedReader(io.BytesIO(body)), options)]
        return np.concatenate(parts) if parts else np.empty((0, d or 0))

    def encode(self, name: str, values: Array) -> list[Piece]:
        rows = values[:, None] if values.ndim == 1 else values
        return [_printed_rows(part, self.delimiter) for part in printable_parts(rows)]


class Tsv(Csv):
    media_types = ("text/tab-separated-values",)
    delimiter = b"\t"


def read(source: Source, options: ReadOptions) -> Iterator[Batch]:
    with source.stream() as stream:
        yield from _batches(stream, options)


def write(
    batches: Iterable[Batch], file: IO[bytes], options: ReadOptions, delimiter: str = ","
) -> None:
    """A header, then the kept columns and f0, f1, ... of each row."""

    def joined(values: Iterable[Any]) -> bytes:
        line = io.StringIO()
        csv.writer(line, delimiter=delimiter).writerow([*(_inert(v, options) for v in values), "x"])
        return line.getvalue().removesuffix("x\r\n").encode()

    for index, batch in enumerate(batches):
        if not index:
            names = (f"f{at}" for at in range(batch.rows.shape[1]))
            file.write(joined(batch.kept) + delimiter.join(names).encode() + b"\n")
        text = _printed_rows(batch.rows, delimiter.encode()) if len(batch.rows) else b""
        if batch.kept:
            starts = map(joined, zip(*map(as_list, batch.kept.values()), strict=True))
            text = b"".join(chain.from_iterable(zip(starts, text.splitlines(True), strict=True)))
        file.write(text)


def _printed_rows(rows: Array, delimiter: bytes) -> bytes:
    return printed(rows)[2:-2].replace(b"],[", b"\n").replace(b",", delimiter) + b"\n"


def _inert(value: Any, options: ReadOptions) -> Any:
    """Keep a spreadsheet from running text as a formula."""
    if isinstance(value, str) and value.startswith(_FORMULA_STARTS) and cells.is_text(value):
        options.note("Text that a spreadsheet would run gets a leading '. Parquet keeps it as is.")
        return "'" + value
    return value


def _batches(stream: io.BufferedReader, options: ReadOptions) -> Iterator[Batch]:
    lines, head, size = lines_of(stream, options), [], 0
    for line in lines:
        head.append(line)
        size += len(line)
        if len(head) >= (_HEAD_LINES if size < _HEAD_CHARACTERS else 5) and line.strip():
            break
    layout = find_layout(head, options)
    if layout is None:
        return
    table = _Table(layout, options)
    body = records(chain(head[layout.preamble :], lines), layout.delimiter, layout.preamble + 1)
    rows = _without_empty_end(body, options)
    yield table.batch(list(islice(rows, rows_per_batch(layout.width))))
    while part := list(islice(rows, rows_per_batch(layout.width))):
        yield table.batch(part)


def _without_empty_end(rows: Iterator[Record], options: ReadOptions) -> Iterator[Record]:
    """Spreadsheets pad a table with rows of bare delimiters. Higher up, they are missing data."""
    empty: Record | None = None
    count = 0
    for record in rows:
        if not any(record[1]):
            empty, count = empty or record, count + 1
            continue
        if empty:
            yield from ((empty[0] + offset, empty[1]) for offset in range(count))
            empty, count = None, 0
        yield record
    if empty:
        options.note(f"The {count} empty rows from line {empty[0]} to the end are skipped.")


class _Table:
    """Turns records into numbers, and remembers the decimal mark once a cell has shown it."""

    def __init__(self, layout: Layout, options: ReadOptions) -> None:
        self.layout, self.options = layout, options
        self.inputs, self.kept = select(layout.names, layout.width, options)
        self.labels = [label(layout.names, at) for at in self.inputs]
        self.decimal = options.decimal
        self.done = 0

    def batch(self, part: list[Record]) -> Batch:
        width, lines = self.layout.width, [line for line, _ in part]
        for row, (line, record) in enumerate(part):
            if len(record) < width or any(map(str.strip, record[width:])):
                reason = wrong_width(len(record), width, None).reason
                raise TableError(reason, f"line {line}", self.done + row)
        texts = [record[at] for _, record in part for at in self.inputs]
        decimal = self._decimal(texts, lines)
        values = cells.plain_numbers(texts, decimal) if texts else None
        if values is None:
            values = np.array([self._number(texts, at, lines, decimal) for at in range(len(texts))])
        self.done += len(part)
        kept = {name: [record[at] for _, record in part] for name, at in self.kept.items()}
        return Batch(values.reshape(len(part), len(self.inputs)), kept, lines, "line", self.labels)

    def _decimal(self, texts: list[str], lines: list[int]) -> str:
        self.decimal = self.decimal or cells.decimal_mark(texts)
        if self.decimal is None:
            for at, text in enumerate(texts):
                if "," in text and cells.is_number(text):
                    if self.layout.delimiter != ";":
                        reason = f"{quoted(text)} may have decimals or thousands."
                        raise self._fault(f"{reason} {self.options.cure('decimal')}", at, lines)
                    self.decimal = ","
                    break
            else:
                self.decimal = "." if any("." in text for text in texts) else None
        return self.decimal or "."

    def _number(self, texts: list[str], at: int, lines: list[int], decimal: str) -> float:
        text, cure = texts[at], self.options.cure
        value = cells.number(text, decimal)
        if value is not None and math.isfinite(value):
            return value
        if value is not None:
            raise self._fault("the value is infinite. Replace it, or remove its row.", at, lines)
        if cells.is_missing(text):
            if self.options.drop_missing:
                return math.nan
            raise self._fault(f"the value is missing. {cure('missing')}", at, lines)
        if cells.is_number(text):
            reason = (
                f"{quoted(text)} has another decimal mark than {decimal!r}. Use one throughout."
            )
            raise self._fault(reason, at, lines)
        raise self._fault(f"{quoted(text, 20)} is not a number. {cure('text')}", at, lines)

    def _fault(self, reason: str, at: int, lines: list[int]) -> InputError:
        row, column = divmod(at, len(self.inputs))
        place = f"line {lines[row]}, column {self.labels[column]}"
        return TableError(reason, place, self.done + row, column)
