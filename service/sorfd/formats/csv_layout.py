"""Finding out from its first lines how a delimited file was saved."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from sorfd.formats.base import MalformedError
from sorfd.formats.cells import is_missing, is_number, is_text
from sorfd.formats.table import ReadOptions, TableError

#: On a tie the earlier wins: commas and spaces also turn up inside cells.
_DELIMITERS = "\t;|, "
_DECLARATION = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_COLUMNS_LOOKED_AT = 256

Record = tuple[int, list[str]]


@dataclass(frozen=True)
class Layout:
    delimiter: str
    #: Cells in a row, not counting empty ones that end every row.
    width: int
    names: list[str] | None
    #: Lines before the first row of data.
    preamble: int


def records(lines: Iterable[str], delimiter: str, first: int = 1) -> Iterator[Record]:
    """The cells of each line that is not blank, with the number of the line where they start."""
    last = ""

    def watched() -> Iterator[str]:
        nonlocal last
        for last in lines:
            yield last.strip() + "\n" if delimiter == " " else last

    reader = csv.reader(watched(), delimiter=delimiter, skipinitialspace=True, strict=True)
    number = first
    try:
        for cells in reader:
            if len(cells) > 1 or last.strip():
                yield number, cells
            number = first + reader.line_num
    except csv.Error as error:
        raise TableError(
            f"the quoting is broken ({error}). Close each quote, and double those inside text.",
            f"line {number}",
        ) from None


def find_layout(head: Sequence[str], options: ReadOptions) -> Layout | None:
    """None if there is nothing but blank lines."""
    declared = _DECLARATION.fullmatch(head[0]) if head else None
    if declared:
        head = ["", *head[1:]]
    delimiter = options.delimiter or (declared[1] if declared else _likeliest_delimiter(head))
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise MalformedError(f"a delimiter is one character. {options.cure('delimiter')}")
    sample = [record for record in _sample(head, delimiter) if any(map(str.strip, record[1]))]
    if not sample:
        return None if not any(map(str.strip, head)) else Layout(delimiter, 1, None, 0)
    width = _usual_width(sample)
    start = next(
        at for at, (_, cells) in enumerate(sample) if not _is_title(cells, width, sample[at + 1 :])
    )
    (line, first), rest = sample[start], [cells for _, cells in sample[start + 1 :]]
    if len(first) == width - 1 > 0 and all(map(is_text, first)) and rest and rest[0][-1].strip():
        first = ["", *first]  # R names every column but that of the row names
    header = _is_header(line, first, rest, options) if options.header is None else options.header
    if start and not header and not options.delimiter:
        _check_not_one_column(sample[start - 1], delimiter, [first, *rest], options)
    for number, _ in sample[:start]:
        options.note(f"Line {number} is taken for a title and skipped.")
    width = max(len(_trimmed(first)), _filled_width([first, *rest], len(first)))
    if not header:
        return Layout(delimiter, width, None, line - 1 if start else bool(declared))
    names = [name.strip() for name in first[:width]]
    names[0] = names[0].removeprefix("# ")  # numpy.savetxt's header
    return Layout(delimiter, width, names, line + "".join(first).count("\n"))


def _sample(head: Sequence[str], delimiter: str) -> list[Record]:
    sample: list[Record] = []
    with suppress(TableError):  # the head may end inside a quoted cell
        for record in records(head, delimiter):
            sample.append(record)
    return sample


def _usual_width(sample: Sequence[Record]) -> int:
    """The commonest width among rows that hold a number. On a tie, the first's."""
    numeric = [cells for _, cells in sample if any(map(is_number, cells[:_COLUMNS_LOOKED_AT]))]
    return Counter(map(len, numeric or [sample[-1][1]])).most_common(1)[0][0]


def _likeliest_delimiter(head: Sequence[str]) -> str:
    def merit(delimiter: str) -> tuple[bool, int]:
        sample = _sample(head, delimiter) if any(delimiter in line for line in head) else []
        if not sample or (width := _usual_width(sample)) == 1:
            return False, 0
        regular = [cells for _, cells in sample if len(cells) == width]
        numeric = any(any(map(is_number, cells[:_COLUMNS_LOOKED_AT])) for cells in regular)
        return numeric, len(regular)

    best = max(_DELIMITERS, key=merit)
    return best if merit(best)[1] else ","


def _trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1].strip():
        end -= 1
    return cells[:end]


def _filled_width(rows: Sequence[list[str]], most: int) -> int:
    return min(most, max(len(_trimmed(cells)) for cells in rows))


def _is_title(cells: list[str], width: int, later: Sequence[Record]) -> bool:
    """A line of words above the table, alone in its row or of another width than the table's."""
    if not later or not is_text(cells[0]):
        return False
    following = later[0][1]
    words_follow = not any(map(is_number, following[:_COLUMNS_LOOKED_AT]))
    if len(_trimmed(cells)) == 1:
        return words_follow or (len(_trimmed(following)) > 1 and is_number(following[0]))
    if len(cells) == width or (len(cells) == width - 1 and not words_follow):
        return words_follow and cells[0].startswith("#") and len(following) == width
    return words_follow or cells[0].startswith("#")


def _is_header(
    line: int, first: list[str], rest: Sequence[list[str]], options: ReadOptions
) -> bool:
    """Words above columns of numbers make a header, and numbers do not."""
    wanted = {
        name for item in (*options.columns, *options.keep) for name in (item, *item.split(","))
    }
    if any(is_text(cell) and cell.strip() in wanted for cell in first):
        return True
    numeric = [
        (at, cell)
        for at, cell in islice(enumerate(first), _COLUMNS_LOOKED_AT)
        if not rest or any(is_number(cells[at]) for cells in rest if at < len(cells))
    ]
    words = [at for at, cell in numeric if is_text(cell)]
    numbers = [at for at, cell in numeric if is_number(cell)]
    counting = [cell.strip() for cell in first if not is_missing(cell)]
    if rest and counting and counting == list(map(str, range(len(counting)))):
        if not first[0].strip() and len(counting) == len(first) - 1:
            return True  # pandas, with its index
        if len(counting) > 1 or not all(cells[0].strip().isdigit() for cells in rest):
            raise TableError(
                f"0, 1, 2... may be a row of data or a header. {options.cure('header')}",
                f"line {line}, column 1",
            )
    if words and numbers:
        raise TableError(
            "this line mixes words and numbers, so it may be a header or a row with a mistake. "
            + options.cure("header"),
            f"line {line}, column {words[0] + 1}",
            0,
            words[0],
        )
    if not numeric:  # no column has a number: a name that is not repeated below is a header's
        return any(map(is_text, first)) and first != rest[0]
    return bool(words)


def _check_not_one_column(
    title: Record, delimiter: str, rows: Sequence[list[str]], options: ReadOptions
) -> None:
    halves = all(len(cells) == 2 and cells[1].isdigit() and "." not in cells[0] for cells in rows)
    if delimiter == "," and halves and options.d != 2:
        raise TableError(
            "the rows below may be two columns, or one with decimal commas. "
            + options.cure("delimiter"),
            f"line {title[0]}",
        )
