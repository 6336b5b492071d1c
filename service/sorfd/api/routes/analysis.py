"""Help with choosing sigma, a method and D."""

import math
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import Any, TypeVar

from sorfd.api import openapi as doc
from sorfd.api import pipeline
from sorfd.api.answer import Answer, json_answer
from sorfd.api.call import Call
from sorfd.api.limits import check_sizes
from sorfd.api.routing import Endpoint
from sorfd.api.settings import MiB
from sorfd.features.arrays import Rows
from sorfd.features.bandwidth import SigmaOptions, estimate_sigma
from sorfd.features.evaluation import EvaluationOptions, evaluate
from sorfd.features.rows import is_sparse
from sorfd.features.sample import SAMPLE_ROWS
from sorfd.features.validation import Options

T = TypeVar("T")
Chosen = TypeVar("Chosen", bound=Options)


async def sigma(call: Call) -> Answer:
    """`knn` is the paper's rule: the mean distance to the 50th neighbour in a sample of 1,000."""
    rows, options = await _read(call, SigmaOptions)
    found = await _work(call, rows, partial(estimate_sigma, rows, **dict(options)))
    return json_answer({"sigma": found, "gamma": 0.5 / (found * found)})


async def evaluation(call: Call) -> Answer:
    """Measures each method and D on a sample of the rows. `recommended` is ready to register."""
    rows, options = await _read(call, EvaluationOptions)
    settings = call.service.settings
    check_sizes(1, max(options.D or [1]), settings)
    # The maps are built outside the cache, so they count as bytes in flight.
    weights = min(settings.max_weight_bytes, settings.max_inflight_bytes // 8)
    call.hold("bytes", weights)
    limits: dict[str, Any] = {"max_seconds": settings.max_seconds, "max_weight_bytes": weights}
    found = await _work(call, rows, partial(evaluate, rows, **dict(options), **limits))
    return json_answer(
        asdict(found) | {"recommended": found.recommended and found.recommended.to_document()}
    )


async def _read(call: Call, model: type[Chosen]) -> tuple[Rows, Chosen]:
    fields = pipeline.query_fields(call, model.model_fields, lists=("methods", "D", "sigma"))
    fields |= await pipeline.decode_fields(call, pipeline.body_format(call), None, "vectors")
    rows = fields.pop("vectors")
    check_sizes(rows.shape[1], 1, call.service.settings)
    return rows, model.checked(fields)


async def _work(call: Call, rows: Rows, work: Callable[[], T]) -> T:
    n, d = rows.shape
    sampled = min(n, SAMPLE_ROWS)
    values = rows.nnz if is_sparse(rows) else sampled * d
    call.hold("bytes", 32 * (n + values + sampled * sampled) + MiB)
    return await call.run(math.inf, lambda: call.timed("compute", work))


def _body(model: type[Options], **example: Any) -> dict[str, Any]:
    schema = doc.record({"vectors": doc.ref("Rows")}, doc.fields_of(model))
    json = doc.json_content(schema, {"vectors": doc.EXAMPLE_ROWS, **example})
    return json | doc.array_content(raw=False)


_SIGMA = doc.json_content(
    doc.record({"sigma": doc.NUMBER, "gamma": doc.NUMBER}), {"sigma": 2.0, "gamma": 0.125}
)
_RESULT = {"method": doc.STRING, "D": doc.INTEGER, "n_features": doc.INTEGER}
_RESULT |= {"rmse": doc.NUMBER, "microseconds_per_row": doc.NUMBER}
_EVALUATION = doc.record(
    {
        "sigma": doc.nullable(doc.either(doc.NUMBER, doc.array(doc.NUMBER))),
        "rows": doc.INTEGER,
        "target_rmse": doc.NUMBER,
        "results": doc.array(doc.record(_RESULT)),
        "recommended": doc.nullable(doc.ref("Map")),
        "warnings": doc.array(doc.STRING),
    }
)

ENDPOINTS = [
    Endpoint(
        "POST",
        "/v1/sigma",
        sigma,
        operation=doc.operation(
            "Estimate sigma",
            {200: ("The bandwidth.", _SIGMA)},
            _body(SigmaOptions, rule="knn"),
            doc.fields_of(SigmaOptions),
        ),
    ),
    Endpoint(
        "POST",
        "/v1/evaluate",
        evaluation,
        operation=doc.operation(
            "Compare methods and sizes",
            {200: ("Error and time of each.", doc.json_content(_EVALUATION))},
            _body(EvaluationOptions, methods=["sorf", "rff"], D=[64, 256], target_rmse=0.05),
            doc.fields_of(EvaluationOptions),
        ),
    ),
]
