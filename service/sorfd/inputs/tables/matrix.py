"""The one place where typed columns become a matrix of numbers. A missing value becomes NaN."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ..._errors import input_error, quoted
from .cells import is_missing, is_vector, number_of
from .columns import Array, Column, Numbers, Unusable, Values, Vectors
from .conversion import list_or_real_array
from .table import Expected, Matrix, Records, Table

TEXT_CURE = "Correct it, leave its column out, or fit the map with encode."
NOT_FINITE = "the value is NaN or infinite, or missing. Fill in or drop such values first."
NOT_A_NUMBER = "the value is not a number. Correct it, or fit the map with encode."

#: numpy turns values of these types into the right float64 by itself.
_PLAIN_TYPES = {float, int, bool, type(None), np.float64, np.float32, np.int64, np.bool_}
#: Unless missing vectors are expected, they may add as many values as there are, and so many a row.
_PADDING_A_ROW = 8


class Place(NamedTuple):
    """Which column an error is about."""

    name: str | None = None
    #: The position in a row of the column's first value.
    first: int = 0
    #: What to do about a value that is no number.
    text_cure: str = TEXT_CURE

    def error(self, reason: str, row: int | None = None, offset: int | None = 0) -> Exception:
        """Make the error about the value at `offset` within this column's cell in a row."""
        where = "" if self.name is None else f"in {quoted(self.name)}, "
        column = None if row is None or offset is None else self.first + offset
        return input_error(where + reason, row, column)


def as_matrix(given: Table | Matrix, expected: Expected) -> Matrix:
    """Return the rows as a matrix of the shape that a map expects. One flat vector is one row."""
    matrix = side_by_side(given) if isinstance(given, Table) else given
    rows = matrix.rows
    d = expected.d
    if rows.ndim == 1:
        rows = rows.reshape((1, -1) if rows.size else (0, d or 0))
        matrix = Matrix(rows, matrix.names, matrix.widths)
    if rows.ndim != 2:
        raise input_error(f"the input has {rows.ndim} dimensions. Reshape it to (rows, columns).")
    if d is not None and rows.shape[1] != d:
        if matrix.names and not len(rows):  # An empty column does not show how wide it is.
            return Matrix(np.empty((0, d)), matrix.names, expected.widths)
        raise input_error(about_width(rows.shape[1], d), 0 if rows.shape[0] else None)
    if matrix.widths and expected.widths and len(rows):
        _check_widths(matrix, expected.widths)
    return matrix


def as_table(given: Table | Matrix) -> Table:
    """Cut a dense matrix into its columns again. A table stays as it is."""
    if isinstance(given, Table):
        return given
    rows = as_matrix(given, Expected()).rows
    if not given.widths:
        return Table(given.names, [Numbers(values) for values in rows.T])
    blocks = np.split(rows, np.cumsum(given.widths[:-1], dtype=int), axis=1)
    return Table(given.names, [Vectors(block) for block in blocks])


def side_by_side(table: Table, text_cure: str = TEXT_CURE, expects_holes: bool = False) -> Matrix:
    """Join a table's columns. Each is read, or refused, as by `numbers_in`."""
    if isinstance(table, Records) and table.rows:
        rows = _plain_floats(table.rows, chain.from_iterable(table.rows))
        if rows is not None:
            return Matrix(rows, table.names)
    blocks = []
    first = 0
    for position, column in enumerate(table.columns):
        name = table.names[position] if table.names else None
        blocks.append(numbers_in(column, Place(name, first, text_cure), expects_holes))
        first += blocks[-1].shape[1]
    if not blocks:
        return Matrix(np.empty((0, 0)), table.names)
    widths = tuple(block.shape[1] for block in blocks)
    rows = blocks[0] if len(blocks) == 1 else np.hstack(blocks)
    return Matrix(rows, table.names, None if set(widths) == {1} else widths)


