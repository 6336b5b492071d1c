"""The Open Inference Protocol, which Triton's and KServe's clients speak. A map is a model."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

import numpy as np
from fastapi import Depends, Request, Response
from pydantic import BaseModel, Field

from sorfd import __version__
from sorfd.api.answer import Answer, scale_header
from sorfd.api.body import decoded, read_body
from sorfd.api.exchange import exchange_of
from sorfd.api.lookup import find_map
from sorfd.api.negotiation import request_format
from sorfd.api.problems import Problem
from sorfd.api.routers import OpenRoute, UserRoute, router_of, started
from sorfd.api.schemas import EXAMPLE_ROWS, MapName, content_of, reads
from sorfd.engine.arrays import Array
from sorfd.features.output import output_of
from sorfd.features.spec import MapSpec
from sorfd.formats.base import MalformedError
from sorfd.formats.column_tensors import TEXT, read_column_inference, tensor_names
from sorfd.formats.json.documents import Json
from sorfd.formats.raw import Raw
from sorfd.formats.tensors import (
    DATATYPES,
    datatype,
    read_inference,
    read_raw_inference,
    write_inference,
)
from sorfd.formats.tensors import Inference as Asked
from sorfd.inputs.tables.table import Expected
from sorfd.registry.entry import Entry
from sorfd.runtime import work
from sorfd.runtime.intake import Intake

router = router_of(UserRoute, inference=True)
probes = router_of(OpenRoute, inference=True)

JSON_BYTES = "inference-header-content-length"

_JSON = Json({})
_RAW = Raw({})
_BINARY = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
_EXAMPLE = {"name": "vectors", "datatype": "FP32", "shape": [3, 4], "data": EXAMPLE_ROWS}
_VERSIONS = ["1", "latest"]
_VERSION_PARAMETER = {
    "name": "version",
    "in": "path",
    "required": True,
    "example": "1",
    "schema": {"type": "string", "enum": _VERSIONS},
}
#: Only a map with `inputs` takes text, and null for a missing value.
_Value = float | bool | str | None


class Named(BaseModel):
    name: str


class TensorShape(Named):
    datatype: str = Field(json_schema_extra={"enum": [*DATATYPES, TEXT]})
    shape: list[int]


class Tensor(TensorShape):
    data: list[_Value | list[_Value]] | None = None
    parameters: dict[str, Any] | None = None


class InferenceRequest(BaseModel):
    id: str | None = None
    inputs: list[Tensor]
    outputs: list[Named] | None = None
    parameters: dict[str, Any] | None = None


class Inference(BaseModel):
    model_name: str
    id: str | None = None
    outputs: list[Tensor]
    parameters: dict[str, Any] | None = None


class Model(Named):
    versions: list[str] = ["1"]
    platform: str = "sorfd"
    inputs: list[TensorShape]
    outputs: list[TensorShape]


def _model_route(method: str, ending: str, **options: Any) -> Callable[[Any], Any]:
    """Return a decorator that declares a model's route, with and without a version in its path."""

    def declare(handler: Any) -> Any:
        extra = options.pop("openapi_extra", {})
        for version, more in (
            ("", {}),
            ("/versions/{version}", {"parameters": [_VERSION_PARAMETER]}),
        ):
            path = f"/v2/models/{{name}}{version}{ending}"
            router.add_api_route(
                path, handler, methods=[method], openapi_extra=extra | more, **options
            )
        return handler

    return declare


async def _find_model(request: Request, name: MapName) -> Entry:
    if request.path_params.get("version", "1") not in _VERSIONS:
        raise Problem(404, "a map never changes, so its only version is 1. Ask for 1 or latest.")
    return await find_map(exchange_of(request), name)


FoundModel = Annotated[Entry, Depends(_find_model)]


@_model_route(
    "POST",
    "/infer",
    summary="Transform rows",
    response_model=Inference,
    responses={200: {"description": "The features.", "content": _BINARY}},
    openapi_extra=reads(content_of(InferenceRequest, {"inputs": [_EXAMPLE]}) | _BINARY),
)
async def infer(request: Request, name: MapName) -> Response:
    """There is one input, of any name, and the output `features`, as JSON or binary tensors.

    A map with `inputs` takes a tensor for each column instead, under its name, with BYTES for
    text. The parameter `precision` is that of the transform route.
    """
    exchange = exchange_of(request)
    entry = await _find_model(request, name)
    asked = await _read_request(request, entry.spec, entry.reader.expected)
    precision = asked.precision
    if precision is None and request.scope["query_string"]:
        precision = request.query_params.get("precision")
    output = output_of(entry.spec, precision=precision)

    def encode(features: Array) -> Response:
        pieces = write_inference(entry.name, asked, features, output.scale, exchange.warnings)
        headers = scale_header(output)
        if not asked.binary_answer:
            return Answer(pieces, headers=headers)
        headers[JSON_BYTES] = str(len(pieces[0]))
        return Answer(pieces, _RAW.media_types[0], headers=headers)

    outgoing = _RAW if asked.binary_answer else _JSON
    rows = await Intake(exchange.job, entry.reader).rows(asked.rows)
    return await work.transform(exchange.job, entry, rows, output, outgoing, encode)


