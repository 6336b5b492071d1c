"""The Open Inference Protocol's bodies: JSON, optionally followed by binary tensors."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import orjson

from sorfd._errors import InputError, SpecError
from sorfd.engine.arrays import Array
from sorfd.formats.base import MalformedError, Piece, bytes_of
from sorfd.formats.json.documents import read_document, write_array
from sorfd.formats.raw import BFLOAT16, Raw, from_bfloat16
from sorfd.inputs.rows import as_rows
from sorfd.inputs.tables.table import Expected, Matrix, Table

DATATYPES = {
    "FP32": "<f4",
    "FP64": "<f8",
    "FP16": "<f2",
    "BF16": BFLOAT16.str,
    "INT8": "i1",
    "INT16": "<i2",
    "INT32": "<i4",
    "INT64": "<i8",
    "UINT8": "u1",
    "UINT16": "<u2",
    "UINT32": "<u4",
    "UINT64": "<u8",
    "BOOL": "u1",
}

_SURROGATE = re.compile("[\ud800-\udfff]")
_JSON_REQUEST = re.compile(rb'\s*\{.{0,4096}?"inputs"\s*:', re.DOTALL)


@dataclass
class Inference:
    """What an inference request gives and asks for."""

    rows: Table | Matrix
    id: str | None
    binary_answer: bool
    #: The precision as the request gives it. The route checks it.
    precision: Any = None
    #: The output's name as the request spells it, since a client looks the output up by that name.
    output_name: str = "features"


def datatype(dtype: np.dtype[Any]) -> str:
    """Return the protocol's name for a float or signed integer type, such as FP32."""
    return f"{'FP' if dtype.kind == 'f' else 'INT'}{8 * dtype.itemsize}"


def read_inference(body: bytes, json_bytes: int | None, d: int) -> Inference:
    """Read a request. If `json_bytes` is given, a binary tensor follows that much JSON."""
    text, tail = split_body(body, json_bytes)
    request = read_document(text, Expected(d))
    match request.get("inputs"):
        case [{"name": str(), "shape": list(shape), "datatype": str(kind)} as tensor]:
            rows = as_rows(_values(tensor, shape, kind, tail), Expected(d))
            if kind == "BOOL":
                _check_booleans(rows)
        case _:
            raise SpecError("inputs: give one tensor, with a name, a shape and a datatype.")
    return inference_of(request, Matrix(rows))


def split_body(body: bytes, json_bytes: int | None) -> tuple[bytes, memoryview]:
    """Return a request's JSON, and the bytes of its binary tensors."""
    if json_bytes is not None and json_bytes > len(body):
        raise MalformedError("Inference-Header-Content-Length is longer than the body. Correct it.")
    text = body[:json_bytes]
    return text, memoryview(body)[len(text) :]


def inference_of(request: dict[str, Any], rows: Table | Matrix) -> Inference:
    """Join the rows of a request with what its other fields ask for."""
    binary = parameters_of(request).get("binary_data_output", False)
    precision = parameters_of(request).get("precision")
    output_name = "features"
    match request.get("outputs"):
        case None | []:
            pass
        case [{"name": str(name)} as output] if name.lower() == "features":
            output_name = name
            binary = parameters_of(output).get("binary_data", binary)
            precision = parameters_of(output).get("precision", precision)
        case _:
            raise SpecError("outputs: the only one is named features. Ask for that, or for none.")
    return Inference(rows, id_of(request), binary is True, precision, output_name)


def id_of(request: dict[str, Any]) -> str | None:
    """Return the checked id of a request, which its answer repeats."""
    request_id = request.get("id")
    if request_id is not None and (type(request_id) is not str or _SURROGATE.search(request_id)):
        raise SpecError("id: give a string, or leave it out.")
    return request_id


