"""A trained model over the Open Inference Protocol. The routes are in `routes/inference.py`."""

from functools import partial
from typing import Any

from fastapi import Request, Response

from sorfd.api.answer import Answer
from sorfd.api.body import decoded
from sorfd.api.exchange import exchange_of
from sorfd.api.inference_bodies import JSON_BYTES, column_datatype, format_of_raw, json_bytes_of
from sorfd.api.inference_schemas import Model, TensorShape
from sorfd.api.model_lookup import find_loaded, find_model, find_version, version_in_path
from sorfd.formats.column_tensors import read_column_tensors
from sorfd.formats.json.documents import Json
from sorfd.formats.predictions.tensors import TensorWriter, output_tensors
from sorfd.formats.raw import Raw
from sorfd.formats.tensors import read_raw_inference
from sorfd.inputs.encoder import row_count
from sorfd.inputs.tables.table import Expected, Matrix, Table
from sorfd.models.predictor import Answers, as_array
from sorfd.runtime import predicting
from sorfd.runtime.intake import Intake

_JSON = Json({})


async def infer(request: Request, name: str) -> Response:
    """Answer a request for the predictions of the version in its path."""
    exchange = exchange_of(request)
    job = exchange.job
    job.predicts = True
    version, loaded = await find_loaded(exchange, name, _number_in_path(request))
    level = exchange.options(["interval"]).get("interval")
    fields, given = await _read_request(request, loaded.reader.expected)
    writer = TensorWriter(fields, name, version.number, loaded.labels, level)
    loaded.predictor.check(*writer.question)
    predicting.make_room(job, loaded, row_count(given), writer)
    rows = await Intake(job, loaded.reader).rows(given)

    def write(answers: Answers) -> Response:
        pieces, json_bytes = writer.write(answers, exchange.warnings)
        if not writer.is_binary:
            return Answer(pieces)
        return Answer(pieces, Raw.media_types[0], headers={JSON_BYTES: str(json_bytes)})

    return await predicting.predict(job, loaded, rows, writer.question, writer, write)


async def describe(request: Request, name: str) -> Model:
    """Return the tensors of the version in the request's path, and the numbers of all versions."""
    exchange = exchange_of(request)
    version = await find_version(exchange, name, _number_in_path(request))
    entry = await find_model(exchange, name)
    inputs = [
        TensorShape(
            name=column.name or str(position),
            datatype=column_datatype(column.kind),
            shape=[-1, column.width or 1],
        )
        for position, column in enumerate(version.columns)
    ]
    tensors = output_tensors(as_array(version.classes) if version.classes else None)
    outputs = [
        TensorShape(name=output, datatype=datatype, shape=shape)
        for output, (datatype, shape) in tensors.items()
    ]
    return Model(name=name, versions=list(map(str, entry.versions)), inputs=inputs, outputs=outputs)


async def require_ready(request: Request, name: str) -> None:
    """Return once the version in the request's path is loaded, or raise what prevents that."""
    await find_loaded(exchange_of(request), name, _number_in_path(request))


def _number_in_path(request: Request) -> int | None:
    text = request.path_params.get("version", "latest")
    return None if text == "latest" else version_in_path(text)


async def _read_request(
    request: Request, expected: Expected
) -> tuple[dict[str, Any], Table | Matrix]:
    exchange = exchange_of(request)
    json_bytes = json_bytes_of(exchange)
    if json_bytes == 0:
        raw = format_of_raw(exchange, "float64")
        asked = await decoded(request, raw, lambda body: read_raw_inference(body, raw, expected))
        return {"parameters": {"binary_data_output": True}}, asked.rows
    read = partial(read_column_tensors, json_bytes=json_bytes, expected=expected)
    return await decoded(request, _JSON, read, expected)
