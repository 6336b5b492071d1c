"""Values that are answered although training had none like them, and how they are reported."""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

from sorfd._errors import quoted
from sorfd._warnings import warn_about_data

_MOST_WARNINGS = 8


class Surprise(NamedTuple):
    #: The column's name, or its position if it has none.
    column: str
    #: `unseen` for a new level, and `missing` for a hole where training had none.
    what: Literal["unseen", "missing"]
    rows: int
    #: The first such level.
    example: str = ""

    def describe(self, rows: str = "a row has") -> str:
        if self.what == "missing":
            return (
                f"In column {quoted(self.column)}, {rows} a missing value, where training had "
                "none. Check the source, or fit again with such rows."
            )
        return (
            f"In column {quoted(self.column)}, {rows} a level that training lacked, such as "
            f"{quoted(self.example)}. Check its spelling, or fit again with such rows."
        )


def warn_of(surprises: Sequence[Surprise]) -> None:
    """Issue or collect a warning for each surprise, up to a few."""
    for surprise in surprises[:_MOST_WARNINGS]:
        warn_about_data(surprise.describe())
    if len(surprises) > _MOST_WARNINGS:
        warn_about_data("More columns have unseen levels or new missing values.")


class Tally:
    """Adds up the surprises of many batches."""

    def __init__(self) -> None:
        self._by_column: dict[tuple[str, str], Surprise] = {}

    def add(self, surprises: Iterable[Surprise]) -> None:
        for surprise in surprises:
            key = surprise.column, surprise.what
            earlier = self._by_column.get(key, surprise._replace(rows=0))
            self._by_column[key] = earlier._replace(rows=earlier.rows + surprise.rows)

    def warnings(self) -> list[str]:
        return [
            each.describe(f"{each.rows:,} rows have") if each.rows > 1 else each.describe()
            for each in self._by_column.values()
        ]
