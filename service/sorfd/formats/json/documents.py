"""JSON documents. Their arrays of numbers never become Python objects."""

import re
import secrets
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from itertools import repeat
from operator import contains, itemgetter
from typing import Any, NamedTuple

import numpy as np
import orjson

from sorfd._errors import InputError, SpecError, quoted
from sorfd.engine.arrays import Array
from sorfd.formats.base import (
    Format,
    MalformedError,
    Piece,
    check_takes_no_names,
    is_one_vector,
    printable_parts,
)
from sorfd.formats.digits import printed
from sorfd.formats.json.arrays import read_array
from sorfd.formats.json.objects import (
    OBJECT_COST,
    Items,
    has_lost_nothing,
    longest_object,
    read_list,
    read_object,
)
from sorfd.formats.json.sparse import sparse_rows
from sorfd.formats.text import as_utf8
from sorfd.inputs.tables.records import table_of_lists, table_of_mapping, table_of_records
from sorfd.inputs.tables.table import ANY_ROWS, Expected, Matrix, Records, Table

#: The two names of the field that holds a request's rows.
ROWS = ("vectors", "rows")
#: The fields that hold rows.
_ROW_FIELDS = (*ROWS, "x", "y")
_LARGE_FIELD = re.compile(rb'"(vectors|rows|x|y|data|indices|indptr|sigma|gamma)"\s*:\s*(?=[\[{])')
_OBJECT_FIELD = re.compile(rb'"(?:vectors|rows|x|y)"\s*:\s*\{')
_SPARSE = re.compile(rb'\{\s*"(?:indptr|indices|data|shape)"')
_NOT_FINITE_FIELD = re.compile(rb'"(\w{1,40})"\s*:\s*-?(?:NaN|Infinity)')
_EMPTY = re.compile(rb"\[\s*\]")
_OBJECTS = re.compile(rb"\[\s*\{")
_OBJECT_ROWS = re.compile(rb'"(?:vectors|rows|x|y)"\s*:\s*\[\s*\{')
_OBJECTS_FIRST = re.compile(rb'\s*\{\s*"(vectors|rows)"\s*:\s*(?:\[\s*)?\{')
#: A body of up to so many bytes is quick to decode, whatever it holds.
_SMALL = 2**13
#: Objects of up to so many bytes are parsed in one call, which holds the GIL for 2 ms or so.
_FEW = 2**18
_MOST_ARRAYS = 16
_LONGEST_OPTION = 128
#: Rows that may hold values of any kind.
UNKNOWN_COLUMNS = Expected(kinds={})
_LONGEST_REST = 2**20

#: Stands for an array while the rest of the document is parsed. No client can forge it.
_MARK = secrets.token_hex(8)


class Json(Format):
    media_types = ("application/json", "text/json")
    textual = True
    decode_cost = 3
    expansion = 8

    def decode(self, body: bytes, expected: Expected) -> Table | Matrix:
        return take_rows(read_document(body, expected), "vectors", expected)

    def cost(self, body: bytes, expected: Expected) -> float:
        if expected.encodes or len(body) <= _SMALL:
            return OBJECT_COST * len(body)
        has_objects = body.find(b"{", 1) > 0 and (_OBJECTS.search(body) or _has_columns(body))
        return (OBJECT_COST if has_objects else self.decode_cost) * len(body)

    def expansion_of(self, body: bytes, expected: Expected) -> int:
        """Columns become Python objects whole, and so may arrays that are to be encoded."""
        is_few = len(body) <= _FEW and _OBJECTS_FIRST.match(body)
        if is_few or len(body) <= _SMALL or _has_columns(body):
            return 3 * self.expansion
        has_lists = expected.encodes and not _OBJECT_ROWS.search(body, 0, _SMALL)
        return 3 * self.expansion if has_lists else self.expansion

    def encode(self, name: str, values: Array) -> list[Piece]:
        return write_document({name: values})


