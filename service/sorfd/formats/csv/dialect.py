"""How the cells of a delimited file are set apart, and how that is told from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import dropwhile
from typing import Any, NamedTuple

from sorfd.formats.base import MalformedError
from sorfd.formats.csv.cells import holds_a_number, is_number, is_text, items
from sorfd.formats.files.batches import ReadOptions, TableError

#: On a tie the earlier wins: commas and spaces also turn up inside cells.
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "pipes", ",": "commas", " ": "spaces"}
_TAB_OUTSIDE_QUOTES = re.compile(r'("[^"]*")|\t')

#: The number of the line where a row starts, and its cells.
Record = tuple[int, list[str]]


class Dialect(NamedTuple):
    #: A space stands for any run of spaces and tabs.
    delimiter: str
    quotes: bool = True

    @property
    def quotes_are_standard(self) -> bool:
        """Between tabs or spaces, many programs write a quote as any other character."""
        return self.delimiter not in "\t "


def records(
    lines: Iterable[str], dialect: Dialect, options: ReadOptions, first: int = 1
) -> Iterator[Record]:
    """The cells of each line that is not blank."""
    raw: list[str] = []

    def watched() -> Iterator[str]:
        for line in lines:
            raw.append(_spaced(line, dialect) if dialect.delimiter == " " else line)
            yield raw[-1]

    quoting: Any = csv.QUOTE_MINIMAL if dialect.quotes else csv.QUOTE_NONE
    reader = csv.reader(
        watched(), delimiter=dialect.delimiter, quoting=quoting, skipinitialspace=True, strict=True
    )
    number = first
    doubtful = options.quotes is None and not dialect.quotes_are_standard
    try:
        for cells in reader:
            if len(raw) > 1 and doubtful and _are_rows(raw, dialect.delimiter, len(cells)):
                raise csv.Error("a quoted cell would swallow whole rows")
            if len(cells) > 1 or raw[-1].strip():
                yield number, cells
            number = first + reader.line_num
            raw.clear()
    except csv.Error as error:
        reason = f"the quoting is broken ({error}). {options.cure('quotes')}"
        raise TableError(reason, f"line {number}") from None


def find_dialect(
    head: Sequence[str], whole: bool, declared: str | None, options: ReadOptions
) -> tuple[Dialect, list[Record]]:
    """With the records of the head, which is the `whole` file or its start."""
    if stated := options.delimiter or declared:
        if len(stated) != 1 or stated in '"\r\n':
            raise MalformedError(f"a delimiter is one character. {options.cure('delimiter')}")
        best = _Reading(stated, head, whole, options)
    else:
        best = _likeliest(head, whole, options)
    if options.quotes is None and not best.dialect.quotes:
        options.note("Quotes do not pair up, so they are taken as plain characters.")
    return best.dialect, best.sample


def usual_width(sample: Sequence[Record]) -> int:
    """The commonest width among rows that hold a number. On a tie, the first's."""
    below_comments = dropwhile(lambda cells: cells[0].startswith("#"), (c for _, c in sample))
    rows = list(filter(holds_a_number, below_comments))
    rows = rows or [cells for _, cells in sample if holds_a_number(cells)]
    if len(rows) > 1 and is_word_vector_count(rows[0], rows[1]):
        rows = rows[1:]
    return Counter(map(len, rows or [sample[-1][1]])).most_common(1)[0][0]


def is_word_vector_count(cells: list[str], following: list[str]) -> bool:
    """word2vec and fastText start with the number of words and the length of their vectors."""
    if len(cells) != 2 or not cells[0].isdecimal() or len(following) < 3:
        return False
    return cells[1] == str(len(following) - 1) and not is_number(following[0])


class _Reading:
    """The head, as it would be with one delimiter."""

    def __init__(
        self, delimiter: str, head: Sequence[str], whole: bool, options: ReadOptions
    ) -> None:
        self.dialect = Dialect(delimiter, options.quotes is not False)
        self.sample: list[Record] = []
        try:
            self.sample.extend(records(head, self.dialect, options))
        except TableError as error:
            cut_off = not whole and error.place == f"line {len(head)}"
            if options.quotes is None and not self.dialect.quotes_are_standard and not cut_off:
                self._try_without_quotes(head, options)
        width = usual_width(self.sample) if self.sample else 1
        self.rows = [cells for _, cells in self.sample if len(cells) == width > 1]
        self.merit = any(map(holds_a_number, self.rows)), len(self.rows)

    def numbers(self) -> list[list[str]] | None:
        """The rows below any header, if they hold no text."""
        rows = [cells[:64] for cells in self.rows[-max(1, len(self.rows) - 1) :][:20]]
        if any(is_text(cell) for cells in rows for cell in cells):
            return None
        return [[cell.strip(", \t") for cell in cells if cell.strip()] for cells in rows]

    def _try_without_quotes(self, head: Sequence[str], options: ReadOptions) -> None:
        plain = Dialect(self.dialect.delimiter, quotes=False)
        sample = list(records(head, plain, options))
        later = sample[min(len(self.sample), 1) :]
        if len({len(cells) for _, cells in later}) == 1:
            self.dialect, self.sample = plain, sample


def _likeliest(head: Sequence[str], whole: bool, options: ReadOptions) -> _Reading:
    last = next((line for line in reversed(head) if line.strip()), "")
    if items(last) and "\t" not in last:  # one column of lists, without quotes
        return _Reading("\t", head, whole, options)
    present = [each for each in _DELIMITERS if any(each in line for line in head)]
    readings = [_Reading(each, head, whole, options) for each in present]
    if present[:1] == ["\t"] and present[-1] == " " and _spaces_are_text(readings[0], readings[-1]):
        readings.pop()
    merit = max((each.merit for each in readings), default=(False, 0))
    tied = [each for each in readings if each.merit == merit]
    if not merit[0]:  # one column, perhaps below a name that has a space
        single = _Reading(",", head, whole, options)
        if not merit[1] or any(holds_a_number(cells) for _, cells in single.sample):
            return single
    numeric = [each for each in tied if len(tied) > 1 and each.numbers()]
    if any(each.numbers() != numeric[0].numbers() for each in numeric):
        ways = " or at ".join(_DELIMITERS[each.dialect.delimiter] for each in numeric)
        reason = f"cells may end at {ways}, with other numbers. {options.cure('delimiter')}"
        raise TableError(reason, f"line {numeric[0].sample[-1][0]}")
    return (numeric or tied)[0]


def _spaces_are_text(at_tabs: _Reading, at_spaces: _Reading) -> bool:
    """Whether tabs make a whole table, in which splitting at spaces would only break up words."""
    unbroken = [cells for _, cells in at_tabs.sample[-len(at_tabs.rows) :]] == at_tabs.rows
    return at_tabs.merit[0] and unbroken and not at_spaces.numbers()


def _spaced(line: str, dialect: Dialect) -> str:
    line = line.strip()
    if dialect.quotes and "\t" in line and '"' in line:
        return _TAB_OUTSIDE_QUOTES.sub(lambda found: found[1] or " ", line) + "\n"
    return line.replace("\t", " ") + "\n"


def _are_rows(lines: Sequence[str], delimiter: str, width: int) -> bool:
    split = (line.split(None if delimiter == " " else delimiter) for line in lines)
    return all(len(cells) == width and holds_a_number(cells) for cells in split)
