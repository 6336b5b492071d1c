"""The column to be predicted: what it holds, which task that makes, and its values as numbers."""

import math
from collections import Counter
from collections.abc import Callable
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from sorfd._errors import InputError, quoted
from sorfd.engine.arrays import Array
from sorfd.inputs.distinct import coded
from sorfd.inputs.kinds.base import Unreadable, read_each
from sorfd.inputs.kinds.number import has_name_of_id
from sorfd.inputs.levels import level_of
from sorfd.inputs.limits import LONGEST_LEVEL
from sorfd.inputs.profile import Range
from sorfd.inputs.tables.cells import BOOLEAN_WORDS, MISSING_WORDS, is_real, number_of
from sorfd.inputs.tables.columns import Column, Numbers, Times, Unusable, Values
from sorfd.inputs.tables.matrix import Place
from sorfd.models.parts import MOST_CLASSES, Label

FEWEST_ROWS = 10
#: Whole numbers are classes if they have at most so many values, with so many rows each on average.
_MOST_WHOLE_CLASSES = 32
_MOST_WITH_A_TAIL = 10
_ROWS_FOR_A_CLASS = 3
#: Among fewer rows, different values are no sign of an id.
_FEWEST_FOR_AN_ID = 20
_LARGEST = 1e150

_MISSING = "the target is missing. Drop such rows, as --drop-missing does, or fill it in."
_TIMES = "the target holds times. Predict a number, such as the days until then."


class Target(NamedTuple):
    """What a model is to predict."""

    name: str | None
    #: The labels as they were given, sorted. There are none for regression.
    classes: tuple[Label, ...]
    #: The position among `classes` of each level.
    positions: dict[str, int]
    #: The share of all the rows that each class has.
    shares: Array
    warnings: list[str]

    def values(self, column: Column) -> Array:
        """Return each row's number, or the position of its class."""
        if isinstance(column, Numbers) and not self.classes:
            return column.values.astype(np.float64)
        read = self._position_of if self.classes else _finite_number
        values = read_each(_by_distinct(column), read, Place(self.name))
        return values.astype(np.intp) if self.classes else values

    def matrix(self, values: Array) -> Array:
        """Return what the scores are fitted to. Two classes need only one column."""
        if len(self.classes) <= 2:
            return values.astype(np.float64)[:, None]
        return np.asarray(values[:, None] == np.arange(len(self.classes)), np.float64)

    def _position_of(self, value: Any) -> float:
        position = self.positions.get(level_of(value) or "")
        if position is None:
            raise Unreadable("the label was not there in the first pass. Train on a steady copy.")
        return position