def read_document(
    body: bytes,
    expected: Expected = ANY_ROWS,
    longest_rest: int = _LONGEST_REST,
    most_sigmas: int = 0,
) -> dict[str, Any]:
    """Parse a JSON object, with numpy arrays in the fields that are known to hold numbers.

    The other fields may take `longest_rest` bytes together. A list of sigmas does become Python
    objects, so it may have only `longest_rest` values, or `most_sigmas` if that is more.
    """
    if expected.columns and len(body) <= _FEW and (few := _read_few_objects(body, expected)):
        return few
    text = as_utf8(body)
    # Each large field is read here and replaced by a mark. orjson then parses the small rest.
    arrays: dict[str, Any] = {}
    rest: list[bytes] = []
    at = 0
    searched = 0
    while len(arrays) < _MOST_ARRAYS:
        field = _LARGE_FIELD.search(text, max(at, searched), at + longest_rest)
        if not field:
            break
        name = field[1].decode()
        searched = field.end()
        if text[searched : searched + 1] == b"{" and not _is_table(name, text, searched, expected):
            continue
        mark = f"{_MARK}{len(arrays)}"
        rest.append(text[at : field.end()])
        rest.append(b'"%b"' % mark.encode())
        arrays[mark], at = _read_field(name, text, field.end(), expected)
        if name in ("sigma", "gamma"):
            if arrays[mark].size > max(longest_rest, most_sigmas):
                raise SpecError(f"{name}: the list is longer than any row. Give one a column.")
            arrays[mark] = arrays[mark].tolist()
    if len(text) - at > longest_rest or len(arrays) == _MOST_ARRAYS:
        raise MalformedError(
            'the JSON is large, but not in a field that holds rows. Send {"vectors": [[...], ...]}.'
        )
    try:
        document = orjson.loads(b"".join(rest) + text[at:])
    except orjson.JSONDecodeError as error:
        if field := _NOT_FINITE_FIELD.search(text, at):
            raise SpecError(f"{field[1].decode()}: give a finite number.") from None
        raise MalformedError(
            f"the body is not JSON ({error.msg}). Correct it, or name its format in Content-Type."
        ) from None
    if not isinstance(document, dict):
        raise MalformedError(
            'the JSON is not an object. Send named fields, as in {"vectors": [[...], ...]}.'
        )
    _put_arrays_back(document, arrays, depth=3)
    return document


def read_option(body: bytes, name: str) -> Any:
    """Return a plain field of a document whose rows cannot be read yet, or None if it has none.

    The rows are not gone through if the field is a whole number at either end of the document.
    """
    field = rb'"%b"\s*:\s*(\d{1,18})\s*' % name.encode()
    found = re.match(rb"\s*\{\s*%b," % field, body[:_SMALL])
    found = found or re.search(rb",\s*%b\}\s*\Z" % field, body[-_LONGEST_OPTION:])
    return int(found[1]) if found else read_document(body, UNKNOWN_COLUMNS).get(name)


def take_rows(document: dict[str, Any], name: str, expected: Expected) -> Table | Matrix:
    """Remove a field that holds arrays, objects, columns or sparse rows from a document.

    The field `rows` may stand for `vectors`.
    """
    if name == "vectors" and "rows" in document:
        if name in document:
            raise SpecError("rows: it is another name for vectors. Give only one of the two.")
        name = "rows"
    if name not in document:
        others = f" Found {', '.join(map(quoted, list(document)[:5]))}." if document else ""
        raise SpecError(f'{name}: it is required.{others} Send {{"{name}": [[...], ...]}}.')
    value = document.pop(name)
    if isinstance(value, np.ndarray):
        return Matrix(value)
    if isinstance(value, Table):
        return value
    if isinstance(value, _Arrays):
        return table_of_lists(value.rows)
    if isinstance(value, Items | _Object):
        return _table_in(value, expected)
    if not isinstance(value, dict) or "indptr" not in value:
        raise SpecError(f"{name}: give an array of rows or objects, or indptr, indices and data.")
    return Matrix(sparse_rows(name, value, expected.d))


def takes_only_numbers(expected: Expected) -> bool:
    """Return whether each row of a map that encodes is a flat array of numbers."""
    kinds = set((expected.kinds or {}).values())
    return expected.d is not None and (kinds == {"number"} or is_one_vector(expected))


def write_document(fields: Mapping[str, Any]) -> list[Piece]:
    """Return the fields as a JSON object. A field may be a numpy array."""
    pieces: list[Piece] = []
    for name, value in fields.items():
        pieces.append(b'%b"%b":' % (b"," if pieces else b"{", name.encode()))
        pieces += write_array(value) if isinstance(value, np.ndarray) else [orjson.dumps(value)]
    return [*pieces, b"}"]


def write_array(values: Array) -> list[Piece]:
    """Return a vector or a matrix as a JSON array."""
    pieces: list[Piece] = []
    for part in printable_parts(values):
        pieces.append(b"," if pieces else b"[")
        pieces.append(memoryview(printed(part))[1:-1])
    return [*pieces, b"]"] if pieces else [b"[]"]


