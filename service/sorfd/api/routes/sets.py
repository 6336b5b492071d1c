"""Summaries of sets of rows, a map's baseline, and density and drift against it."""

import asyncio
import math
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any

import orjson
from fastapi import Request, Response
from pydantic import BaseModel, Field

from sorfd._errors import SpecError, quoted, rows_from
from sorfd._warnings import warn_about_data
from sorfd.api.answer import Answer, array_answer, warnings_field
from sorfd.api.batches import Batches
from sorfd.api.body import decoded, fields_of
from sorfd.api.exchange import Exchange, exchange_of
from sorfd.api.lookup import expected_fingerprint, find_map, require_expected_map
from sorfd.api.negotiation import answer_format, request_format
from sorfd.api.problems import Problem
from sorfd.api.read_ahead import ReadAhead
from sorfd.api.routers import AdminRoute, UserRoute, router_of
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
from sorfd.features.methods import method_of
from sorfd.features.sets.drift import FEWEST_ROWS, drift_between
from sorfd.features.sets.summary import Summary
from sorfd.features.sets.summing import check_not_empty, checked_summary, empty_summary, is_summary
from sorfd.formats.base import StreamFormat
from sorfd.formats.json.documents import Json, read_document, take_rows
from sorfd.inputs.tables.table import Matrix, Table
from sorfd.registry.entry import Entry
from sorfd.runtime import work
from sorfd.runtime.admission import BusyError
from sorfd.runtime.intake import Intake
from sorfd.runtime.job import Job
from sorfd.runtime.lanes import LONGEST_SHORT

router = router_of(UserRoute)
admin = router_of(AdminRoute)

#: A streamed batch has about this many bytes.
_BATCH_BYTES = 2**22
#: A streamed batch takes at most this many nanoseconds of work.
_BATCH_COST = 20_000_000
#: A body that is still arriving or being summed after so many seconds counts as a stream.
_SECONDS_AS_REQUEST = 0.5


class SummaryDocument(BaseModel):
    """A set's row count and mean features, with what a test needs of their spread."""

    version: int
    fingerprint: str
    count: int
    mean: list[float]
    variance: list[float]
    sketch: list[float]
    warnings: Warnings = None


class Density(BaseModel):
    density: list[float] = Field(examples=[[0.42, 0.39, 0.01]])
    warnings: Warnings = None


class DriftFound(BaseModel):
    mmd: float = Field(description="The maximum mean discrepancy, with its bias removed.")
    p_value: float
    warnings: Warnings = None


_ROWS = content_of(RowsRequest, {"vectors": EXAMPLE_ROWS * 4}) | arrays()
_ROWS_OR_SUMMARY = _ROWS | content_of((RowsRequest, SummaryDocument), {"vectors": EXAMPLE_ROWS * 4})


@router.post(
    "/v1/maps/{name}/summary",
    summary="Summarize rows",
    response_model=SummaryDocument,
    openapi_extra=reads(_ROWS),
)
async def summarize(request: Request, name: MapName) -> Response:
    """NDJSON and raw rows are summed as they arrive, and may be of any number."""
    exchange = exchange_of(request)
    summary, _ = await _summary_in(request, await find_map(exchange, name))
    return await _summary_answer(exchange, summary, {})  # its warnings go in the header alone


@admin.put(
    "/v1/maps/{name}/baseline",
    summary="Set the baseline",
    response_model=SummaryDocument,
    openapi_extra=reads(_ROWS_OR_SUMMARY),
)
async def set_baseline(request: Request, name: MapName) -> Response:
    """The rows, or their summary, that density and drift are measured against."""
    exchange = exchange_of(request)
    entry = await find_map(exchange, name)
    summary, came_as_summary = await _summary_in(request, entry)
    check_not_empty(summary)
    await _store_baseline(exchange, entry, summary)
    if summary.count < FEWEST_ROWS:
        warn_about_data(
            f"The baseline has only {summary.count} of the {FEWEST_ROWS} rows that drift needs. It "
            "serves density alone until you set a larger one."
        )
    # The SDK of release 1.1 refuses an answer with a field that it does not know. It always sends
    # a summary and pins the map, so such a request gets its warnings in the header alone.
    may_be_old_sdk = came_as_summary and expected_fingerprint(exchange)
    return await _summary_answer(exchange, summary, {} if may_be_old_sdk else warnings_field())


