"""One JSON array a line. A file may hold one object a line instead."""

import codecs
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import Any

import numpy as np
import orjson

from sorfd._errors import InputError, quoted
from sorfd.features.arrays import Array
from sorfd.features.rows import wrong_width
from sorfd.formats.base import MalformedError, Piece, StreamFormat, printable_parts
from sorfd.formats.digits import printed
from sorfd.formats.json_arrays import read_array, read_vector
from sorfd.formats.source import Source
from sorfd.formats.table import (
    INDEX_NAMES,
    Batch,
    ReadOptions,
    TableError,
    located,
    rows_per_batch,
    select,
)
from sorfd.formats.text import as_utf8, lines_of

_LINE = re.compile(rb"\S[^\r\n]*")
_ENDED_LINE = re.compile(rb"\s*+[^\r\n]++[\r\n]")
_ONE_ARRAY = re.compile(rb"\[\s*(?:[\[{]|$)")
_LINES_AT_ONCE = 2**14


class Ndjson(StreamFormat):
    media_types = ("application/x-ndjson", "application/ndjson", "application/jsonl")
    textual = True
    decode_cost = 10
    expansion = 8

    def decode(self, body: bytes, d: int | None) -> Array:
        found, parts, count = _LINE.finditer(as_utf8(body)), [], 0
        while lines := [line[0] for line in islice(found, _LINES_AT_ONCE)]:
            parts.append(_arrays(lines, d, count))
            count, d = count + len(lines), parts[0].shape[1]
        return np.concatenate(parts) if parts else np.empty((0, d or 0))

    def whole_rows(self, pending: bytearray, d: int, most: int) -> int:
        if pending.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            raise MalformedError("a stream cannot be cut in UTF-16. Send it as UTF-8.", 0)
        end, last = 0, max(pending.rfind(b"\n"), pending.rfind(b"\r")) + 1
        for _ in range(most):
            if not (line := _ENDED_LINE.match(pending, end, last)):
                return last
            end = line.end()
        return end

    def encode(self, name: str, values: Array) -> list[Piece]:
        rows = values[:, None] if values.ndim == 1 else values
        return [printed(p)[1:-1].replace(b"],", b"]\n") + b"\n" for p in printable_parts(rows)]


def read(source: Source, options: ReadOptions) -> Iterator[Batch]:
    with source.stream() as stream:
        numbered = ((n, text.strip()) for n, text in enumerate(lines_of(stream, options), 1))
        lines = ((n, text.encode()) for n, text in numbered if text)
        first = next(lines, None)
        if first is None:
            return
        if _ONE_ARRAY.match(first[1]):
            raise MalformedError("this is one JSON array. Write a row a line, as jq -c '.[]' does.")
        objects = first[1].startswith(b"{")
        names = list(_object(*first)) if objects else None
        with located([first[0]]):
            width = len(names) if names is not None else _arrays([first[1]], None, 0).shape[1]
        inputs, kept = select(names, width, options)
        if names and len(inputs) > 1 and not options.columns:
            options.note("The inputs are line 1's fields, in its order. --columns sets an order.")
        every = chain([first], lines)
        while batch := list(islice(every, rows_per_batch(len(first[1]) // 2))):
            if names is not None:
                yield _objects(batch, [names[at] for at in inputs], list(kept), options)
                continue
            numbers = [n for n, _ in batch]
            with located(numbers):
                table = _arrays([text for _, text in batch], width, 0)
            yield Batch(table[:, inputs], {key: table[:, at] for key, at in kept.items()}, numbers)


def _arrays(lines: list[bytes], d: int | None, first: int) -> Array:
    with suppress(InputError):
        text = b"[%b]" % b",".join(lines)
        rows, end = read_array(text, 0, d)
        if end == len(text) and len(rows) == len(lines) and all(line[:1] == b"[" for line in lines):
            return rows
    vectors = []
    for row, line in enumerate(lines, first):
        vector, end = read_vector(line, 0, row)
        d = vector.size if d is None else d
        if line[end:].strip():
            raise MalformedError("more follows the array. Write one array a line.", row)
        if vector.size != d:
            raise wrong_width(vector.size, d, row)
        vectors.append(vector)
    return np.array(vectors)


def _object(number: int, line: bytes) -> dict[str, Any]:
    with suppress(orjson.JSONDecodeError):
        if isinstance(value := orjson.loads(line), dict):
            return value
    raise TableError(
        "this is not a JSON object. Write one a line, with null for a missing value.",
        f"line {number}",
    )


def _objects(
    lines: list[tuple[int, bytes]], inputs: list[str], kept: list[str], options: ReadOptions
) -> Batch:
    """A field may hold one number or a list of them."""
    records = [_object(*line) for line in lines]
    rows: list[list[float]] = []
    for (number, _), record in zip(lines, records, strict=True):
        if not options.columns and (new := record.keys() - {*inputs, *kept, *INDEX_NAMES}):
            reason = f"line 1 has no field {quoted(min(new))}. Pick the inputs with --columns."
            raise TableError(reason, f"line {number}")
        row: list[float] = []
        for name in inputs:
            value = record.get(name)
            values: list[Any] = value if isinstance(value, list) else [value]
            if not set(map(type, values)) <= {int, float}:
                place = f"line {number}, field {quoted(name)}"
                if not set(map(type, values)) <= {int, float, type(None)}:
                    raise TableError(f"the value is not a number. {options.cure('text')}", place)
                if not options.drop_missing:
                    raise TableError(f"the value is missing. {options.cure('missing')}", place)
            row += values
        if rows and len(row) != len(rows[0]):
            raise TableError(wrong_width(len(row), len(rows[0]), None).reason, f"line {number}")
        rows.append(row)
    columns = {name: [record.get(name) for record in records] for name in kept}
    return Batch(np.array(rows, np.float64), columns, [number for number, _ in lines])
