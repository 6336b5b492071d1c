"""From rows to a map, and help with choosing sigma, a method and D."""

import io
import math
import re
from dataclasses import asdict, replace
from functools import partial
from typing import Any, TypeVar

import orjson
from fastapi import Request, Response
from pydantic import BaseModel, create_model

from sorfd._errors import SpecError, in_bytes
from sorfd._validation import Options
from sorfd._warnings import warn_about_data
from sorfd.analysis.bandwidth import SigmaOptions, estimate_sigma
from sorfd.analysis.evaluation import (
    EvaluationOptions,
    Measurement,
    plan_for,
    run_plan,
    survey_for,
)
from sorfd.analysis.evaluation_plan import Plan
from sorfd.analysis.fitting import FitOptions, Survey, spec_from_survey, survey_table
from sorfd.analysis.options import KernelOfRows
from sorfd.analysis.training import Budget, check_training, trained, training_work
from sorfd.api.answer import Answer, warnings_field
from sorfd.api.body import read_body
from sorfd.api.exchange import exchange_of
from sorfd.api.negotiation import request_format
from sorfd.api.routers import UserRoute, router_of
from sorfd.api.schemas import (
    EXAMPLE_ROWS,
    MAP_FILE,
    SAFETENSORS,
    Map,
    RowsRequest,
    Schema,
    Warnings,
    arrays,
    content_of,
    reads,
)
from sorfd.features.spec import GAMMA_TIMES_SIGMA_SQUARED, MapSpec
from sorfd.features.storage.map_files import write_map
from sorfd.formats.json.documents import ROWS, Json, read_document, take_rows
from sorfd.inputs.rows import inputs_of, matrix_of
from sorfd.inputs.tables.table import ANY_ROWS, Expected, Matrix, Table
from sorfd.runtime import work
from sorfd.runtime.limits import check_sizes, check_spec, file_size

Chosen = TypeVar("Chosen", bound=Options)

_ASKS_TO_ENCODE = re.compile(rb'"encode"\s*:\s*true')
#: For rows that will be encoded, before the other options are known.
_TO_ENCODE = Expected(kinds={})

router = router_of(UserRoute)


class Bandwidth(BaseModel):
    sigma: float
    gamma: float
    warnings: Warnings = None


class FittedMap(Map):
    warnings: Warnings = None


class Evaluation(BaseModel):
    sigma: float | list[float] | None
    rows: int
    target_rmse: float
    results: list[Measurement]
    recommended: Map | None
    warnings: list[str]
    columns: list[str] | None


def _rows_and(options: type[Options], **example: Any) -> Schema:
    """Return the `openapi_extra` of a route whose body has rows and these options."""
    name = options.__name__.replace("Options", "Request")
    body = create_model(name, __base__=(options, RowsRequest))
    return reads(
        content_of(body, {"vectors": EXAMPLE_ROWS, **example}) | arrays(raw=False), options
    )


@router.post(
    "/v1/sigma",
    summary="Estimate sigma",
    response_model=Bandwidth,
    openapi_extra=_rows_and(SigmaOptions, rule="knn"),
)
async def sigma(request: Request) -> Response:
    """`knn` is the paper's rule: the mean distance to the 50th neighbour in a sample of 1,000."""
    table, options = await _read_rows_and_options(request, SigmaOptions)
    rows = matrix_of(table).rows
    job = exchange_of(request).job
    given = dict(options)
    estimate = partial(estimate_sigma, rows, **given)
    found = float(await work.analyse(job, rows, estimate, given.get("standardize", False)))
    product = GAMMA_TIMES_SIGMA_SQUARED.get(options.kernel, 0.5)
    bandwidth = {"sigma": found, "gamma": product / (found * found)}
    return Answer([orjson.dumps(bandwidth | warnings_field())])


