"""From records of text to batches of numbers. This is the reader that names every fault."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from sorfd._errors import InputError, quoted
from sorfd.engine.arrays import Array
from sorfd.formats.csv import cells
from sorfd.formats.csv.dialect import Record
from sorfd.formats.csv.layout import Layout
from sorfd.formats.files.batches import Batch, ReadOptions, TableError, rows_per_batch
from sorfd.formats.files.selection import Selection
from sorfd.formats.json.arrays import read_rows
from sorfd.inputs.rows import wrong_width
from sorfd.inputs.tables.table import Matrix


class Converter:
    """Remembers the decimal mark once a cell has shown it, and which columns hold vectors."""

    def __init__(
        self,
        layout: Layout,
        options: ReadOptions,
        decimal: str | None,
        unit: str = "line",
        delimiter: str = ",",
    ) -> None:
        self.layout, self.options, self.unit, self.delimiter = layout, options, unit, delimiter
        self.chosen = Selection(layout.names, layout.width, options)
        head = (row[at] for row in layout.rows for at in self.chosen.inputs if at < len(row))
        self.decimal = decimal or cells.decimal_mark(head)
        #: Whether a comma in a number may be read once the decimal mark is known.
        self.reads_groups = True
        #: Rows so far.
        self.done = 0
        #: The first cell of each input that is not missing, once there has been one.
        self.examples = [""] * len(self.chosen.inputs)
        for column, at in enumerate(self.chosen.inputs):
            self._learn(column, (row[at] for row in layout.rows if at < len(row)))

    def batches(self, records: Iterator[Record]) -> Iterator[Batch]:
        while part := list(islice(records, rows_per_batch(self.layout.width))):
            yield self.batch(part)

    def batch(self, part: list[Record]) -> Batch:
        width, inputs, lines = self.layout.width, self.chosen.inputs, [line for line, _ in part]
        for row, (line, record) in enumerate(part):
            if len(record) < width or any(map(str.strip, record[width:])):
                self.batch(part[:row])  # an earlier fault comes first
                reason = str(wrong_width(len(record), width, None))
                if self.done <= 1:
                    reason += f" Is a title taken for a row? {self.options.cure('skip')}"
                raise TableError(reason, f"{self.unit} {line}", self.done)
        texts = [record[at] for _, record in part for at in inputs]
        decimal = self._decimal(texts, lines)
        values = cells.plain_numbers(texts, decimal) if texts else np.empty(0)
        if texts and any(map(cells.items, self.examples)):
            values = None
        if values is None:
            rows = self._by_column(texts, lines, decimal)
        else:
            rows = values.reshape(len(part), len(inputs))
        self.done += len(part)
        kept = {name: [record[at] for _, record in part] for name, at in self.chosen.kept.items()}
        return self.chosen.batch(self.matrix(rows), kept, lines, self.unit)

    def matrix(self, rows: Array) -> Matrix:
        """Add to the inputs' values how many of them each column has."""
        if rows.shape[1] == len(self.examples):
            return Matrix(rows)
        return Matrix(rows, None, tuple(map(cells.width, self.examples)))

    def vectors(self, texts: list[str], lines: Sequence[int], column: int) -> Array:
        """The input `column`, whose cells are lists. Their decimal mark is always a point."""
        width = len(cells.items(self.examples[column]) or ())
        if all(text.startswith("[") and text.endswith("]") for text in texts):
            quick = read_rows(",".join(texts).encode(), width)
            if quick is not None and len(quick) == len(texts):
                return quick
        rows = np.empty((len(texts), width))
        for row, text in enumerate(texts):
            items = [text] * width if cells.is_missing(text) else cells.items(text)
            if items and "..." in items:
                reason = "the vector is cut short by '...'. Save lists, not arrays, or use Parquet."
                raise self._fault(reason, lines, row, column)
            if items is None or len(items) != width:
                reason = f"{quoted(text, 20)} is not a list of {width} numbers, as the first is."
                raise self._fault(f"{reason} Correct it.", lines, row, column)
            values = cells.plain_numbers(items, ".")
            if values is None:
                values = np.array([self._number(item, ".", lines, row, column) for item in items])
            rows[row] = values
        return rows

    def _learn(self, column: int, texts: Iterable[str]) -> None:
        present = (text for text in texts if not cells.is_missing(text))
        self.examples[column] = self.examples[column] or next(present, "")

    def _by_column(self, texts: list[str], lines: list[int], decimal: str) -> Array:
        count, blocks, faults = len(self.chosen.inputs), [], []
        for column in range(count):
            try:
                blocks.append(self._column(texts[column::count], lines, column, decimal))
            except TableError as fault:
                faults.append(fault)
        if faults:
            raise min(faults, key=lambda fault: fault.row or 0)
        return np.hstack(blocks)

    def _column(self, texts: list[str], lines: list[int], column: int, decimal: str) -> Array:
        self._learn(column, texts)
        if cells.items(self.examples[column]):
            return self.vectors(texts, lines, column)
        values = cells.plain_numbers(texts, decimal)
        if values is None:
            numbers = (self._number(t, decimal, lines, row, column) for row, t in enumerate(texts))
            values = np.fromiter(numbers, np.float64)
        return values[:, None]

    def _decimal(self, texts: list[str], lines: list[int]) -> str:
        """While no cell tells, `1.234` has decimals, and between semicolons `1,234` has."""
        self.decimal = self.decimal or cells.decimal_mark(texts)
        if self.decimal is None:
            usual, other = ",." if self.delimiter == ";" else ".,"
            for at, text in enumerate(texts):
                if other in text and cells.number(text, other) is not None:
                    raise self._doubt(text, lines, *divmod(at, len(self.chosen.inputs)))
            if any(usual in text and cells.number(text, usual) is not None for text in texts):
                self.decimal = usual
        return self.decimal or "."

    def _number(
        self, text: str, decimal: str, lines: Sequence[int], row: int, column: int
    ) -> float:
        value, cure = cells.number(text, decimal), self.options.cure
        if "," in text and not self.reads_groups and cells.is_number(text):
            raise self._doubt(text, lines, row, column)
        if value is not None and math.isfinite(value):
            return value
        if value is not None:
            reason = "the value is infinite. Replace it, or remove its row."
        elif cells.is_missing(text):
            if self.options.drop_missing:
                return math.nan
            reason = f"the value is missing. {cure('missing')}"
        elif cells.number(text, "," if decimal == "." else ".") is not None:
            reason = (
                f"{quoted(text)} has another decimal mark than {decimal!r}. Use one throughout."
            )
        else:
            reason = f"{quoted(text, 20)} is not a number. {cure('text')}"
        raise self._fault(reason, lines, row, column)

    def _doubt(self, text: str, lines: Sequence[int], row: int, column: int) -> InputError:
        reason = f"{quoted(text)} may have decimals or thousands. {self.options.cure('decimal')}"
        return self._fault(reason, lines, row, column)

    def _fault(self, reason: str, lines: Sequence[int], row: int, column: int) -> InputError:
        place = f"{self.unit} {lines[row]}, {self.chosen.labels[column]}"
        return TableError(reason, place, self.done + row, column)