async def _read_request(request: Request, spec: MapSpec, expected: Expected) -> Asked:
    exchange = exchange_of(request)
    stated = exchange.header(JSON_BYTES.encode())
    if stated and not (stated.isdigit() and len(stated) < 19):
        raise MalformedError("Inference-Header-Content-Length is not a length. Give one in bytes.")
    json_bytes = int(stated) if stated else None
    if json_bytes == 0:
        raw = _format_of_raw(exchange.header(b"content-type"), spec)
        return await decoded(request, raw, lambda body: read_raw_inference(body, raw, expected))
    if expected.encodes:  # Even binary tensors become Python objects, if they hold text.
        read = partial(read_column_inference, json_bytes=json_bytes, expected=expected)
        return await decoded(request, _JSON, read, expected)
    incoming = _RAW if json_bytes is not None and json_bytes < 2**16 else _JSON
    return await decoded(request, incoming, lambda body: read_inference(body, json_bytes, spec.d))


def _input_dtype(spec: MapSpec) -> str:
    """Return the dtype of a model's input.

    Rows must keep their digits until `center` has been subtracted, or they have been encoded.
    """
    return "float64" if spec.center or spec.inputs else spec.dtype


def _input_tensors(spec: MapSpec, expected: Expected) -> list[TensorShape]:
    """Describe the tensors that a map takes: one for all inputs, or one for each column."""
    numeric = datatype(np.dtype(_input_dtype(spec)))
    if not spec.inputs:
        return [TensorShape(name="vectors", datatype=numeric, shape=[-1, spec.d])]
    return [
        TensorShape(
            name=name,
            datatype=numeric if column.kind in ("number", "vector") else TEXT,
            shape=[-1, column.n_cells],
        )
        for name, column in zip(tensor_names(expected), spec.inputs, strict=True)
    ]


def _format_of_raw(content_type: bytes, spec: MapSpec) -> Raw:
    """Return the format of Triton's raw request.

    The request has the datatype of the model's input, unless it states another.
    """
    if b"dtype" in content_type.lower():
        stated = request_format(content_type)
        if isinstance(stated, Raw):
            return stated
    return Raw({"dtype": _input_dtype(spec)})


@_model_route("GET", "", summary="Describe a model")
async def model(entry: FoundModel) -> Model:
    spec = entry.spec
    kind = datatype(np.dtype(entry.spec.dtype))
    inputs = _input_tensors(spec, entry.reader.expected)
    features = TensorShape(name="features", datatype=kind, shape=[-1, spec.n_features])
    return Model(name=entry.name, inputs=inputs, outputs=[features])


@_model_route("GET", "/config", summary="Triton's view of it")
async def model_configuration(entry: FoundModel) -> dict[str, Any]:
    def listed(tensors: list[TensorShape]) -> list[dict[str, Any]]:
        return [
            {"name": t.name, "data_type": _triton_type(t.datatype), "dims": t.shape}
            for t in tensors
        ]

    found = await model(entry)
    tensors = {"input": listed(found.inputs), "output": listed(found.outputs)}
    return {"name": entry.name, "platform": "sorfd", "max_batch_size": 0, **tensors}


def _triton_type(name: str) -> str:
    """Return the name that a datatype has in Triton's configuration."""
    return "TYPE_STRING" if name == TEXT else f"TYPE_{name}"


@_model_route("GET", "/ready", summary="Check a model")
async def model_ready(entry: FoundModel) -> dict[str, str | bool]:
    return {"name": entry.name, "ready": True}


@router.get("/v2", summary="Describe the server")
async def server() -> dict[str, str | list[str]]:
    """`model_repository` is not among the extensions, since models are not loaded or unloaded."""
    extensions = ["binary_tensor_data", "model_configuration"]
    return {"name": "sorfd", "version": __version__, "extensions": extensions}


@router.post("/v2/repository/index", summary="List models")
async def index(request: Request) -> list[dict[str, str]]:
    await read_body(request)  # The body can only ask for ready models, and every model is ready.
    names = await exchange_of(request).job.service.registry.names()
    return [{"name": name, "version": "1", "state": "READY", "reason": ""} for name in names]


@probes.get("/v2/health/live", summary="Liveness")
async def live() -> dict[str, bool]:
    return {"live": True}


@probes.get("/v2/health/ready", summary="Readiness")
async def ready(request: Request) -> dict[str, bool]:
    service = await started(exchange_of(request))
    if reason := service.why_not_ready:
        raise Problem(400, reason)  # This protocol says no with a 4xx.
    return {"ready": True}
