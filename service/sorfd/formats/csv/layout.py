"""Where a table starts among a file's first rows, and whether it has a header.

A guess that would change a value, a row or a column is made only where no other reading is
sensible. Otherwise it is refused, with the option that settles it.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, pairwise

from sorfd.formats.csv.cells import holds_a_number, is_missing, is_number, is_text
from sorfd.formats.csv.dialect import Record, is_word_vector_count, usual_width
from sorfd.formats.files.batches import ReadOptions, TableError

HEAD_LINES = 100

#: Lines above a table that are skipped unasked, not counting those that start with #.
_MOST_TITLES = 10
_COLUMNS_LOOKED_AT = 256
#: So many cells with decimals make a first row of whole numbers look like names.
_ENOUGH_DECIMALS = 12
_WHOLE = re.compile(r"\s*[0-9]+\s*")

Cells = list[str]


@dataclass(frozen=True)
class Layout:
    #: Cells in a row, not counting empty ones that end every row.
    width: int
    names: list[str] | None
    #: The number of the first line below any titles and header.
    first_line: int
    #: The head's rows of data, and the titles above them.
    rows: list[Cells]
    titles: list[Record]


def find_layout(sample: list[Record], options: ReadOptions, unit: str = "line") -> Layout:
    """`sample` has at least one record, and none that is empty."""
    width = usual_width(sample)
    start = _first_of_table(sample, width, options, unit)
    (line, first), rest = sample[start], [cells for _, cells in sample[start + 1 :]]
    place, titles = f"{unit} {line}", sample[:start]
    if _is_comment(first, rest):
        first = _uncommented(first)
    if len(first) == width - 1 > 0 and rest and rest[0][-1].strip():
        first = _with_row_names(first, rest, options, place)
    header = _is_header(first, rest, options, place) if options.header is None else options.header
    width = min(len(first), max(len(_trimmed(cells)) for cells in (first, *rest)))
    if options.header is None and not header and _stands_apart(sample[start:]):
        reason = "this stands apart from the rows, so it may be a title."
        raise TableError(f"{reason} {options.cure('skip')} {options.cure('header')}", place)
    for number, cells in titles:
        if not header and _mentions_the_columns(cells, options):
            raise TableError(
                f"this names the map's columns, but does not fit the rows. {options.cure('skip')}",
                f"{unit} {number}",
            )
    if titles:
        span = f"{unit.title()} {titles[0][0]} is"
        span = f"{unit.title()}s {titles[0][0]} to {titles[-1][0]} are" if titles[1:] else span
        options.note(f"{span} taken for a title and skipped.")
    if not header:
        return Layout(width, None, line if titles else 1, [first, *rest], titles)
    below = line + 1 + (unit == "line") * len(re.findall(r"\r\n?|\n", "".join(first)))
    return Layout(width, [name.strip() for name in first[:width]], below, rest, titles)


def _first_of_table(sample: list[Record], width: int, options: ReadOptions, unit: str) -> int:
    rows, titles = [cells for _, cells in sample], 0
    if not any(map(holds_a_number, rows)):  # with nothing to tell a title by, nothing is skipped
        return 0
    for at, cells in enumerate(rows[:-1]):
        later = rows[at + 1 :]
        unwanted = options.header is False and cells[0][:1] == "#" and not holds_a_number(cells)
        if unwanted or (at == 0 and is_word_vector_count(cells, later[0])):
            continue
        if _is_comment(cells, later):
            if _is_numpy_header(_uncommented(cells), width, later, options):
                return at
        elif not _is_title(cells, width, later[0]):
            return at
        elif (titles := titles + 1) > _MOST_TITLES:
            reason = f"over {_MOST_TITLES} {unit}s of text come before any table."
            raise TableError(f"{reason} {options.cure('skip')}", f"{unit} {sample[at][0]}")
    return len(rows) - 1


def _is_comment(cells: Cells, later: Sequence[Cells]) -> bool:
    """A line that starts with #, unless it is a row whose label does, or a column called so."""
    if not cells[0].startswith("#"):
        return False
    if later and later[0][0].startswith("#") and not holds_a_number(cells):
        return True
    following = next((row for row in later if not row[0].startswith("#")), None)
    if following is None:
        return False
    if len(cells) != len(following) or not holds_a_number(following):
        return True
    return is_number(following[0]) and (cells[0].startswith("# ") or holds_a_number(cells))


def _is_numpy_header(
    names: Cells, width: int, later: Sequence[Cells], options: ReadOptions
) -> bool:
    """The last comment above the rows, if it has a name for each column."""
    named = not holds_a_number(names) if options.header is None else options.header
    last = holds_a_number(later[0]) and not _is_comment(later[0], later[1:])
    return named and last and len(names) == width


def _uncommented(cells: Cells) -> Cells:
    return cells[1:] if cells[0] == "#" else [cells[0].removeprefix("#").lstrip(), *cells[1:]]


