"""Features of a batch of rows."""

from functools import partial
from typing import Annotated, Any

from fastapi import Request, Response
from pydantic import BaseModel, Field

from sorfd._validation import Options, choice
from sorfd.api.answer import array_answer, scale_header
from sorfd.api.body import fields_of
from sorfd.api.exchange import exchange_of
from sorfd.api.lookup import find_map
from sorfd.api.negotiation import answer_format, request_format
from sorfd.api.routers import UserRoute, router_of
from sorfd.api.schemas import (
    EXAMPLE_ROWS,
    MapName,
    RowsRequest,
    Warnings,
    arrays,
    content_of,
    reads,
)
from sorfd.features.output import PRECISIONS, Output, output_of
from sorfd.features.spec import MapSpec
from sorfd.runtime import work

router = router_of(UserRoute)


class TransformOptions(Options):
    packed: bool = Field(False, description="An angular map's bits, in `numpy.packbits` order.")
    precision: Annotated[str, *choice((*PRECISIONS, "float32", "float64"))] | None = Field(
        None, description="`float16`, or `int8` in steps of the answer's `Sorfd-Scale`."
    )


OPTIONS = tuple(TransformOptions.model_fields)
#: These options are known to be valid, so they skip pydantic, which is slow beside the rest.
_USUAL = [{"precision": name} for name in PRECISIONS]


class TransformRequest(TransformOptions, RowsRequest):
    """Rows to transform, and how their features are given."""


class Features(BaseModel):
    features: list[list[float]] = Field(examples=[[[0.3, -0.4, 0.0, 0.5, 0.4, 0.3, -0.5, 0.0]]])
    warnings: Warnings = None


@router.post(
    "/v1/maps/{name}/transform",
    summary="Transform rows",
    response_model=Features,
    responses={200: {"description": "A row for each.", "content": arrays()}},
    openapi_extra=reads(
        content_of(TransformRequest, {"vectors": EXAMPLE_ROWS}) | arrays(), TransformOptions
    ),
)
async def transform(request: Request, name: MapName) -> Response:
    """`Accept` picks the answer's format, which is by default the request's."""
    exchange = exchange_of(request)
    entry = await find_map(exchange, name)
    incoming = request_format(exchange.header(b"content-type"))
    outgoing = answer_format(exchange.header(b"accept"), type(incoming))
    fields = exchange.options(OPTIONS)
    fields |= await fields_of(request, incoming, entry.reader, "vectors")
    rows = fields.pop("vectors")
    output = output_asked(entry.spec, fields)
    encode = partial(array_answer, outgoing, "features", headers=scale_header(output))
    return await work.transform(exchange.job, entry, rows, output, outgoing, encode)


def output_asked(spec: MapSpec, fields: dict[str, Any]) -> Output:
    """Return the output that the request's options ask for, after checking them."""
    if not fields or fields in _USUAL:
        return output_of(spec, **fields)
    options = TransformOptions.checked(fields)
    return output_of(spec, options.packed, options.precision)
