"""The two forms that rows have on their way to a map, and what a map expects of them."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from .columns import Array, Column, Values
from .names import Names


class Expected(NamedTuple):
    """What a map takes. A field is None if the map does not say, or if there is no map yet."""

    #: How many values a row has.
    d: int | None = None
    #: The names of the inputs.
    columns: Names | None = None
    #: How many values each of those columns has in a row.
    widths: tuple[int, ...] | None = None
    #: If the columns are to be encoded, the kinds that are known, by name or else by position.
    kinds: Mapping[str, str] | None = None

    @property
    def encodes(self) -> bool:
        return self.kinds is not None

    @property
    def wants_names(self) -> bool:
        """Whether names count even where the values also have an order, as in a named tuple."""
        return bool(self.columns) or (self.encodes and self.d is None)

    def kind_of(self, position: int, name: str | None) -> str | None:
        """Return the kind of the input at a position, which a table calls `name`."""
        kinds = self.kinds or {}
        if self.columns:
            return kinds.get(self.columns[position]) if position < len(self.columns) else None
        counts_by_position = name is None or self.d is not None
        return kinds.get(str(position) if counts_by_position else name or "")


#: For rows that no map has been chosen for.
ANY_ROWS = Expected()


class Table:
    """The columns that have been picked as a map's inputs, in the map's order.

    `names` is None if the source has none.
    """

    def __init__(self, names: Names | None, columns: Sequence[Column]) -> None:
        self.names = names
        self.columns = columns

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def take(self, rows: slice | Array) -> "Table":
        """Return the rows in a slice, or those at an array of positions."""
        return Table(self.names, [column.take(rows) for column in self.columns])


class Records(Table):
    """A table that has come row by row. It is cut into columns only if they are asked for."""

    def __init__(self, names: Names | None, rows: Sequence[Sequence[Any]]) -> None:
        self.names = names
        self.rows = rows

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def columns(self) -> Sequence[Column]:  # type: ignore[override]
        if not self.rows:
            return [Values(()) for _ in self.names or ()]
        return [Values(cells) for cells in zip(*self.rows, strict=True)]


class Matrix(NamedTuple):
    """Rows of numbers. A source that holds only numbers gives this at once, and no `Table`."""

    #: A numpy array or a SciPy CSR array.
    rows: Any
    #: The names of the columns that it was made from, if the source has any.
    names: Names | None = None
    #: How many values each of those columns has in a row. None means one each.
    widths: tuple[int, ...] | None = None