def _is_title(cells: Cells, width: int, following: Cells) -> bool:
    """A line of words above the table, alone in its row or of another width than the table's."""
    if not is_text(cells[0]):
        return False
    words_follow = not holds_a_number(following) or _numbered(following)
    if len(_trimmed(cells)) == 1:
        return words_follow or (len(_trimmed(following)) > 1 and is_number(following[0]))
    if len(_trimmed(cells)) < width == len(_trimmed(following)) and not holds_a_number(following):
        return not any(map(is_missing, following))
    return len(cells) != width and not holds_a_number(following)


def _stands_apart(rows: Sequence[Record]) -> bool:
    """Whether the first starts with a word, and is the only one with a blank line below it."""
    gaps = [b - a > 1 + "".join(cells).count("\n") for (a, cells), (b, _) in pairwise(rows)]
    return is_text(rows[0][1][0]) and len(gaps) > 1 and gaps[0] and not any(gaps[1:])


def _numbered(cells: Cells) -> bool:
    """pandas's header for an array, with its index."""
    return len(cells) > 1 and [cell.strip() for cell in cells] == [
        "",
        *map(str, range(len(cells) - 1)),
    ]


def _with_row_names(first: Cells, rest: Sequence[Cells], options: ReadOptions, place: str) -> Cells:
    """R names every column but that of the row names, which are labels or rising numbers."""
    if not all(map(is_text, first)) or options.header is False:
        return first
    labels = [cells[0] for cells in rest]
    rising = all(map(_WHOLE.fullmatch, labels)) and all(
        int(b) == int(a) + 1 for a, b in pairwise(labels)
    )
    if options.header or rising or all(map(is_text, labels)):
        return ["", *first]
    raise TableError(
        "this has one cell fewer than the rows, so it may be a title, or a header over row names. "
        f"{options.cure('header')} {options.cure('skip')}",
        place,
    )


def _is_header(first: Cells, rest: Sequence[Cells], options: ReadOptions, place: str) -> bool:
    """Words above columns of numbers make a header, and numbers do not."""
    given = (*options.columns, *options.keep)
    wanted = {name for item in given for name in (item, *item.split(","))}
    wanted |= {*(options.map_columns or ())}
    if any(cell.strip() in wanted and is_text(cell) for cell in first) or (
        rest and _numbered(first)
    ):
        return True
    if options.map_columns and {*options.map_columns} <= {cell.strip() for cell in first}:
        if not any(map(is_text, first)):
            options.note(
                f"Warning: {place} has all the map's names, so it is taken for the header."
            )
        return True
    numeric = [
        at
        for at in islice(range(len(first)), _COLUMNS_LOOKED_AT)
        if not rest or any(is_number(cells[at]) for cells in rest if at < len(cells))
    ]
    words = [at for at in numeric if is_text(first[at])]
    numbers = [at for at in numeric if is_number(first[at])]
    if words and numbers:
        raise TableError(
            "this line mixes words and numbers, so it may be a header or a row with a mistake. "
            + options.cure("header"),
            f"{place}, column {words[0] + 1}",
            0,
            words[0],
        )
    if rest and numbers and _may_be_names(first, rest, numbers):
        shown = ", ".join(first[at].strip() for at in numbers[:3])
        reason = f"{shown}... may be a row of data or a header. {options.cure('header')}"
        raise TableError(reason, f"{place}, column {numbers[0] + 1}")
    if not numeric:  # no column has a number: a name that is not repeated below is a header's
        return any(map(is_text, first)) and first != rest[0]
    return bool(words)


def _may_be_names(first: Cells, rest: Sequence[Cells], numbers: list[int]) -> bool:
    """Whether the numbers of a first row are positions, years or the like."""
    cells = [first[at].strip() for at in numbers]
    labels = [at for at, cell in enumerate(first[:_COLUMNS_LOOKED_AT]) if is_text(cell)]
    if any(row[at : at + 1] == [first[at]] for at in labels for row in rest):
        return False  # a header's words are not repeated below
    if not all(map(_WHOLE.fullmatch, cells)) or len({*cells}) < len(cells):
        return False
    below = [row[at] for row in rest[:20] for at in numbers if at < len(row)]
    decimals = sum("." in cell or "," in cell for cell in below)
    if cells == list(map(str, range(len(cells)))):
        return len(cells) > 1 or decimals > 0
    enough = 2 if labels else _ENOUGH_DECIMALS
    return len(cells) > 1 and decimals >= max(enough, 0.9 * len(below))


def _mentions_the_columns(cells: Cells, options: ReadOptions) -> bool:
    words = {*re.findall(r"\w+", " ".join(cells))}
    wanted = {*re.findall(r"\w+", " ".join(options.map_columns or ()))}
    return options.header is None and bool(wanted) and wanted <= words


def _trimmed(cells: Cells) -> Cells:
    end = len(cells)
    while end and not cells[end - 1].strip():
        end -= 1
    return cells[:end]
