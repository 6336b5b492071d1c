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
from sorfd.formats.json.lines import arrays
from sorfd.formats.json.objects import Items, loads, loads_exactly
from sorfd.formats.text import as_utf8, lines_of
from sorfd.inputs.rows import wrong_width
from sorfd.inputs.tables.matrix import NOT_A_NUMBER, NOT_FINITE
from sorfd.inputs.tables.names import index_columns
from sorfd.inputs.tables.records import table_of_records
from sorfd.inputs.tables.table import Expected, Matrix, Records, Table

#: A row's number and text.
_Line = tuple[int, bytes]

_ONE_ARRAY = re.compile(rb"\[\s*(?:[\[{]|$)")
_ROWS = re.compile(rb'\s*(\{\s*"vectors"\s*:\s*)?(?=\[)')
_ROW_OR_COLUMNS = (
    "one object of equally long lists may be one row, or a table's columns. "
    "Say which with --format ndjson or --format json."
)


def read_lines(source: Source, options: ReadOptions) -> Iterator[Batch]:
    numbered = islice(enumerate(lines_of(source.stream(), options), 1), options.skip_lines, None)
    lines = ((n, row.encode()) for n, text in numbered if (row := text.strip()))
    head = list(islice(lines, 2))
    if head and _ONE_ARRAY.match(head[0][1]):
        raise MalformedError("this is one JSON array, not a row a line. Give --format json.")
    if head and not head[0][1].startswith((b"[", b"{")):
        reason = f"this is not a JSON array or object. {options.cure('skip')}"
        raise TableError(reason, f"line {head[0][0]}")
    only: Any = loads(head[0][1]) if len(head) == 1 and not options.format_is_stated else None
    if _are_columns(only) and options.d != sum(map(len, only.values())):
        raise InputError(_ROW_OR_COLUMNS)
    yield from _batches(chain(head, lines), options, "line")


def read_document(source: Source, options: ReadOptions) -> Iterator[Batch]:
    """An array of rows, perhaps as a request's `vectors`; or an object of columns."""
    text = as_utf8(source.stream().read())
    if opening := _ROWS.match(text):
        items = Items(text, opening.end(), options.longest_line)
        rows = ((n, raw.encode(errors="replace")) for n, (_, raw) in enumerate(items, 1))
        with located(range(1, len(text)), "row"):
            yield from _batches(rows, options, "row")
        if text[items.end :].strip() != (b"}" if opening[1] else b""):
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
    if not isinstance(value, dict) or not all(isinstance(each, list) for each in value.values()):
        return False
    lengths = set(map(len, value.values()))
    return len(lengths) == 1 and min(lengths) >= shortest


def _batches(lines: Iterator[_Line], options: ReadOptions, unit: str) -> Iterator[Batch]:
    reader = None
    for first in lines:
        part, size = [first], len(first[1])
        while size < 2**20 and len(part) < rows_per_batch(1) and (line := next(lines, None)):
            part.append(line)
            size += len(line[1])
        reader = reader or (_Objects if first[1][:1] == b"{" else _Arrays)(part, options, unit)
        yield reader.batch(part)


class _Reader(ABC):
    chosen: Selection
    #: What each input and each kept column is called within a row.
    keys: Sequence[Any]

    def __init__(self, options: ReadOptions, unit: str) -> None:
        self.options, self.unit = options, unit

    def batch(self, part: list[_Line]) -> Batch:
        numbers = [number for number, _ in part]
        with located(numbers, self.unit):
            rows = self.rows(part)
        return self.chosen.batch(rows, self._kept(part), numbers, self.unit)

    @abstractmethod
    def rows(self, part: list[_Line]) -> Table | Matrix: ...

    def _kept(self, part: list[_Line]) -> dict[str, list[Any]]:
        """Parsed apart from the inputs, for which every number may become a float."""
        if not self.chosen.kept:
            return {}
        as_text = self.options.kept_as_text
        parsed = (loads_exactly(text, as_text) for _, text in part)
        records = [row if isinstance(row, dict) else dict(enumerate(row)) for row in parsed]
        kept = {
            name: [record.get(self.keys[at]) for record in records]
            for name, at in self.chosen.kept.items()
        }
        return {name: list(map(_text, each)) for name, each in kept.items()} if as_text else kept


class _Arrays(_Reader):
    def __init__(self, part: list[_Line], options: ReadOptions, unit: str) -> None:
        super().__init__(options, unit)
        if not isinstance(first := loads(part[0][1]), list) or not first:
            with located([part[0][0]], unit):
                first = arrays([part[0][1]], None, 0)[0]  # it has the words for what is wrong
        self.keys = range(len(first))
        self.chosen = Selection(None, len(first), options)

    def rows(self, part: list[_Line]) -> Table | Matrix:
        width, inputs = len(self.keys), self.chosen.inputs
        try:
            return Matrix(arrays([text for _, text in part], width, 0)[:, inputs])
        except InputError as error:
            if error.reason not in (NOT_A_NUMBER, NOT_FINITE):
                raise
            if not self.options.drop_missing and len({*inputs}) == width:
                error.reason += " --drop-missing skips rows with null or NaN."
                raise
        records = []
        for row, (_, text) in enumerate(part):
            if not isinstance(values := loads(text), list):
                raise MalformedError("this is not a JSON array. Write one for each row.", row)
            if len(values) != width:
                raise wrong_width(len(values), width, row)
            records.append([values[at] for at in inputs])
        return Records(None, records)


class _Objects(_Reader):
    """A field may hold one number or a list of them."""

    def __init__(self, part: list[_Line], options: ReadOptions, unit: str) -> None:
        super().__init__(options, unit)
        names = list(self._object(*part[0]).keys())
        #: Unless the inputs are named, they are the first row's fields, and no row may have more.
        self._allowed = None if options.columns or options.map_columns else {*names}
        if self._allowed is None:
            later = dict.fromkeys(key for line in part for key in self._object(*line))
            names += [key for key in later if key not in names[: len(later)]]
        self.keys = names
        self.chosen = Selection(names, len(names), options)
        self.chosen.labels = [f"field {quoted(name)}" for name in self.chosen.names or ()]
        if self._allowed and len(self.chosen.inputs) > 1:
            options.note(
                f"The inputs are {unit} 1's fields, in its order. --columns sets an order."
            )

    def rows(self, part: list[_Line]) -> Table:
        records = [self._object(*line) for line in part]
        for (number, _), record in zip(part, records, strict=True):
            new = sorted({*record} - self._allowed) if self._allowed else []
            if len(new) > len(index_columns(new)):
                reason = f"{self.unit} 1 has no field {quoted(new[-1])}."
                raise TableError(
                    f"{reason} Pick the inputs with --columns.", f"{self.unit} {number}"
                )
        expected = Expected(columns=self.chosen.names)
        try:
            return table_of_records(records, expected)
        except InputError:  # Some writers leave out the fields whose values are missing.
            holes = dict.fromkeys(expected.columns or ())
            filled = [each if holes.keys() <= set(each) else holes | each for each in records]
            return table_of_records(filled, expected)

    def _object(self, number: int, text: bytes) -> dict[str, Any]:
        if isinstance(value := loads(text), dict):
            return value
        raise TableError(
            "this is not a JSON object. Write one a line, or give --format json for one document.",
            f"{self.unit} {number}",
        )


def _text(value: Any) -> str | None:
    return value if value is None or isinstance(value, str) else orjson.dumps(value).decode()
