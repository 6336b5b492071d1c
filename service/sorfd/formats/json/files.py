"""Files of JSON rows: one a line, or all in one document. A row is an array or an object."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any

import orjson

from sorfd._errors import InputError, quoted
from sorfd.formats.base import MalformedError
from sorfd.formats.files.batches import Batch, ReadOptions, TableError, located, rows_per_batch
from sorfd.formats.files.selection import Selection
from sorfd.formats.files.source import Source
from sorfd.formats.json.lines import read_array_lines
from sorfd.formats.json.objects import Items, loads, loads_exactly
from sorfd.formats.text import as_utf8, lines_of
from sorfd.inputs.rows import wrong_width
from sorfd.inputs.tables.matrix import NOT_A_NUMBER, NOT_FINITE
from sorfd.inputs.tables.names import index_columns
from sorfd.inputs.tables.records import table_of_records
from sorfd.inputs.tables.table import Expected, Matrix, Records, Table

#: A row's number and text. There is one for every row, and plain tuples are the quickest to make.
_Line = tuple[int, bytes]

_ONE_ARRAY = re.compile(rb"\[\s*(?:[\[{]|$)")
#: What people and programs put above JSON, although JSON has no such thing.
COMMENT_OR_FENCE = re.compile(rb"\s*(?://|/\*|```|~~~)")
_BEFORE_ROWS = re.compile(rb'\s*(\{\s*"(?:vectors|rows)"\s*:\s*)?(?=\[)')
#: orjson makes a float of a whole number that does not fit in 64 bits.
_LONG_INTEGER = re.compile(rb"[^0-9.][0-9]{19}")
_ARRAY_CURE = (
    "Correct it, skip rows that have null or NaN with --drop-missing, or fit the map with --encode."
)
_ROW_OR_COLUMNS = (
    "one object of equally long lists may be one row, or a table's columns. "
    "Say which with --format ndjson or --format json."
)


def read_lines(source: Source, options: ReadOptions) -> Iterator[Batch]:
    """Read a file that has one JSON array or object on each line."""
    lines = _filled_lines(source, options)
    head = list(islice(lines, 2))
    if not head:
        return
    number, text = head[0]
    if _ONE_ARRAY.match(text):
        raise MalformedError("this is one JSON array, not a row a line. Give --format json.")
    if not text.startswith((b"[", b"{")):
        reason = f"this is not a JSON array or object. {options.cure('skip')}"
        raise TableError(reason, f"line {number}")
    if len(head) == 1 and not options.format_is_stated:
        only_row = loads(text)
        if _are_columns(only_row) and options.d != sum(map(len, only_row.values())):
            raise InputError(_ROW_OR_COLUMNS)
    yield from _batches(chain(head, lines), options, "line")


def _filled_lines(source: Source, options: ReadOptions) -> Iterator[_Line]:
    """Yield the lines that are neither skipped nor blank."""
    numbered = enumerate(lines_of(source.stream(), options), 1)
    for number, line in islice(numbered, options.skip_lines, None):
        text = line.strip()
        if text:
            yield number, text.encode()


def read_document(source: Source, options: ReadOptions) -> Iterator[Batch]:
    """Read an array of rows, bare or as a request has it, or else an object of columns."""
    text = as_utf8(source.stream().read())
    if COMMENT_OR_FENCE.match(text):
        raise MalformedError(
            "the file opens with a comment or a code fence, which JSON cannot have. "
            "Remove everything that stands before or after the rows."
        )
    if opening := _BEFORE_ROWS.match(text):
        items = Items(text, opening.end(), options.longest_line)
        rows = ((n, raw.encode(errors="replace")) for n, (_, raw) in enumerate(items, 1))
        with located(range(1, len(text)), "row"):
            yield from _batches(rows, options, "row")
        closing = b"}" if opening[1] else b""
        if text[items.end :].strip() != closing:
            raise MalformedError("more follows the rows. Write just one array of them.")
        return
    table = loads_exactly(text, as_written=True)
    if not _are_columns(table, shortest=1):
        raise MalformedError(
            'the JSON is no array of rows. Write one, as to_json(orient="records") does.'
        )
    if not options.format_is_stated:
        raise InputError(_ROW_OR_COLUMNS)
    records = (dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True))
    yield from _batches(enumerate(map(orjson.dumps, records), 1), options, "row")


def _are_columns(value: Any, shortest: int = 2) -> bool:
    """Return whether `value` is an object of equally long lists of at least `shortest` items."""
    if not isinstance(value, dict) or not all(isinstance(each, list) for each in value.values()):
        return False
    lengths = set(map(len, value.values()))
    return len(lengths) == 1 and min(lengths) >= shortest


def _batches(lines: Iterator[_Line], options: ReadOptions, unit: str) -> Iterator[Batch]:
    """Yield the rows in batches. The first row decides whether rows are objects or arrays."""
    reader: _Reader | None = None
    for part in _parts(lines):
        if reader is None:
            _, first_text = part[0]
            reader_type = _ObjectReader if first_text.startswith(b"{") else _ArrayReader
            reader = reader_type(part, options, unit)
        yield reader.batch(part)


def _parts(lines: Iterator[_Line]) -> Iterator[list[_Line]]:
    """Group the lines into parts of about a megabyte, or less if the lines are short."""
    most_rows = rows_per_batch(1)
    part = []
    size = 0
    for number, text in lines:
        part.append((number, text))
        size += len(text)
        if size >= 2**20 or len(part) >= most_rows:
            yield part
            part = []
            size = 0
    if part:
        yield part


class _Reader(ABC):
    """Turns the rows of one file into batches. The first part of the file decides the columns."""

    selection: Selection
    #: What each input and each kept column is called within a row.
    keys: Sequence[Any]

    def __init__(self, options: ReadOptions, unit: str) -> None:
        self.options = options
        self.unit = unit

    def batch(self, part: list[_Line]) -> Batch:
        numbers = [number for number, _ in part]
        with located(numbers, self.unit):
            rows = self.rows(part)
        return self.selection.batch(rows, self._kept(part), numbers, self.unit)

    @abstractmethod
    def rows(self, part: list[_Line]) -> Table | Matrix:
        """Return the inputs that these lines hold."""

    def _parsed(self, text: bytes) -> Any:
        """Parse a row. If it is to be encoded, a long integer may be a level, so it stays exact."""
        if self.options.encodes and _LONG_INTEGER.search(text):
            return loads_exactly(text)
        return loads(text)

    def _kept(self, part: list[_Line]) -> dict[str, list[Any]]:
        """Return the kept columns.

        They are parsed apart from the inputs, because the inputs' parser may make any number a
        float.
        """
        if not self.selection.kept:
            return {}
        as_text = self.options.kept_as_text
        parsed = (loads_exactly(text, as_text) for _, text in part)
        records = [row if isinstance(row, dict) else dict(enumerate(row)) for row in parsed]
        kept = {
            name: [record.get(self.keys[at]) for record in records]
            for name, at in self.selection.kept.items()
        }
        if as_text:
            return {name: list(map(_text, values)) for name, values in kept.items()}
        return kept


class _ArrayReader(_Reader):
    """Reads rows such as `[1, 2.5]`."""

    def __init__(self, part: list[_Line], options: ReadOptions, unit: str) -> None:
        super().__init__(options, unit)
        number, text = part[0]
        first = loads(text)
        if not isinstance(first, list) or not first:
            with located([number], unit):  # This parser's errors say what is wrong with the row.
                first = read_array_lines([text], None, 0)[0]
        self.keys = range(len(first))
        self.selection = Selection(None, len(first), options)

    def rows(self, part: list[_Line]) -> Table | Matrix:
        width = len(self.keys)
        inputs = self.selection.inputs
        if self.options.encodes:
            return self._records(part)
        try:
            return Matrix(read_array_lines([text for _, text in part], width, 0)[:, inputs])
        except InputError as error:
            if error.reason not in (NOT_A_NUMBER, NOT_FINITE):
                raise
            if not self.options.drop_missing and len({*inputs}) == width:
                cause, _, _ = error.reason.partition(". ")
                error.reason = f"{cause}. {_ARRAY_CURE}"
                raise
        # The offending value may be in a row that will be dropped, or a column that is no input.
        return self._records(part)

    def _records(self, part: list[_Line]) -> Records:
        width = len(self.keys)
        inputs = self.selection.inputs
        records = []
        for row, (_, text) in enumerate(part):
            values = self._parsed(text)
            if not isinstance(values, list):
                raise MalformedError("this is not a JSON array. Write one for each row.", row)
            if len(values) != width:
                raise wrong_width(len(values), width, row)
            records.append([values[at] for at in inputs])
        return Records(None, records)


class _ObjectReader(_Reader):
    """Reads rows such as `{"a": 1, "b": [2, 3]}`. The fields are matched by name."""

    def __init__(self, part: list[_Line], options: ReadOptions, unit: str) -> None:
        super().__init__(options, unit)
        names = list(self._object(*part[0]).keys())
        #: Unless the inputs are named, they are the first row's fields, and no row may have more.
        self._allowed_fields: set[str] | None = set(names)
        if options.columns or options.map_columns:
            self._allowed_fields = None
            later = dict.fromkeys(key for line in part for key in self._object(*line))
            names += [key for key in later if key not in names[: len(later)]]
        self.keys = names
        self.selection = Selection(names, len(names), options)
        self.selection.labels = [f"field {quoted(name)}" for name in self.selection.names or ()]
        if self._allowed_fields and len(self.selection.inputs) > 1:
            options.note(
                f"The inputs are {unit} 1's fields, in its order. --columns sets an order."
            )

    def rows(self, part: list[_Line]) -> Table:
        records = [self._object(*line) for line in part]
        for (number, _), record in zip(part, records, strict=True):
            new = sorted({*record} - self._allowed_fields) if self._allowed_fields else []
            if len(new) > len(index_columns(new)):
                reason = f"{self.unit} 1 has no field {quoted(new[-1])}."
                raise TableError(
                    f"{reason} Pick the inputs with --columns.", f"{self.unit} {number}"
                )
        expected = Expected(columns=self.selection.names)
        try:
            return table_of_records(records, expected)
        except InputError as error:  # Some writers leave out the fields whose values are missing.
            if self.options.encodes:  # An absent field may as well be a misspelt one.
                error.reason += " Write null for a missing value."
                raise
            nulls = dict.fromkeys(expected.columns or ())
            filled = [row if nulls.keys() <= set(row) else nulls | row for row in records]
            return table_of_records(filled, expected)

    def _object(self, number: int, text: bytes) -> dict[str, Any]:
        value = self._parsed(text)
        if isinstance(value, dict):
            return value
        raise TableError(
            "this is not a JSON object. Write one a line, or give --format json for one document.",
            f"{self.unit} {number}",
        )


def _text(value: Any) -> str | None:
    """Return a kept value as text for a CSV cell. A null stays None."""
    return value if value is None or isinstance(value, str) else orjson.dumps(value).decode()
