"""Open Inference Protocol requests for a map that encodes, which have a tensor for each column."""

import math
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from sorfd._cancellation import checkpoint
from sorfd._errors import InputError, SpecError, quoted
from sorfd.formats.base import MalformedError, is_one_vector
from sorfd.formats.json.objects import loads_exactly, longest_object, read_object
from sorfd.formats.raw import from_bfloat16
from sorfd.formats.tensors import (
    DATATYPES,
    Inference,
    checked_shape,
    inference_of,
    parameters_of,
    split_body,
)
from sorfd.formats.text import as_utf8
from sorfd.inputs.tables.columns import Array, Column, Numbers, Values, Vectors
from sorfd.inputs.tables.names import positions_of
from sorfd.inputs.tables.table import Expected, Matrix, Records, Table

TEXT = "BYTES"

#: JSON of up to so many bytes is parsed all at once.
_SMALL = 2**16
_TEXTS_AT_ONCE = 2**16
_EACH_COLUMN = "inputs: give a tensor for each column, with a name, a shape and a datatype."


class _Tensor(NamedTuple):
    name: str
    datatype: str
    shape: list[int]
    #: Its bytes if it is binary, and otherwise whatever the JSON has as its `data`.
    data: Any


def tensor_names(expected: Expected) -> list[str]:
    """Return the names of a map's tensors. Columns that have no names go by position, from 0."""
    return list(expected.kinds or ())


def read_column_inference(body: bytes, json_bytes: int | None, expected: Expected) -> Inference:
    """Read a request. If `json_bytes` is given, binary tensors follow that much JSON."""
    return inference_of(*read_column_tensors(body, json_bytes, expected))


def read_column_tensors(
    body: bytes, json_bytes: int | None, expected: Expected
) -> tuple[dict[str, Any], Table | Matrix]:
    """Return a request's JSON, whose other fields are not yet checked, and its rows."""
    text, tail = split_body(body, json_bytes)
    request = _read_request(as_utf8(text), longest_object(expected.d))
    tensors = _tensors(request.get("inputs"), tail)
    if len(tensors) == 1 and (is_one_vector(expected) or not expected.columns):
        return request, _unnamed_rows(tensors[0], expected)
    positions = positions_of(tensor_names(expected), [tensor.name for tensor in tensors])
    widths = expected.widths or ()
    kinds = (expected.kinds or {}).values()
    columns = [
        _column(tensors[position], width, kind == "vector")
        for position, width, kind in zip(positions, widths, kinds, strict=True)
    ]
    for position, column in zip(positions, columns, strict=True):
        if len(column) != len(columns[0]):
            raise InputError(
                f"{quoted(tensors[position].name)} has {len(column)} rows, and "
                f"{quoted(tensors[positions[0]].name)} has {len(columns[0])}. Give each as many."
            )
    if expected.columns and len(columns[0]) == 1 and set(map(type, columns)) == {Values}:
        # The encoder has a quick way for one record.
        return request, Records(expected.columns, [[each.cells()[0] for each in columns]])
    return request, Table(expected.columns, columns)


def _read_request(text: bytes, longest: int) -> dict[str, Any]:
    """Parse the JSON so that whole numbers, which may be levels, keep every digit."""
    text = text.strip()
    request = None
    if len(text) <= _SMALL:
        request = loads_exactly(text)
    elif text.startswith(b"{"):
        fields, end = read_object(text, 0, longest, of_objects="inputs")
        request = fields if end == len(text) else None
    if not isinstance(request, dict):
        raise MalformedError('the body is not a JSON object. Send {"inputs": [...]}.')
    return request


def _tensors(inputs: Any, tail: memoryview) -> list[_Tensor]:
    """Check the tensors' descriptions, and give each binary one its share of `tail`."""
    if not isinstance(inputs, list):
        raise SpecError(_EACH_COLUMN)
    tensors = []
    used = 0
    for fields in inputs:
        match fields:
            case {"name": str(name), "shape": list(shape), "datatype": str(datatype)}:
                data = fields.get("data")
            case _:
                raise SpecError(_EACH_COLUMN)
        size = parameters_of(fields).get("binary_data_size")
        if size is not None:
            if type(size) is not int or size < 0:
                raise SpecError("binary_data_size: give a number of bytes.")
            data = tail[used : used + size]
            used += size
        tensors.append(_Tensor(name, datatype, shape, data))
    if used != len(tail):
        raise MalformedError(
            f"the tensors state {used} bytes, and {len(tail)} follow the JSON. "
            "Make them and each binary_data_size agree."
        )
    return tensors


