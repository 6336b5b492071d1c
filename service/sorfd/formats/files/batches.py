"""What every reader of tables shares: its options, its batches and how it names a place."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from sorfd._errors import InputError
from sorfd.engine.arrays import Rows
from sorfd.features.columns import Names

_COMMAND_CURES = {
    "text": "Correct it, or pick the inputs with --columns and carry labels with --keep.",
    "missing": "Fill it in, or skip such rows with --drop-missing.",
    "header": "Say which with --header or --no-header.",
    "skip": "Say how many lines come before the table with --skip-lines.",
    "decimal": "Give the decimal mark with --decimal.",
    "delimiter": "Give the delimiter with --delimiter.",
    "quotes": "Close each quote and double those inside text, or give --no-quotes or --quotes.",
    "encoding": "Name the right one, such as cp1251 or gbk, with --encoding.",
    "format": "Name its format with --format, or save it as CSV.",
}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """None means that the reader finds out."""

    #: The inputs and the kept columns as a user has given them, by name or position.
    columns: Sequence[str] = ()
    keep: Sequence[str] = ()
    #: Of the map that the rows are for.
    d: int | None = None
    map_columns: Names | None = None
    format_is_stated: bool = False
    #: The sheet, array or file to read from a workbook or an archive.
    member: str | None = None
    skip_lines: int = 0
    quotes: bool | None = None
    header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    first_index: int | None = None
    longest_line: int = 2**26
    #: Let a missing value through as NaN.
    drop_missing: bool = False
    #: Give kept values as the file spells them, for an output that is text too.
    kept_as_text: bool = False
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
    #: Of the inputs. A column of vectors has one.
    names: Names | None = None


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


def as_list(column: Any) -> list[Any]:
    """A kept column, which may be a list or an array of numpy or Arrow, as Python values."""
    return column if isinstance(column, list) else list(column.tolist())


def rows_per_batch(width: int) -> int:
    return max(1, min(8192, 2**18 // max(1, width)))
