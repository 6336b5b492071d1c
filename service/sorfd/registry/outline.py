"""What a model's callers depend on, and the rule for whether another version would break them."""

import json
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Self

from sorfd._errors import quoted
from sorfd.inputs.kinds.base import Kind
from sorfd.models.parts import Label, Parts
from sorfd.models.report import Task


@dataclass(frozen=True, slots=True)
class Column:
    """One column that a model takes, with all that decides which values it refuses."""

    #: None if the training rows had no names.
    name: str | None
    kind: str
    #: Only a vector has a width.
    width: int | None = None
    #: Only a time has these two.
    zone: bool | None = None
    spelling: str | None = None

    @classmethod
    def of(cls, kind: Kind) -> Self:
        particulars = (getattr(kind, field, None) for field in ("width", "zone", "spelling"))
        return cls(kind.name, kind.kind, *particulars)

    def to_document(self) -> dict[str, Any]:
        """Return the column as a model's description shows it."""
        return _without_nulls({"name": self.name, "kind": self.kind, "width": self.width})

    def takes_values_of(self, other: "Column") -> bool:
        """Return whether this column takes every value that the other column takes."""
        if self.kind == "category" and other.kind != "vector":  # Any single value is a level.
            return True
        has_same_form = (self.kind, self.width, self.zone) == (other.kind, other.width, other.zone)
        return has_same_form and other.spelling in (None, self.spelling)

    def in_words(self) -> str:
        words = f"a {self.kind}"
        if self.width is not None:
            words += f" of {self.width:,} values"
        if self.zone is not None:
            words += " with a zone" if self.zone else " without a zone"
        if self.spelling:
            words += f" written {self.spelling}"
        return words


@dataclass(frozen=True)
class Outline:
    """A model's task, classes and columns. Most versions of a model share one outline."""

    #: The three as JSON. It is ASCII, so that it fits a database in any encoding.
    text: str

    @classmethod
    def of(cls, parts: Parts) -> Self:
        columns = [_without_nulls(asdict(Column.of(kind))) for kind in parts.spec.inputs or ()]
        document = {"task": parts.report.task, "classes": parts.classes, "columns": columns}
        return cls(json.dumps(document, separators=(",", ":")))

    @property
    def task(self) -> Task:
        return self._parsed[0]

    @property
    def classes(self) -> tuple[Label, ...]:
        return self._parsed[1]

    @property
    def columns(self) -> tuple[Column, ...]:
        return self._parsed[2]

    def why_it_breaks(self, live: "Outline") -> str | None:
        """Say what would fail if this took the place of `live`, or return None if nothing would."""
        if self.task != live.task:
            return f"it is a {self.task}, and the live version is a {live.task}"
        has_names = self.columns[0].name is not None
        if has_names != (live.columns[0].name is not None):
            way = "by name" if has_names else "by position"
            return f"it takes its columns {way}, and the live version does not"
        if not has_names and len(self.columns) != len(live.columns):
            return (
                f"it takes {len(self.columns):,} columns by position, and the live version takes "
                f"{len(live.columns):,}"
            )
        live_columns = live._columns_by_key()
        for key, column in self._columns_by_key().items():
            current = live_columns.get(key)
            if current is None:
                return f"it needs the column {quoted(key)}, which the live version does not take"
            if not column.takes_values_of(current):
                return (
                    f"it takes the column {quoted(key)} as {column.in_words()}, and the live "
                    f"version takes {current.in_words()}"
                )
        return None

    def _columns_by_key(self) -> dict[str | int, Column]:
        """Return each column by its name, or by its position if it has no name."""
        return {column.name or position: column for position, column in enumerate(self.columns)}

    @cached_property
    def _parsed(self) -> tuple[Task, tuple[Label, ...], tuple[Column, ...]]:
        document = json.loads(self.text)  # orjson would read a huge whole label as a float.
        columns = tuple(Column(**{"name": None} | fields) for fields in document["columns"])
        return document["task"], tuple(document["classes"]), columns


def _without_nulls(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}