def _unnamed_rows(tensor: _Tensor, expected: Expected) -> Table | Matrix:
    """Read a sole tensor of any name as whole rows, as a map that does not encode would."""
    d = expected.d or 0
    rows = _column(tensor, d, is_vector=d > 1 or is_one_vector(expected))
    if isinstance(rows, Vectors):
        return Matrix(rows.values)
    if d == 1 or is_one_vector(expected):
        return Table(expected.columns, [rows])
    return Records(None, rows.cells())


def _column(tensor: _Tensor, width: int, is_vector: bool) -> Column:
    """Return a tensor as a column that has `width` values in each row."""
    shape = checked_shape(tensor.shape)
    is_flat = len(shape) == 1 and (width == 1 or shape[0] == width)
    if not is_flat and shape[1:] != [width]:
        raise InputError(f"{quoted(tensor.name)} has the shape {shape}. Give it [rows, {width}].")
    values = _values(tensor, math.prod(shape))
    if isinstance(values, np.ndarray):
        return Vectors(values.reshape(-1, width)) if is_vector else Numbers(values)
    if is_vector:
        return Values([values[at : at + width] for at in range(0, len(values), width)])
    return Values(values)


def _values(tensor: _Tensor, count: int) -> Array | list[Any]:
    """Return a tensor's `count` values in a flat array or list."""
    if tensor.datatype != TEXT and tensor.datatype not in DATATYPES:
        raise SpecError(f"datatype: give one of {TEXT}, {', '.join(DATATYPES)}.")
    if not isinstance(tensor.data, memoryview):
        return _json_values(tensor, count)
    if tensor.datatype == TEXT:
        return _binary_texts(tensor, count)
    dtype = np.dtype(DATATYPES[tensor.datatype])
    if len(tensor.data) != count * dtype.itemsize:
        raise _wrong_size(tensor)
    values = np.frombuffer(tensor.data, dtype)
    if tensor.datatype == "BOOL":
        if (values > 1).any():
            raise InputError(
                f"in {quoted(tensor.name)}, a BOOL is neither true nor false. Correct the datatype."
            )
        return values.view(bool)
    return from_bfloat16(values) if tensor.datatype == "BF16" else values


def _json_values(tensor: _Tensor, count: int) -> list[Any]:
    """The values are taken as they are written, as those of a JSON object would be."""
    values = tensor.data
    if isinstance(values, list) and len(tensor.shape) == 2:
        width = tensor.shape[1]
        if all(type(row) is list and len(row) == width for row in values):
            values = list(chain.from_iterable(values))
    if not isinstance(values, list) or len(values) != count or list in set(map(type, values)):
        raise SpecError(
            f"data: give {quoted(tensor.name)} the {count} values of shape {tensor.shape}, "
            "flat or nested."
        )
    return values


def _binary_texts(tensor: _Tensor, count: int) -> list[str]:
    """Each text follows its length, which is four little-endian bytes."""
    data = tensor.data
    texts: list[str] = []
    at = 0
    while at < len(data) and len(texts) < count:
        if len(texts) % _TEXTS_AT_ONCE == 0:
            checkpoint()
        start = at + 4
        at = start + int.from_bytes(data[at:start], "little")
        try:
            texts.append(str(data[start:at], "utf-8"))
        except UnicodeDecodeError:
            row = len(texts) // math.prod(tensor.shape[1:])
            reason = f"in {quoted(tensor.name)}, the text is not UTF-8. Encode it so."
            raise InputError(reason, row) from None
    if at != len(data) or len(texts) != count:
        raise _wrong_size(tensor)
    return texts


def _wrong_size(tensor: _Tensor) -> MalformedError:
    return MalformedError(
        f"the {len(tensor.data)} bytes of {quoted(tensor.name)} are not {tensor.datatype} of shape "
        f"{tensor.shape}. Make them, the shape and binary_data_size agree."
    )