class TargetTally:
    """Counts a target's values in bounded memory, and refuses any that no model can learn."""

    def __init__(self, name: str | None, is_from_text: bool = False) -> None:
        """`is_from_text` says that the labels' types are not known, as in a CSV file."""
        self.name = name
        self.rows = 0
        self._is_from_text = is_from_text
        #: Both are by level. They stop growing once there are too many to be classes.
        self._counts: Counter[str] = Counter()
        self._labels: dict[str, Label] = {}
        self._range = Range()
        self._is_whole = True
        self._first_text: str | None = None
        self._first_hole_word: str | None = None
        #: Two texts that are one level, as `1.1` and `1.10` are.
        self._twins: list[str] = []

    def add(self, column: Column) -> None:
        """Raises InputError, with the row within this batch, at a missing or infinite value."""
        if isinstance(column, Times):
            raise InputError(_TIMES)
        if isinstance(column, Unusable) or column.width != 1:
            raise InputError("the target must hold a number or a label in each row. Convert it.")
        if isinstance(column, Numbers) and column.values.dtype.kind == "f":
            self._add_floats(column.values)
        else:
            self._add_values(_by_distinct(column))
        self.rows += len(column)

    def merge(self, other: "TargetTally") -> None:
        """Take the rows of a tally whose rows follow this one's."""
        self.rows += other.rows
        for level, count in other._counts.items():
            self._count(level, other._labels[level], count)
        self._range.widen(other._range.low, other._range.high)
        self._is_whole &= other._is_whole
        self._twins = self._twins or other._twins
        self._first_text = self._first_text or other._first_text
        self._first_hole_word = self._first_hole_word or other._first_hole_word

    def target(self, task: str | None) -> Target:
        """Settle the task. Raises InputError if the values do not suit it."""
        self._check_enough()
        if self._first_hole_word and not self._first_text:
            raise InputError(f"in some rows, written {quoted(self._first_hole_word)}, {_MISSING}")
        if task is None:
            self._check_no_id()
        has_classes = task == "classification" if task else self._looks_like_classes()
        if has_classes:
            return self._classes()
        if self._first_text:
            raise self._error(
                f"holds {quoted(self._first_text)}, which is no number. Correct that, or give the "
                "task classification."
            )
        if self._range.high - self._range.low < 1 / _LARGEST**0.5:
            raise self._error("varies too little for its squares to be summed. Rescale it.")
        return Target(self.name, (), {}, np.empty(0), [])

    def _add_floats(self, values: Array) -> None:
        is_sound = abs(values.astype(np.float64)) <= _LARGEST
        if not is_sound.all():
            row = int(is_sound.argmin())
            raise InputError(_about_number(float(values[row])), row)
        distinct, counts = np.unique(values, return_counts=True)
        self._range.widen(float(distinct[0]), float(distinct[-1]))
        self._is_whole &= not (distinct % 1).any()
        for at in range(min(len(distinct), MOST_CLASSES + 1)):
            self._count(level_of(distinct[at]) or "", distinct[at].item(), int(counts[at]))

    def _add_values(self, column: Values) -> None:
        codes = np.arange(len(column)) if column.codes is None else column.codes
        counts = np.bincount(codes, minlength=len(column.items))
        for at in np.flatnonzero(counts).tolist():
            try:
                self._add_value(column.items[at], int(counts[at]))
            except Unreadable as fault:
                raise InputError(str(fault), int((codes == at).argmax())) from None

    def _add_value(self, value: Any, count: int) -> None:
        level = level_of(value)
        if level == "":
            raise Unreadable(_MISSING)
        if isinstance(value, date | np.datetime64):
            raise Unreadable(_TIMES)
        if level is None or not (isinstance(value, str) or is_real(value)):
            raise Unreadable(f"the target is a {type(value).__name__}. Give a number or text.")
        if len(level) > LONGEST_LEVEL:
            raise Unreadable(f"the label has over {LONGEST_LEVEL:,} characters. Shorten it.")
        number = number_of(value)
        if level.lower() in MISSING_WORDS:
            self._first_hole_word = self._first_hole_word or level
        elif number is None:
            self._first_text = self._first_text or level
        else:
            self._range.widen(_finite_number(value), number)
            self._is_whole &= number.is_integer()
        self._count(level, _plain(value), count)

    def _count(self, level: str, label: Label, count: int) -> None:
        if level in self._labels or len(self._labels) <= MOST_CLASSES:
            self._counts[level] += count
            # Of `a` and `a `, the shorter is kept, whichever came first.
            known = self._labels.get(level, label)
            if isinstance(known, str) and isinstance(label, str) and known.strip() != label.strip():
                self._twins = self._twins or sorted([known, label])
            self._labels[level] = min(known, label, key=lambda each: (len(str(each)), repr(each)))

    def _check_enough(self) -> None:
        if self.rows < FEWEST_ROWS:
            found = "1 row, that is 1 sample" if self.rows == 1 else f"{self.rows} rows"
            raise InputError(f"found only {found}. Give at least {FEWEST_ROWS} to learn from.")
        if len(self._labels) == 1:
            raise self._error(
                f"is constant: it has only the one class or value {quoted(min(self._labels))}, so "
                "there is nothing to learn. Give rows that differ in it."
            )

    def _check_no_id(self) -> None:
        singles = sum(count == 1 for count in self._counts.values())
        if self.rows < _FEWEST_FOR_AN_ID or singles <= len(self._counts) / 2:
            return
        if self._first_text:
            looks_like_id = singles > min(self.rows, MOST_CLASSES) / 2
        else:
            counts_rows = self._range.high - self._range.low + 1 == self.rows
            is_distinct = singles >= 0.95 * len(self._counts)
            has_sign = counts_rows or has_name_of_id(self.name)
            looks_like_id = self._is_whole and is_distinct and has_sign
        if looks_like_id and not self._is_mostly_numbers():
            raise self._error(
                "has a value of its own in most rows, so it looks like an id. Name another column. "
                "If it is what you mean to predict, state the task."
            )

    def _is_mostly_numbers(self) -> bool:
        """Whether these are amounts with some stray text, and no labels."""
        numbers = sum(number_of(level) is not None for level in self._labels)
        has_many = numbers > max(_MOST_WHOLE_CLASSES, 0.9 * len(self._labels))
        return bool(self._first_text) and has_many

    def _looks_like_classes(self) -> bool:
        if self._first_text:
            return not self._is_mostly_numbers()
        # Counts, unlike the codes of classes, end in a tail of rare values.
        has_tail = min(self._counts.values()) < _ROWS_FOR_A_CLASS
        most = _MOST_WITH_A_TAIL if has_tail else _MOST_WHOLE_CLASSES
        most = min(most, self.rows // _ROWS_FOR_A_CLASS)
        return self._is_whole and len(self._labels) <= most

    def _classes(self) -> Target:
        if len(self._labels) > MOST_CLASSES:
            raise self._error(
                f"has over {MOST_CLASSES:,} classes. Merge the rare ones, or if it is an amount, "
                "give the task regression."
            )
        labels = _retyped(self._labels) if self._is_from_text else self._labels
        levels = sorted(labels, key=lambda level: (isinstance(labels[level], str), labels[level]))
        shares = np.array([self._counts[level] for level in levels]) / self.rows
        warnings = []
        if self._first_hole_word and self._first_hole_word.lower() != "none":
            warnings.append(
                f"The label {quoted(self._first_hole_word)} counts as a class. If it stands for a "
                "missing value, drop those rows."
            )
        if self._twins:
            warnings.append(
                f"The labels {' and '.join(map(quoted, self._twins))} count as one class. If they "
                "are two, give them letters that differ."
            )
        positions = {level: at for at, level in enumerate(levels)}
        return Target(
            self.name, tuple(map(labels.__getitem__, levels)), positions, shares, warnings
        )

    def _error(self, reason: str) -> InputError:
        name = "" if self.name is None else f" {quoted(self.name)}"
        return InputError(f"the target{name} {reason}")


def _by_distinct(column: Column) -> Values:
    """Return a column that has each number or text once, so that each is looked at once."""
    if isinstance(column, Numbers):
        distinct, codes = np.unique(column.values, return_inverse=True)
        return Values(distinct.tolist(), codes)
    return coded(column)


def _finite_number(value: Any) -> float:
    number = number_of(value)
    if number is None or not abs(number) <= _LARGEST:
        raise Unreadable(_about_number(math.nan if number is None else number))
    return number


def _about_number(number: float) -> str:
    if math.isnan(number):
        return _MISSING
    return f"the target is infinite, or beyond {_LARGEST:g}. Drop such rows, or correct it."


def _plain(value: Any) -> Label:
    """Return the label as one of the four types that JSON keeps apart."""
    if isinstance(value, str):
        return str.__str__(value)[:]
    if isinstance(value, np.generic):
        return value.item()  # type: ignore[no-any-return]
    return value if type(value) in (bool, int) else float(value)


def _retyped(labels: dict[str, Label]) -> dict[str, Label]:
    """Give text the type that pandas would, if every label is still written as it was."""
    readers: list[Callable[[str], Label]] = [int, float, _boolean]
    for read in readers:
        try:
            typed = {level: read(str(label)) for level, label in labels.items()}
        except (ValueError, KeyError):
            continue
        if all(str(typed[level]).lower() == str(labels[level]).lower() for level in labels):
            return typed
    return labels


def _boolean(text: str) -> bool:
    return bool(BOOLEAN_WORDS[text.lower()])