class _Object(NamedTuple):
    """One row, or the columns of a table."""

    fields: dict[str, Any]


class _Arrays(NamedTuple):
    """Rows without names that are to be encoded, and so may hold text and nulls."""

    rows: list[Any]


def _read_few_objects(body: bytes, expected: Expected) -> dict[str, Any] | None:
    """Parse a small document that begins with named rows, all at once.

    Return None if it has anything unusual, which the general way then reads or refuses.
    """
    opening = _OBJECTS_FIRST.match(body)
    if not opening:
        return None
    try:
        document: dict[str, Any] = orjson.loads(body)
    except orjson.JSONDecodeError:
        return None
    name = opening[1].decode()
    given = document.pop(name)
    records = given if type(given) is list else [given]
    if set(map(type, records)) != {dict} or any(map(contains, records, repeat("indptr"))):
        return None
    n_keys = 1 + len(document) + sum(map(len, records))
    if not has_lost_nothing(body, n_keys) or {list, dict} & set(map(type, document.values())):
        return None
    read = _table_of_dicts if given is records else table_of_mapping
    document[name] = read(given, expected)
    return document


def _table_of_dicts(records: list[dict[str, Any]], expected: Expected) -> Table:
    """Do as `table_of_records`, without a step of Python's for each row that has every name."""
    columns = expected.columns or ()
    if len(columns) > 1:
        with suppress(KeyError):
            return Records(columns, list(map(itemgetter(*columns), records)))
    return table_of_records(records, expected)


def _has_columns(body: bytes) -> bool:
    """Return whether a field of rows holds an object that is not a sparse matrix."""
    if body.find(b"{", 1) < 0:
        return False
    field = _OBJECT_FIELD.search(body)
    return field is not None and not _is_sparse(body, field.end() - 1)


def _is_sparse(text: bytes, start: int) -> bool:
    return bool(_SPARSE.match(text, start)) and text.find(b'"indptr"', start) > 0


def _is_table(name: str, text: bytes, start: int, expected: Expected) -> bool:
    """Return whether the object at `text[start]` holds named values, and is no sparse matrix."""
    return name in _ROW_FIELDS and (
        "indptr" in (expected.columns or ()) or not _is_sparse(text, start)
    )


def _read_field(name: str, text: bytes, start: int, expected: Expected) -> tuple[Any, int]:
    """Return a field's value, and where it ends.

    Without a map, objects are not yet picked from: the body may still say which columns it wants.
    """
    longest = longest_object(expected.d)
    try:
        if text[start : start + 1] == b"{":
            fields, end = read_object(text, start, longest)
            found = _Object(fields)
            if expected.d is None:
                return found, end
            return _table_in(found, expected), end
        if name in _ROW_FIELDS and _OBJECTS.match(text, start):
            items = Items(text, start, longest)
            if expected.d is not None:
                return _table_in(items, expected), items.end
            deque(items, maxlen=0)  # This only finds their end.
            return items, items.end
        if name in _ROW_FIELDS and expected.encodes:
            return _read_arrays_to_encode(text, start, expected)
        return read_array(text, start, expected.d)
    except InputError as error:
        if name not in ROWS:
            error.reason = f"in {name}, {error.reason}"
        raise


def _read_arrays_to_encode(text: bytes, start: int, expected: Expected) -> tuple[Any, int]:
    """Return rows that have no names, and where they end."""
    if not _EMPTY.match(text, start):
        check_takes_no_names(expected)
    if takes_only_numbers(expected):
        with suppress(InputError):  # They may have holes, or numbers that are written as text.
            return read_array(text, start, expected.d)
    rows, end = read_list(text, start, longest_object(expected.d))
    return _Arrays(rows), end


def _table_in(given: Items | _Object, expected: Expected) -> Table:
    if isinstance(given, _Object):
        return table_of_mapping(given.fields, expected)
    return table_of_records((value for value, _ in given), expected)


def _put_arrays_back(node: dict[str, Any] | list[Any], arrays: dict[str, Any], depth: int) -> None:
    """Replace each mark in a parsed document with its array, down to `depth` levels."""
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        if isinstance(value, str) and value in arrays:
            node[key] = arrays[value]  # type: ignore[index]
        elif isinstance(value, dict | list) and depth > 1:
            _put_arrays_back(value, arrays, depth - 1)
