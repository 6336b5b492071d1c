"""Cross-polytope hashes of a batch of rows."""

from functools import partial

from fastapi import Request, Response
from pydantic import BaseModel, Field

from sorfd._validation import Options
from sorfd.api.answer import array_answer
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
from sorfd.features.feature_map import FeatureMap
from sorfd.features.fields import Size
from sorfd.features.hashing import HASH, hash_count
from sorfd.runtime import work

router = router_of(UserRoute)


class HashOptions(Options):
    cell: Size = Field(128, description="The projections that one hash is chosen among.")


class HashRequest(HashOptions, RowsRequest):
    """Rows to hash."""


class Hashes(BaseModel):
    hashes: list[list[int]] = Field(examples=[[[17, 204]]])
    warnings: Warnings = None


@router.post(
    "/v1/maps/{name}/hash",
    summary="Hash rows",
    response_model=Hashes,
    responses={200: {"description": "D // cell numbers for each row.", "content": arrays()}},
    openapi_extra=reads(content_of(HashRequest, {"vectors": EXAMPLE_ROWS}) | arrays(), HashOptions),
)
async def hashes(request: Request, name: MapName) -> Response:
    """For an angular map. Rows at a small angle are likely to share a hash."""
    exchange = exchange_of(request)
    job = exchange.job
    entry = await find_map(exchange, name)
    incoming = request_format(exchange.header(b"content-type"))
    outgoing = answer_format(exchange.header(b"accept"), type(incoming))
    fields = exchange.options(HashOptions.model_fields)
    fields |= await fields_of(request, incoming, entry.reader, "vectors")
    rows = fields.pop("vectors")
    cell = HashOptions.checked(fields).cell
    cost = work.reserve(job, rows.shape[0] * hash_count(entry.spec, cell), HASH, outgoing)
    work.hold_tiles(job, entry)
    values = await work.over_rows(job, entry, rows, FeatureMap.hash, cell)
    return await job.run(cost, partial(array_answer, outgoing, "hashes", values))
