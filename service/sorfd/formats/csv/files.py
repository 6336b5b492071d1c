"""Reading delimited text as batches of rows."""

import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from sorfd.formats.base import MalformedError
from sorfd.formats.csv.compiled import read_block
from sorfd.formats.csv.dialect import Dialect, Record, find_dialect, records
from sorfd.formats.csv.layout import HEAD_LINES, Layout, find_layout
from sorfd.formats.csv.numbers import Converter
from sorfd.formats.files.batches import Batch, ReadOptions, TableError
from sorfd.formats.files.source import Source
from sorfd.formats.text import Lines, blocks_of

MARKS = {"comma": ",", "point": ".", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}

_HEAD_CHARACTERS = 2**18
_DECLARATION = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_HALVES = re.compile(r"\s*[-+\u2212]?[0-9]*,[0-9]+\s*")
_TOTAL = re.compile(r"\W*(?:grand )?(?:totals?|sum)\b", re.IGNORECASE)
#: Other text formats, whose lines could pass for titles and rows.
_FOREIGN = {
    r"%%MatrixMarket": "Matrix Market",
    r'\s*(?:\{\s*"|\[\s*[\[{])': "JSON",
    r"(?m)(?:%.*\n|\s)*@relation\b": "ARFF",
    r"\s*<(?:\?xml|!doctype|html)": "XML or HTML",
}


def read(source: Source, options: ReadOptions) -> Iterator[Batch]:
    return read_stream(source.stream(), options)


def read_stream(stream: io.BufferedReader, options: ReadOptions) -> Iterator[Batch]:
    lines = Lines(blocks_of(stream, options))
    if not (found := _start(lines, options)):
        return
    dialect, layout = found
    converter = Converter(layout, options, options.decimal, delimiter=dialect.delimiter)
    yield converter.batch([])
    last = ""
    while block := lines.take_block():
        last = block[-4096:].strip() or last
        if quick := read_block(block, lines.number, dialect, converter):
            batch, count, unfinished = quick
            lines.number += count
            lines.put_back(unfinished)
            yield batch
        else:
            end = lines.number + lines.put_back(block)
            yield from converter.batches(_records_up_to(end, lines, dialect, options))
    if _TOTAL.match(last.replace("\r", "\n").rpartition("\n")[2]):
        options.note("Warning: the last row looks like a total, and is read as any other.")


def _start(lines: Lines, options: ReadOptions) -> tuple[Dialect, Layout] | None:
    """Look at the head, and leave `lines` at the first row of data. None if all are blank."""
    skipped = sum(1 for _ in islice(lines, options.skip_lines))
    head, whole = _head(lines)
    for start, kind in _FOREIGN.items():
        if not options.delimiter and re.match(start, "".join(head)[:4096], re.IGNORECASE):
            raise MalformedError(f"this is {kind}, not delimited text. {options.cure('format')}")
    declared = _DECLARATION.fullmatch(head[0]) if head else None
    if declared:
        head[0] = "\n"
    dialect, sample = find_dialect(head, whole, declared[1] if declared else None, options)
    sample = [(line + skipped, cells) for line, cells in sample if any(map(str.strip, cells))]
    if not any(map(str.strip, head)):
        return None
    layout = find_layout(sample, options) if sample else Layout(1, None, 1, [], [])
    _check_not_one_column(layout, dialect, options)
    lines.number -= lines.put_back("".join(head[max(0, layout.first_line - 1 - skipped) :]))
    return dialect, layout


def _head(lines: Lines) -> tuple[list[str], bool]:
    """The first lines, and whether they are all."""
    head, size, comments = [], 0, 0
    for line in lines:
        head.append(line)
        size, comments = size + len(line), comments + line.startswith("#")
        if len(head) >= (HEAD_LINES + comments if size < _HEAD_CHARACTERS else 5) and line.strip():
            return head, False
    return head, True


def _check_not_one_column(layout: Layout, dialect: Dialect, options: ReadOptions) -> None:
    if layout.names or not layout.titles or options.delimiter or options.d == 2:
        return
    halves = all(_HALVES.fullmatch(",".join(row)) for row in layout.rows)
    if dialect.delimiter == "," and halves:
        raise TableError(
            "the rows below may be two columns, or one with decimal commas. "
            + options.cure("delimiter"),
            f"line {layout.titles[-1][0]}",
        )


def _records_up_to(
    end: int, lines: Lines, dialect: Dialect, options: ReadOptions
) -> Iterator[Record]:
    """At least as far as the line `end`, and to a row that is not empty.

    Spreadsheets pad a table with rows of bare delimiters. Higher up, they are missing data.
    """
    empty: Any = None
    count = 0
    for record in records(lines, dialect, options, lines.number):
        if not any(record[1]):
            empty, count = empty or record, count + 1
            continue
        if empty:
            yield from ((empty[0] + offset, empty[1]) for offset in range(count))
            empty, count = None, 0
        yield record
        if lines.number >= end:
            return
    if empty:
        options.note(f"The {count} empty rows from line {empty[0]} to the end are skipped.")