@router.get("/v1/maps/{name}/baseline", summary="Get the baseline", response_model=SummaryDocument)
async def baseline(request: Request, name: MapName) -> Response:
    exchange = exchange_of(request)
    entry, summary = await _with_baseline(exchange, name)
    work.hold_tiles(exchange.job, entry)
    return await _summary_answer(exchange, summary, {})


@admin.delete("/v1/maps/{name}/baseline", summary="Delete the baseline", status_code=204)
async def delete_baseline(request: Request, name: MapName) -> Response:
    exchange = exchange_of(request)
    await _store_baseline(exchange, await find_map(exchange, name, fresh=True), None)
    return Answer(status=204)


@router.post(
    "/v1/maps/{name}/density",
    summary="Score rows against the baseline",
    response_model=Density,
    responses={200: {"description": "A number for each row.", "content": arrays()}},
    openapi_extra=reads(_ROWS),
)
async def density(request: Request, name: MapName) -> Response:
    """Each row's mean kernel value with the baseline's rows. A novel row's is low."""
    exchange = exchange_of(request)
    job = exchange.job
    (entry, summary) = await _with_baseline(exchange, name)
    incoming = request_format(exchange.header(b"content-type"))
    outgoing = answer_format(exchange.header(b"accept"), Json)
    fields = await fields_of(request, incoming, entry.reader, "vectors")
    rows = fields.pop("vectors")
    _refuse_options(exchange, fields)
    work.hold_tiles(job, entry)
    cost = work.reserve(job, rows.shape[0], summary.mean.dtype, outgoing)
    values = await work.over_rows(job, entry, rows, FeatureMap.density, summary)
    return await job.run(cost, partial(array_answer, outgoing, "density", values))


@router.post(
    "/v1/maps/{name}/drift",
    summary="Test for drift",
    response_model=DriftFound,
    openapi_extra=reads(_ROWS_OR_SUMMARY),
)
async def drift(request: Request, name: MapName) -> Response:
    """Whether the rows, or those of a summary, are drawn as the baseline's were."""
    exchange = exchange_of(request)
    entry, old = await _with_baseline(exchange, name)
    new, _ = await _summary_in(request, entry)
    # The test is quick, but never runs on the event loop, because the first test imports SciPy.
    found = await exchange.job.run(LONGEST_SHORT, partial(drift_between, new, old, entry.spec))
    document = {"mmd": float(found.mmd), "p_value": float(found.p_value)}
    return Answer([orjson.dumps(document | warnings_field())])


async def _summary_in(request: Request, entry: Entry) -> tuple[Summary, bool]:
    """Return the summary of the body's rows, and whether the body was a summary already."""
    exchange = exchange_of(request)
    spec = entry.spec
    format = request_format(exchange.header(b"content-type"))
    _refuse_options(exchange, {})
    work.hold_tiles(exchange.job, entry)
    if isinstance(format, StreamFormat):
        return await _summarize_stream(request, entry, format), False

    intake = Intake(exchange.job, entry.reader)
    expected = intake.expected

    def read(body: bytes) -> Summary | Table | Matrix:
        if not isinstance(format, Json):
            return intake.decoded(format.decode(body, expected))
        fields = read_document(body, expected, 2**20 + 96 * spec.n_features)
        if is_summary(fields):
            return checked_summary(fields, entry.fingerprint, spec.n_features)
        rows = intake.decoded(take_rows(fields, "vectors", expected))
        _refuse_options(exchange, fields)
        return rows

    given = await decoded(request, format, read, expected)
    if isinstance(given, Summary):
        return given, True
    rows = await intake.rows(given)
    return await work.over_rows(exchange.job, entry, rows, FeatureMap.summarize), False


