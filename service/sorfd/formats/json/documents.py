"""JSON documents. Their arrays of numbers never become Python objects."""

import re
import secrets
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np
import orjson

from sorfd._errors import InputError, LimitError, SpecError, quoted
from sorfd.engine.arrays import Array, Rows
from sorfd.features.columns import Names
from sorfd.features.tables import Table, from_records
from sorfd.formats.base import Format, MalformedError, Piece, printable_parts
from sorfd.formats.digits import printed
from sorfd.formats.json.arrays import read_array
from sorfd.formats.json.objects import OBJECT_COST, Items, longest_object
from sorfd.formats.text import as_utf8

_ARRAY_FIELD = re.compile(rb'"(vectors|x|y|data|indices|indptr|sigma|gamma)"\s*:\s*(?=\[)')
_NOT_FINITE_FIELD = re.compile(rb'"(\w{1,40})"\s*:\s*-?(?:NaN|Infinity)')
_OBJECTS = re.compile(rb"\[\s*\{")
_MOST_ARRAYS = 16
_LONGEST_REST = 2**20

#: Stands for an array while the rest of the document is parsed. No client can forge it.
_MARK = secrets.token_hex(8)


class Json(Format):
    media_types = ("application/json", "text/json")
    textual = True
    decode_cost = 3
    expansion = 8

    def decode(self, body: bytes, d: int | None, columns: Names | None = None) -> Table:
        return take_rows(read_document(body, d, columns), "vectors", d, columns)

    def cost(self, body: bytes) -> float:
        objects = body.find(b"{", 1) > 0 and _OBJECTS.search(body)
        return (OBJECT_COST if objects else self.decode_cost) * len(body)

    def encode(self, name: str, values: Array) -> list[Piece]:
        return write_document({name: values})


def read_document(
    body: bytes,
    d: int | None = None,
    columns: Names | None = None,
    longest_rest: int = _LONGEST_REST,
    most_sigmas: int = 0,
) -> dict[str, Any]:
    """A JSON object, with numpy arrays in the fields that are known to hold numbers.

    Its other fields may take `longest_rest` bytes. A list of sigmas does become Python objects, so
    it may have only that many values, or `most_sigmas` if that is more.
    """
    text = as_utf8(body)
    arrays: dict[str, Any] = {}
    rest: list[bytes] = []
    at = 0
    while len(arrays) < _MOST_ARRAYS and (
        field := _ARRAY_FIELD.search(text, at, at + longest_rest)
    ):
        mark = f"{_MARK}{len(arrays)}"
        rest += text[at : field.end()], b'"%b"' % mark.encode()
        name = field[1].decode()
        arrays[mark], at = _read_field(name, text, field.end(), d, columns)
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
    _restore(document, arrays, depth=3)
    return document


def take_rows(document: dict[str, Any], name: str, d: int | None, columns: Names | None) -> Table:
    """Remove a field that holds arrays, objects or sparse rows from a document."""
    if name not in document:
        others = f" Found {', '.join(map(quoted, list(document)[:5]))}." if document else ""
        raise SpecError(f'{name}: it is required.{others} Send {{"{name}": [[...], ...]}}.')
    value = document.pop(name)
    if isinstance(value, np.ndarray):
        return Table(value)
    if isinstance(value, Table):
        return value
    if isinstance(value, Items):
        return _objects(value, d, columns)
    if not isinstance(value, dict) or "indptr" not in value:
        raise SpecError(f"{name}: give an array of rows or objects, or indptr, indices and data.")
    return Table(_sparse_rows(name, value, d))


def write_document(fields: Mapping[str, Any]) -> list[Piece]:
    pieces: list[Piece] = []
    for name, value in fields.items():
        pieces.append(b'%b"%b":' % (b"," if pieces else b"{", name.encode()))
        pieces += write_array(value) if isinstance(value, np.ndarray) else [orjson.dumps(value)]
    return [*pieces, b"}"]


def write_array(values: Array) -> list[Piece]:
    pieces: list[Piece] = []
    for part in printable_parts(values):
        pieces += b"," if pieces else b"[", memoryview(printed(part))[1:-1]
    return [*pieces, b"]"] if pieces else [b"[]"]


def _read_field(
    name: str, text: bytes, start: int, d: int | None, columns: Names | None
) -> tuple[Any, int]:
    try:
        if name in ("vectors", "x", "y") and _OBJECTS.match(text, start):
            items = Items(text, start, longest_object(d))
            if d is not None:
                return _objects(items, d, columns), items.end
            deque(items, 0)  # they are read again, once the body has said which columns it wants
            return items, items.end
        values, end = read_array(text, start, d)
    except InputError as error:
        if name != "vectors":
            error.reason = f"in {name}, {error.reason}"
        raise
    return values, end


def _objects(items: Items, d: int | None, columns: Names | None) -> Table:
    return from_records((value for value, _ in items), d, columns)


def _restore(node: dict[str, Any] | list[Any], arrays: dict[str, Any], depth: int) -> None:
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        if isinstance(value, str) and value in arrays:
            node[key] = arrays[value]  # type: ignore[index]
        elif isinstance(value, dict | list) and depth > 1:
            _restore(value, arrays, depth - 1)


def _sparse_rows(name: str, fields: dict[str, Any], d: int | None) -> Rows:
    from scipy.sparse import csr_array

    shape = fields.pop("shape", None)
    flat = all(isinstance(value, np.ndarray) and value.ndim == 1 for value in fields.values())
    if fields.keys() != {"indptr", "indices", "data"} or not flat:
        raise SpecError(f"{name}: give sparse rows as three flat arrays: indptr, indices and data.")
    indptr, indices, data = fields["indptr"], fields["indices"], fields["data"]
    ordered = indptr.size and indptr[0] == 0 and (np.diff(indptr) >= 0).all()
    if not (ordered and indptr[-1] == indices.size == data.size) or (indptr % 1).any():
        raise InputError(
            f"in {name}, indptr must rise in whole numbers from 0 to the length of indices, "
            "and data must be as long as indices. Send the fields of a CSR matrix."
        )
    n = indptr.size - 1
    match shape:
        case None:
            width = d or int(indices.max(initial=0)) + 1
        case [int(rows), int(width)] if rows == n and width > 0 and d in (None, width):
            pass
        case _:
            raise SpecError(f"shape: give [{n}, {d or 'columns'}], or leave it out.")
    if width >= 2**31:
        raise LimitError(f"in {name}, an index or the shape is past 2^31. Hash the columns first.")
    for at in np.flatnonzero((indices < 0) | (indices >= width) | (indices % 1 != 0))[:1]:
        raise InputError(
            f"index {indices[at]:.15g} is not a column. Use whole numbers from 0 to {width - 1}.",
            int(np.searchsorted(indptr, at, side="right")) - 1,
        )
    return csr_array((data, indices.astype(np.int32), indptr.astype(np.int64)), shape=(n, width))