@router.post(
    "/v1/fit",
    summary="Fit a map to rows",
    response_model=FittedMap,
    responses={200: {"description": "The map.", "content": MAP_FILE}},
    openapi_extra=_rows_and(FitOptions, D=64, standardize=True),
)
async def fit(request: Request) -> Response:
    """Learns d, `columns` and sigma, and stores nothing. The answer is ready to register.

    With `encode`, it also learns `inputs`: how to take categories, times and missing values.

    For `nystroem` and `cnm` it is a safetensors file, with that document in its metadata.
    """
    table, options = await _read_rows_and_options(request, FitOptions)
    job = exchange_of(request).job
    file = io.BytesIO()
    settings = job.settings
    budget = Budget(settings.max_seconds, settings.max_weight_bytes, settings.max_inflight_bytes)

    def prepare() -> tuple[Survey, MapSpec, list[str]]:
        found = survey_table(table, options, budget)
        return found, *spec_from_survey(found, options)

    check_sizes(1, max(options.D, options.landmarks or 1), settings)
    if options.trains and isinstance(table, Matrix):
        job.hold("bytes", 2 * getattr(table.rows, "nbytes", 0))
    found, spec, doubts = await work.analyse_table(job, table, options, prepare)
    check_spec(spec, settings)
    for doubt in doubts:
        warn_about_data(doubt)
    if not options.trains:
        return Answer([orjson.dumps(spec.to_document() | warnings_field())])
    if file_size(spec) > settings.max_body_bytes:
        raise SpecError(
            f"D: the map would take {in_bytes(file_size(spec))}, and so be too large to register. "
            "Lower D or landmarks, or raise SORFD_MAX_BODY_BYTES."
        )
    check_training(spec, found.training, budget)
    _, training_bytes = training_work(spec, found.training)
    job.hold("bytes", training_bytes)
    await job.run(
        math.inf, lambda: write_map(trained(spec, found.training), file, warnings_field())
    )
    return Answer([file.getbuffer()], SAFETENSORS)


@router.post(
    "/v1/evaluate",
    summary="Compare methods and sizes",
    response_model=Evaluation,
    openapi_extra=_rows_and(
        EvaluationOptions, methods=["sorf", "rff"], D=[64, 256], target_rmse=0.05
    ),
)
async def evaluation(request: Request) -> Response:
    """Measures each method and D on a sample of the rows. `recommended` is ready to register."""
    table, options = await _read_rows_and_options(request, EvaluationOptions)
    job = exchange_of(request).job
    check_sizes(1, max(options.D or [1]), job.settings)
    weights = min(job.settings.max_weight_bytes, job.settings.max_inflight_bytes // 8)

    def prepare() -> Plan:
        surveyed = survey_for(table, options)
        check_sizes(surveyed.sample.shape[1], 1, job.settings)
        return plan_for(surveyed, options, job.settings.max_seconds, weights)

    plan = await work.analyse_table(job, table, options.of_survey(), prepare)
    job.hold("bytes", plan.memory())  # the maps are built outside the cache
    found = await job.run(math.inf, partial(job.timed, "compute", run_plan, plan))
    document = asdict(replace(found, recommended=None))
    best = found.recommended
    document["warnings"] += tuple(exchange_of(request).warnings)
    if best and best.weights:
        cure = f"Get them from /v1/fit, with method={best.method} and D={best.D}."
        document["warnings"] += (f"The recommended map's weights are not kept. {cure}",)
    return Answer([orjson.dumps(document | {"recommended": best and best.to_document()})])


async def _read_rows_and_options(
    request: Request, model: type[Chosen]
) -> tuple[Table | Matrix, Chosen]:
    """Return the request's rows and options.

    The options are read first, since `columns`, `encode` and `kinds` say how the rows are read.
    Rows that are not to be encoded come as a matrix.
    """
    exchange = exchange_of(request)
    fields = exchange.options(model.model_fields)
    format = request_format(exchange.header(b"content-type"))
    most_sigmas = exchange.job.settings.max_d
    body = await read_body(request)
    # A JSON body's options may follow its rows, whose arrays hold text only if they are encoded.
    asks_in_body = isinstance(format, Json) and _ASKS_TO_ENCODE.search(body)
    foreseen = _TO_ENCODE if asks_in_body or fields.get("encode") is True else ANY_ROWS

    def read(body: bytes) -> tuple[Table | Matrix, Chosen]:
        document = None
        if isinstance(format, Json):
            document = read_document(body, foreseen, most_sigmas=most_sigmas)
        stated = {key: value for key, value in (document or {}).items() if key not in ROWS}
        if document is not None and document.keys().isdisjoint(ROWS):
            take_rows(document, "vectors", ANY_ROWS)  # its refusal explains the unknown fields
        options = model.checked(fields | stated)
        expected = options.expected if isinstance(options, KernelOfRows) else ANY_ROWS
        if document is None:
            given = format.decode(body, expected)
        else:
            given = take_rows(document, "vectors", expected)
        if expected.encodes:
            return inputs_of(given, expected), options
        matrix = matrix_of(given)
        check_sizes(matrix.rows.shape[1], 1, exchange.job.settings)
        return matrix, options

    return await work.decode(exchange.job, format, body, read, foreseen)