async def _summarize_stream(request: Request, entry: Entry, format: StreamFormat) -> Summary:
    """Return the summary of rows that are summed batch by batch as they arrive."""
    exchange = exchange_of(request)
    spec = entry.spec
    job = exchange.job
    total = empty_summary(entry.fingerprint, spec.n_features)
    most = max(1, _BATCH_COST // method_of(spec).row_cost(spec))
    batches = Batches(exchange, entry.reader, format, most)
    fits_a_batch = 0 < exchange.declared_length <= job.settings.max_body_bytes
    longest_silence = job.settings.idle_timeout
    if fits_a_batch:
        longest_silence = min(longest_silence, job.settings.upload_timeout)
    else:
        job.become_stream()
    job.hold("bytes", (2 + format.expansion) * _BATCH_BYTES + batches.memory)
    async with ReadAhead(request, longest_silence, "Send the rows again.") as body:
        with _stream_if_slow(job, body) if fits_a_batch else nullcontext():
            async for batch in batches.cut(body.input(), _BATCH_BYTES):
                with rows_from(job.rows):
                    rows = await batches.decoded(batch)
                    if len(rows):
                        total += await work.over_rows(job, entry, rows, FeatureMap.summarize)
    return total


@contextmanager
def _stream_if_slow(job: Job, body: ReadAhead) -> Iterator[None]:
    """Give up the request's place if the block lasts long, so that it keeps no short call out."""

    def become_stream() -> None:
        try:
            job.become_stream()
        except BusyError as refusal:
            job.stop(refusal)
            body.discard_input(refusal)

    timer = asyncio.get_running_loop().call_later(_SECONDS_AS_REQUEST, become_stream)
    try:
        yield
    finally:
        timer.cancel()


async def _with_baseline(exchange: Exchange, name: str) -> tuple[Entry, Summary]:
    """Return the name's entry and its baseline, or raise a 404.

    A baseline can change, unlike a map, so the registry is asked each time.
    """
    service = exchange.job.service
    for _ in range(3):
        entry = await find_map(exchange, name, fresh=True)
        digest = service.registry.baselines.get(name)
        if not digest:
            break
        load = partial(service.baselines.load, digest, service.registry)
        summary = service.baselines.cache.get(digest) or await exchange.job.run(math.inf, load)
        if summary and summary.fingerprint == entry.fingerprint:
            return entry, summary
    raise Problem(404, "this map has no baseline. Set one with PUT /v1/maps/{name}/baseline.")


async def _store_baseline(exchange: Exchange, entry: Entry, summary: Summary | None) -> None:
    """Set the map's baseline, or delete it if `summary` is None."""
    registry = exchange.job.service.registry
    limit = exchange.job.settings.max_stored_bytes
    change = partial(
        registry.on_own_connection, lambda store: store.set_baseline(entry, summary, limit)
    )
    found = require_expected_map(exchange, entry.name, await exchange.job.run(math.inf, change))
    if found.fingerprint != entry.fingerprint:
        raise Problem(409, "the name has just come to mean another map. Send the rows again.")
    await registry.refresh()


async def _summary_answer(
    exchange: Exchange, summary: Summary, more_fields: dict[str, Any]
) -> Response:
    text = await exchange.job.run(
        500 * summary.mean.size, lambda: orjson.dumps(summary.to_document() | more_fields)
    )
    return Answer([text])


def _refuse_options(exchange: Exchange, fields: dict[str, Any]) -> None:
    """Raise SpecError if there is any query parameter, or any field is left over."""
    exchange.query(())
    if fields:
        name = next(iter(fields))
        raise SpecError(f"{quoted(name)} is not a field here. Send only vectors, or rows.")
