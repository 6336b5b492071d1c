"""Reading delimited text as batches of rows."""

import io
import re
from collections.abc import Iterator
from itertools import islice

from sorfd.formats.base import MalformedError
from sorfd.formats.csv.columns import converter_for
from sorfd.formats.csv.compiled import read_block
from sorfd.formats.csv.dialect import Dialect, Head, Record, find_dialect, records
from sorfd.formats.csv.layout import HEAD_LINES, Layout, find_layout
from sorfd.formats.files.batches import Batch, ReadOptions, TableError
from sorfd.formats.files.source import Source
from sorfd.formats.text import Lines, blocks_of

#: The words that a user may give in place of a delimiter or a decimal mark.
MARKS = {"comma": ",", "point": ".", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}

_HEAD_CHARACTERS = 2**18
_DECLARATION = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_DECIMAL_COMMA_NUMBER = re.compile(r"\s*[-+\u2212]?[0-9]*,[0-9]+\s*")
_TOTAL = re.compile(r"\W*(?:grand )?(?:totals?|sum)\b", re.IGNORECASE)
#: Other text formats, whose lines could pass for titles and rows.
_OTHER_FORMATS = {
    r"%%MatrixMarket": "Matrix Market",
    r'\s*(?:\{\s*"|\[\s*[\[{])': "JSON",
    r"(?m)(?:%.*\n|\s)*@relation\b": "ARFF",
    r"\s*<(?:\?xml|!doctype|html)": "XML or HTML",
}


def read(source: Source, options: ReadOptions) -> Iterator[Batch]:
    return read_stream(source.stream(), options)


def read_stream(stream: io.BufferedReader, options: ReadOptions) -> Iterator[Batch]:
    """Yield the rows in batches. The first batch is empty, and serves to give the names."""
    lines = Lines(blocks_of(stream, options))
    found = _examine_head(lines, options)
    if found is None:
        return
    dialect, layout = found
    converter = converter_for(layout, options, options.decimal, delimiter=dialect.delimiter)
    yield converter.batch([])
    tail = ""
    while block := lines.take_block():
        tail = block[-4096:].strip() or tail
        quick = read_block(block, lines.number, dialect, converter)
        if quick:
            lines.number += quick.line_count
            lines.put_back(quick.unfinished_row)
            yield quick.batch
        else:
            end = lines.number + lines.put_back(block)
            yield from converter.batches(_records_up_to(end, lines, dialect, options))
    last_line = tail.replace("\r", "\n").rpartition("\n")[2]
    if _TOTAL.match(last_line):
        options.note("Warning: the last row looks like a total, and is read as any other.")


def _examine_head(lines: Lines, options: ReadOptions) -> tuple[Dialect, Layout] | None:
    """Find the dialect and the layout, and leave `lines` at the first row of data.

    Returns None if every line is blank.
    """
    skipped = sum(1 for _ in islice(lines, options.skip_lines))
    head = _read_head(lines)
    for start, kind in _OTHER_FORMATS.items():
        if not options.delimiter and re.match(start, "".join(head.lines)[:4096], re.IGNORECASE):
            raise MalformedError(f"this is {kind}, not delimited text. {options.cure('format')}")
    declared_delimiter = None
    if head.lines and (declaration := _DECLARATION.fullmatch(head.lines[0])):
        declared_delimiter = declaration[1]
        head.lines[0] = "\n"
    dialect, sample = find_dialect(head, declared_delimiter, options)
    sample = [(line + skipped, cells) for line, cells in sample if any(map(str.strip, cells))]
    if not any(map(str.strip, head.lines)):
        return None
    if sample:
        layout = find_layout(sample, options)
    else:
        layout = Layout(width=1, names=None, first_line=1, rows=[], titles=[])
    _check_not_one_column(layout, dialect, options)
    lines_above_data = max(0, layout.first_line - 1 - skipped)
    lines.number -= lines.put_back("".join(head.lines[lines_above_data:]))
    return dialect, layout


def _read_head(lines: Lines) -> Head:
    """Read enough lines to tell how a file was saved. A few are enough if they are very long."""
    head = []
    characters = 0
    comments = 0
    for line in lines:
        head.append(line)
        characters += len(line)
        comments += line.startswith("#")
        enough = HEAD_LINES + comments if characters < _HEAD_CHARACTERS else 5
        if len(head) >= enough and line.strip():
            return Head(head, is_whole_file=False)
    return Head(head, is_whole_file=True)


def _check_not_one_column(layout: Layout, dialect: Dialect, options: ReadOptions) -> None:
    """Raise TableError if rows such as `1,5` below a title may be one column below its name."""
    if layout.names or not layout.titles or options.delimiter or options.d == 2:
        return
    may_be_one_column = all(_DECIMAL_COMMA_NUMBER.fullmatch(",".join(row)) for row in layout.rows)
    if dialect.delimiter == "," and may_be_one_column:
        raise TableError(
            "the rows below may be two columns, or one with decimal commas. "
            + options.cure("delimiter"),
            f"line {layout.titles[-1][0]}",
        )


def _records_up_to(
    end: int, lines: Lines, dialect: Dialect, options: ReadOptions
) -> Iterator[Record]:
    """Yield records at least as far as the line `end`, and on to a row that is not empty.

    Spreadsheets pad the end of a table with rows of bare delimiters, which are skipped. Above a
    filled row, such rows are missing data, so they are held back until it is known which they are.
    """
    first_empty: Record | None = None
    empty_count = 0
    for record in records(lines, dialect, options, lines.number):
        _, cells = record
        if not any(cells):
            first_empty = first_empty or record
            empty_count += 1
            continue
        if first_empty:
            line, empty_cells = first_empty
            for offset in range(empty_count):
                yield line + offset, empty_cells
            first_empty = None
            empty_count = 0
        yield record
        if lines.number >= end:
            return
    if first_empty:
        line, _ = first_empty
        options.note_or_warn(
            f"The {empty_count} empty rows from line {line} to the end are skipped."
        )