def numbers_in(column: Column, place: Place, expects_holes: bool = False) -> Array:
    """Return a column of numbers or of vectors as a matrix, or raise InputError at its place.

    A missing vector becomes a whole row of NaN, so a small column could fill a huge matrix. Such a
    column is refused, unless the caller `expects_holes` and so has a use for that matrix.
    """
    if isinstance(column, Numbers):
        return column.values[:, None]
    if isinstance(column, Vectors):
        return column.values
    if not isinstance(column, Values):
        type_name = column.type_name if isinstance(column, Unusable) else "datetimes"
        raise place.error(f"the values are {type_name}, not numbers. {place.text_cure}")
    first_present: Any = next((item for item in column.items if not is_missing(item)), None)
    if is_vector(first_present):
        return _stacked_vectors(column.cells(), len(first_present), place, expects_holes)
    numbers, is_other = _floats(column.items)
    if is_other is not None:
        _refuse_others(column.spread(is_other)[:, None], range(len(column)), place)
    return column.spread(numbers)[:, None]


def about_width(found: int, expected: int) -> str:
    verb = "was" if expected == 1 else "were"
    cure = f"Give every row {_values(expected)}."
    return f"found {_values(found)} where {expected} {verb} expected. {cure}"


def _values(count: int) -> str:
    return "1 value" if count == 1 else f"{count} values"


def _check_widths(matrix: Matrix, widths: Sequence[int]) -> None:
    if not matrix.names or not matrix.widths or len(matrix.widths) != len(widths):
        return
    for name, found, expected in zip(matrix.names, matrix.widths, widths, strict=True):
        if found != expected:
            raise Place(name).error(about_width(found, expected), row=0, offset=None)


def _plain_floats(values: Sequence[Any], cells: Any) -> Array | None:
    """Convert `values` the quick way, or return None unless all of their `cells` are numbers."""
    if set(map(type, cells)) <= _PLAIN_TYPES:
        with suppress(OverflowError):
            return np.array(values, np.float64)
    return None


def _floats(items: Sequence[Any]) -> tuple[Array, Array | None]:
    """Return the items as float64, and a mask of those that are no numbers if there are any."""
    plain = _plain_floats(items, items)
    if plain is not None:
        return plain, None
    numbers = list(map(number_of, items))
    is_other = np.array([number is None for number in numbers])
    return np.array(numbers, np.float64), is_other if is_other.any() else None


def _refuse_others(is_other: Array, rows: Sequence[int], place: Place) -> None:
    """`rows` has the row of the table that each row of the mask stands for."""
    if is_other.any():
        at, offset = np.argwhere(is_other)[0].tolist()
        raise place.error(f"the value is not a number. {place.text_cure}", rows[at], offset)


def _stacked_vectors(cells: Sequence[Any], width: int, place: Place, expects_holes: bool) -> Array:
    present = []
    for row, cell in enumerate(cells):
        if is_missing(cell):
            continue
        if not is_vector(cell):
            raise place.error("the value is not a vector, as others are. Correct it.", row, None)
        if len(cell) != width:
            raise place.error(about_width(len(cell), width), row, None)
        present.append(row)
    vectors = [list_or_real_array(cells[row]) for row in present]
    if all(isinstance(vector, np.ndarray) for vector in vectors):
        block = np.array(vectors)
    else:
        numbers, is_other = _floats(list(chain.from_iterable(vectors)))
        if is_other is not None:
            _refuse_others(is_other.reshape(-1, width), present, place)
        block = numbers.reshape(len(present), width)
    padding = (len(cells) - len(present)) * width
    if not expects_holes and padding > block.size + _PADDING_A_ROW * len(cells):
        reason = (
            f"the value is missing, where other rows have a vector of {width} values. "
            "Fill in or drop such rows, or fit the map on such vectors with encode."
        )
        raise place.error(reason, list(map(is_missing, cells)).index(True), None)
    return with_missing_rows(block, present, len(cells))


def with_missing_rows(block: Array, present: Any, length: int) -> Array:
    """Return a matrix of `length` rows that has the block's at `present`, and NaN elsewhere."""
    if len(block) == length:
        return block
    whole = np.full((length, block.shape[1]), np.nan)
    whole[present] = block
    return whole
