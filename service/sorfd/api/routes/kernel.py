"""Kernel values between two sets of rows."""

from typing import Annotated, Any, cast

from fastapi import Request, Response
from pydantic import BaseModel, Field

from sorfd._errors import SpecError
from sorfd._validation import Options, choice
from sorfd.api.answer import Answer, array_answer, warnings_field
from sorfd.api.body import fields_of
from sorfd.api.exchange import exchange_of
from sorfd.api.lookup import find_map
from sorfd.api.negotiation import answer_format, request_format
from sorfd.api.routers import UserRoute, router_of
from sorfd.api.schemas import EXAMPLE_ROWS, MapName, Rows, Warnings, arrays, content_of, reads
from sorfd.features.gram import Mode
from sorfd.formats.base import Format
from sorfd.formats.json.documents import Json, write_document
from sorfd.runtime import work

router = router_of(UserRoute)

_EXAMPLE = {"x": EXAMPLE_ROWS[:1], "y": EXAMPLE_ROWS[1:], "exact": True}


class KernelOptions(Options):
    mode: Annotated[str, *choice(("matrix", "pairs"))] = Field(
        "matrix", description="Every row of x with every row of y, or row i with row i."
    )
    exact: bool = Field(False, description="Also give the exact kernel and the RMSE, in JSON.")
    x_rows: int | None = Field(
        None, ge=0, description="For a body that is one matrix: so many rows are x, the rest y."
    )


class KernelRequest(KernelOptions):
    x: Rows
    y: Rows | None = None


class KernelValues(BaseModel):
    kernel: list[list[float] | float] = Field(examples=[[[0.15, 0.01]]])
    exact: list[list[float] | float] | None = Field(None, examples=[[[0.13, 0.03]]])
    rmse: float | None = Field(None, examples=[0.02])
    warnings: Warnings = None


@router.post(
    "/v1/maps/{name}/kernel",
    summary="Estimate the kernel",
    response_model=KernelValues,
    responses={200: {"description": "The values.", "content": arrays()}},
    openapi_extra=reads(content_of(KernelRequest, _EXAMPLE) | arrays(), KernelOptions),
)
async def kernel(request: Request, name: MapName) -> Response:
    """The dot products of features. Without y, x is compared with itself."""
    exchange = exchange_of(request)
    entry = await find_map(exchange, name)
    incoming = request_format(exchange.header(b"content-type"))
    fields = exchange.options(KernelOptions.model_fields)
    fields |= await fields_of(request, incoming, entry.reader, "x", optional="y")
    x = fields.pop("x")
    y = fields.pop("y", None)
    options = KernelOptions.checked(fields)
    if options.x_rows is not None:
        if y is not None or options.x_rows > x.shape[0]:
            raise SpecError(f"x_rows: give at most the {x.shape[0]} rows of the body, and no y.")
        y = x[options.x_rows :]
        x = x[: options.x_rows]
    family = Json if options.exact else Format
    outgoing = answer_format(exchange.header(b"accept"), type(incoming), family)

    def encode(found: dict[str, Any]) -> Response:
        if options.exact:
            return Answer(write_document(found | warnings_field()))
        return array_answer(outgoing, "kernel", found["kernel"])

    mode = cast(Mode, options.mode)
    return await work.kernel(exchange.job, entry, (x, y), mode, options.exact, outgoing, encode)
