"""What every reader of tables shares: its options, its batches and how it names a place."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any

from sorfd._errors import InputError, SpecError, quoted
from sorfd.features.arrays import Rows

_COMMAND_CURES = {
    "text": "Correct it, or pick the inputs with --columns and carry labels with --keep.",
    "missing": "Fill it in, or skip such rows with --drop-missing.",
    "header": "Say which with --header or --no-header.",
    "decimal": "Give the decimal mark with --decimal.",
    "delimiter": "Give the delimiter with --delimiter.",
    "encoding": "Name the right one, such as cp1251 or gbk, with --encoding.",
    "format": "Name its format with --format, or save it as CSV.",
}

#: pandas, R and Parquet's writers call a frame's index one of these.
INDEX_NAMES = ("", "Unnamed: 0", "__index_level_0__", "__null_dask_index__")
_POSITIONS = re.compile(r"([0-9]{1,9})(?:-([0-9]{0,9}))?")


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """None means that the reader finds out."""

    columns: Sequence[str] = ()
    keep: Sequence[str] = ()
    d: int | None = None
    header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    first_index: int | None = None
    longest_line: int = 2**26
    #: Let a missing value through as NaN.
    drop_missing: bool = False
    #: Told about whatever the reader skips or assumes.
    note: Callable[[str], None] = lambda _: None
    #: How this user changes each option.
    cures: Mapping[str, str] = field(default_factory=lambda: _COMMAND_CURES)

    def cure(self, fault: str) -> str:
        return self.cures[fault]


@dataclass
class Batch:
    rows: Rows
    #: Columns carried through untouched, by name.
    kept: dict[str, Any]
    #: The number of each row's line, or row, in the file. They count from 1.
    lines: Sequence[int]
    unit: str = "line"
    #: What the file calls each column of `rows`, where it says.
    labels: Sequence[str] = ()


class TableError(InputError):
    """A fault whose place is given as the file's owner sees it."""

    def __init__(
        self, reason: str, place: str, row: int | None = None, column: int | None = None
    ) -> None:
        super().__init__(reason, row, column)
        self.place = place

    def __str__(self) -> str:
        return f"{self.place}: {self.reason}"


@contextmanager
def located(lines: Sequence[int], unit: str = "line", labels: Sequence[str] = ()) -> Iterator[None]:
    """Make errors about a batch's rows name places in the file."""
    try:
        yield
    except InputError as error:
        if error.row is None or isinstance(error, TableError):
            raise
        place = f"{unit} {lines[error.row]}"
        if error.column is not None:
            place += f", column {labels[error.column] if labels else error.column + 1}"
        raise TableError(error.reason, place) from None


def label(names: Sequence[str] | None, at: int) -> str:
    return f"{at + 1} ({quoted(names[at])})" if names else str(at + 1)


def as_list(column: Any) -> list[Any]:
    """A kept column, which may be a list or an array of numpy or Arrow, as Python values."""
    return column if isinstance(column, list) else list(column.tolist())


def rows_per_batch(width: int) -> int:
    return max(1, min(8192, 2**18 // max(1, width)))


def select(
    names: Sequence[str] | None, width: int, options: ReadOptions
) -> tuple[list[int], dict[str, int]]:
    """The positions of the inputs, and of the kept columns by name."""
    kept = _positions(options.keep, names, width)
    inputs = _positions(options.columns, names, width)
    if not options.columns:
        indexes = {at for at in (0, width - 1) if names and names[at] in INDEX_NAMES} - {*kept}
        for at in indexes:
            options.note(f"Column {label(names, at)} is taken for a row index and left out.")
        inputs = sorted({*range(width)} - indexes - {*kept})
    if not inputs:
        raise InputError("no column is left as an input. Give at least one column of numbers.")
    return inputs, {(names[at] if names else "") or f"column{at + 1}": at for at in kept}


def _positions(wanted: Sequence[str], names: Sequence[str] | None, width: int) -> list[int]:
    """Each item is a name, or a list of names, positions from 1 and ranges such as 3-6 or 3-."""
    known, found = list(names or ()), []
    for token in (
        t.strip() for item in wanted for t in ([item] if item in known else item.split(","))
    ):
        named = [at for at, name in enumerate(known) if name == token]
        named = named or [at for at, name in enumerate(known) if name.lower() == token.lower()]
        if len(named) > 1:
            raise SpecError(f"several columns are called {quoted(token)}. Give its position.")
        if named:
            found += named
        elif span := _POSITIONS.fullmatch(token):
            first = int(span[1])
            last = first if span[2] is None else int(span[2] or width)
            if not 1 <= first <= last <= width:
                raise SpecError(f"there is no column {token}. Give positions from 1 to {width}.")
            found += range(first - 1, last)
        elif known:
            shown = ", ".join(map(quoted, get_close_matches(token, known) or known[:12]))
            raise SpecError(f"there is no column {quoted(token)}. Try {shown}.")
        else:
            raise SpecError(f"no header names a column {quoted(token)}. Give positions, as in 2-5.")
    return found
