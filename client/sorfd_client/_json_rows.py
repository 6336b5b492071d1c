"""Write a caller's table as JSON rows, for a server that encodes the columns itself.

Only a list of `inputs` says what the rows must be like, so this suits whatever has such a list.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sorfd_client._errors import InputError, input_error, renumber_row
from sorfd_client._json_values import json_values
from sorfd_client._library.tables.columns import Vectors
from sorfd_client._library.tables.containers import read_rows
from sorfd_client._library.tables.matrix import Place, about_width, as_matrix, as_table
from sorfd_client._library.tables.table import ANY_ROWS, Expected, Matrix, Table

#: So many values at most are Python objects at once, unless a single row has more.
_VALUES_AT_ONCE = 2**17
_ENCODER = json.JSONEncoder(separators=(",", ":"), check_circular=False)


class JsonRows:
    """Rows that are each written as JSON. They are counted, sliced and copied as a matrix is."""

    def __init__(self, texts: list[str]) -> None:
        #: Each row's JSON, which is ASCII, so that a character is a byte.
        self.texts = texts
        self.shape = (len(texts),)

    def __getitem__(self, part: slice) -> "JsonRows":
        return JsonRows(self.texts[part])

    def copy(self) -> Self:
        """The rows never change, and share nothing with their source."""
        return self

    def as_array(self) -> bytes:
        """Return the rows as one JSON array."""
        return f"[{','.join(self.texts)}]".encode()

    def count_that_fit(self, start: int, available_bytes: int) -> int:
        """Return how many rows from `start` on fit in so many bytes of an array."""
        last_byte = self._offsets[start] + available_bytes
        return int(np.searchsorted(self._offsets, last_byte, side="right")) - 1 - start

    @cached_property
    def _offsets(self) -> NDArray[np.int64]:
        """Where each row starts in an array of all the rows, and where the last row ends."""
        return np.cumsum([0, *(len(text) + len(",") for text in self.texts)], dtype=np.int64)


def expected_of(inputs: Sequence[Mapping[str, Any]]) -> Expected:
    """Return what rows must be like, given the `inputs` in a server's description."""
    widths = tuple(column.get("width", 1) for column in inputs)
    names = tuple(column["name"] for column in inputs if column.get("name"))
    kinds = {column.get("name") or str(at): column["kind"] for at, column in enumerate(inputs)}
    return Expected(sum(widths), names or None, widths, kinds)


def as_json_rows(X: Any, expected: Expected) -> JsonRows:
    """Pick the expected columns from X, and write each row as JSON.

    Raises:
        InputError: A column is absent, the rows lack names, or a value cannot be sent.
    """
    return write_rows(_table_of_inputs(read_dense(X, expected), expected), expected)


def read_dense(X: Any, expected: Expected) -> Table | Matrix:
    """Return the inputs that X holds, with their values as they are."""
    if hasattr(type(X), "tocsr"):
        raise InputError("sparse rows cannot be encoded. Use toarray, or fit without encode.")
    given = read_rows(X, expected)
    return as_matrix(given, ANY_ROWS) if isinstance(given, Matrix) else given


def write_rows(table: Table, expected: Expected) -> JsonRows:
    """Write each row as an object, or as an array if the table has no names."""
    names = table.names
    texts: list[str] = []
    for columns in _values_in_blocks(table, expected):
        rows = zip(*columns, strict=True)
        if names:
            texts += (_ENCODER.encode(dict(zip(names, row, strict=True))) for row in rows)
        else:
            texts += map(_ENCODER.encode, rows)
    return JsonRows(texts)


def write_columns(table: Table, expected: Expected) -> bytes:
    """Write a table that has names as an object of columns, which is shorter than its rows."""
    pieces: dict[str, list[str]] = {name: [] for name in table.names or ()}
    for columns in _values_in_blocks(table, expected):
        for column_pieces, values in zip(pieces.values(), columns, strict=True):
            column_pieces.append(_ENCODER.encode(values)[1:-1])
    fields = (f"{_ENCODER.encode(name)}:[{','.join(texts)}]" for name, texts in pieces.items())
    return f"{{{','.join(fields)}}}".encode()


def _table_of_inputs(given: Table | Matrix, expected: Expected) -> Table:
    """Return a table with a column for each input, under the input's own name."""
    count = len(given.rows) if isinstance(given, Matrix) else len(given)
    if not count:
        return Table(expected.columns, [])
    kinds = list((expected.kinds or {}).values())
    is_one_column = given.names is not None and len(given.names) == 1
    if kinds == ["vector"] and not is_one_column:  # Each whole row is the vector.
        return Table(expected.columns, [Vectors(as_matrix(given, expected).rows)])
    if expected.columns and not given.names:
        raise InputError(
            "the columns are taken by name, and the rows have no names. Pass a data frame or dicts."
        )
    columns = as_table(given).columns
    if len(columns) != len(kinds):
        raise input_error(about_width(len(columns), len(kinds)), row=0)
    return Table(expected.columns, columns)


def _values_in_blocks(table: Table, expected: Expected) -> Iterator[list[list[Any]]]:
    """Yield the JSON values of each column, for one block of rows after another."""
    widths = expected.widths or [column.width for column in table.columns]
    block_rows = max(1, _VALUES_AT_ONCE // max(1, sum(widths)))
    for start in range(0, len(table), block_rows):
        is_whole = len(table) <= block_rows
        block = table if is_whole else table.take(slice(start, start + block_rows))
        try:
            columns = _values_of(block, widths, expected)
        except InputError as error:
            raise renumber_row(error, start) from None
        yield columns


def _values_of(table: Table, widths: Sequence[int], expected: Expected) -> list[list[Any]]:
    columns = []
    first_value = 0
    for position, column in enumerate(table.columns):
        name = table.names[position] if table.names else None
        kind = expected.kind_of(position, name)
        columns.append(json_values(column, kind, Place(name, first_value)))
        first_value += widths[position]
    return columns