def read_raw_inference(body: bytes, format: Raw, expected: Expected) -> Inference:
    """Read Triton's raw request, whose body is just the input's bytes. Its answer is binary."""
    if _JSON_REQUEST.match(body):
        raise MalformedError(
            "Inference-Header-Content-Length is 0, but the body begins with JSON. "
            "Give the length of the JSON, or leave the header out."
        )
    return Inference(format.decode(body, expected), id=None, binary_answer=True)


def write_inference(
    model: str,
    request: Inference,
    features: Array,
    scale: float | None = None,
    warnings: Sequence[str] = (),
) -> list[Piece]:
    """Return the body of the answer. If it is binary, the first piece is all of its JSON."""
    output: dict[str, Any] = {"name": request.output_name, "datatype": datatype(features.dtype)}
    output["shape"] = features.shape
    answer = answer_fields(model, 1, request.id, warnings)
    if scale:
        output["parameters"] = {"scale": scale}
    if request.binary_answer:
        output.setdefault("parameters", {})["binary_data_size"] = features.nbytes
        return [orjson.dumps({**answer, "outputs": [output]}), bytes_of(features)]
    opening = orjson.dumps({**answer, "outputs": [output]}).removesuffix(b"}]}")
    return [opening + b',"data":', *write_array(features.reshape(-1)), b"}]}"]


def answer_fields(
    model: str, version: int, request_id: str | None, warnings: Sequence[str]
) -> dict[str, Any]:
    """Return the fields of an answer, apart from its outputs."""
    answer: dict[str, Any] = {"model_name": model, "model_version": str(version)}
    if request_id is not None:
        answer["id"] = request_id
    if warnings:  # The protocol does not allow a parameter to be a list.
        answer["parameters"] = {"warnings": "\n".join(warnings)}
    return answer


def checked_shape(shape: list[Any]) -> list[int]:
    if len(shape) not in (1, 2) or not all(type(n) is int and 0 <= n < 2**31 for n in shape):
        raise SpecError("shape: give [rows, columns].")
    return shape


def _values(tensor: dict[str, Any], shape: list[Any], kind: str, tail: memoryview) -> Array:
    """Return a tensor's values, from the bytes after the JSON or else from its `data`."""
    if kind not in DATATYPES:
        raise SpecError(f"datatype: give one of {', '.join(DATATYPES)}.")
    dtype = np.dtype(DATATYPES[kind])
    count = math.prod(checked_shape(shape))
    size = parameters_of(tensor).get("binary_data_size")
    if size is not None or tail:
        if size != len(tail) or len(tail) != count * dtype.itemsize:
            raise MalformedError(
                f"shape {shape} of {kind} takes {count * dtype.itemsize} bytes, and {len(tail)} "
                "follow the JSON. Make them, the shape and binary_data_size agree."
            )
        values = np.frombuffer(tail, dtype).reshape(shape)
        return from_bfloat16(values) if kind == "BF16" else values
    data = tensor.get("data")
    if not isinstance(data, np.ndarray) or data.shape not in ((count,), tuple(shape)):
        raise SpecError(f"data: give the {count} numbers of shape {shape}, flat or nested.")
    with np.errstate(over="ignore"):  # A row that overflows is refused later.
        return data.reshape(shape).astype(dtype if dtype.kind == "f" else np.float64, copy=False)


def _check_booleans(rows: Array) -> None:
    is_other = (rows != 0) & (rows != 1)
    if is_other.any():
        row, column = divmod(int(is_other.argmax()), rows.shape[1])
        raise InputError("a BOOL is neither true nor false. Correct the datatype.", row, column)


def parameters_of(fields: dict[str, Any]) -> dict[str, Any]:
    """Return the checked `parameters` of a request or a tensor, which may be empty."""
    parameters = fields.get("parameters")
    if not isinstance(parameters, dict | None):
        raise SpecError("parameters: give an object, or leave it out.")
    if parameters and parameters.keys() & {"shared_memory_region", "classification"}:
        raise SpecError("parameters: there is no shared memory or classification. Send plain data.")
    return parameters or {}
