"""Forms of a column of Python values in which its rows need not be looked at one by one."""

from typing import Any

import numpy as np

from sorfd.inputs.tables.cells import is_missing
from sorfd.inputs.tables.columns import EXACT_LIMIT, Column, Numbers, Values

#: Equal values of these types mean the same. True equals 1, but is another level.
_PLAIN_TYPES = {str, int, float, type(None)}
_BOOLEAN_TYPES = {bool, type(None)}


def coded(column: Column) -> Values:
    """Return the column with codes, or else with an item for each row if equality would mislead.

    New items are in the order in which they first occur.
    """
    # A slice that has come with the dictionary of a whole column is quicker to code anew.
    if isinstance(column, Values) and column.codes is not None and len(column.items) <= len(column):
        return column
    cells = column.cells()
    types = set(map(type, cells))
    if any(each.__name__ == "NAType" for each in types):  # It cannot be compared.
        cells = [cell if type(cell) is str or not is_missing(cell) else None for cell in cells]
        types = set(map(type, cells))
    if not (types <= _PLAIN_TYPES or types <= _BOOLEAN_TYPES):
        return Values(cells)
    positions = {cell: at for at, cell in enumerate(dict.fromkeys(cells))}
    if {int, float} <= types and any(map(_is_huge, positions)):
        return Values(cells)
    codes = np.fromiter(map(positions.__getitem__, cells), np.intp, len(cells))
    return Values(list(positions), codes)


def as_numbers(column: Values) -> Numbers | None:
    """Return the column as an array, if it has only numbers and holes that float64 keeps exact."""
    if not set(map(type, column.items)) <= _PLAIN_TYPES - {str}:
        return None
    try:
        values = np.array(column.items, np.float64)
    except OverflowError:
        return None
    return None if (abs(values) >= EXACT_LIMIT).any() else Numbers(column.spread(values))


def _is_huge(cell: Any) -> bool:
    """From this size on, an integer and the float that equals it are different levels."""
    return isinstance(cell, int | float) and abs(cell) >= 1e22
