"""A model's answers as the output tensors of the Open Inference Protocol."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import orjson

from sorfd._errors import SpecError
from sorfd.engine.arrays import Array
from sorfd.formats.base import Piece, bytes_of, printable_parts
from sorfd.formats.column_tensors import TEXT
from sorfd.formats.json.documents import write_array
from sorfd.formats.predictions.bodies import PRINTED_BYTES, write_picked
from sorfd.formats.predictions.labels import Labels
from sorfd.formats.tensors import answer_fields, datatype, id_of, parameters_of
from sorfd.models.predictor import Answers, Question

#: The level of `low` and `high` unless the request gives one, as in `Model.predict_interval`.
_USUAL_INTERVAL = 0.9


def output_tensors(classes: Array | None) -> dict[str, tuple[str, list[int]]]:
    """Return the datatype and the shape of each output of a model with these classes."""
    if classes is None:
        return dict.fromkeys(("predictions", "low", "high"), ("FP64", [-1]))
    kind = _datatype_of(classes)
    return {
        "predictions": (kind, [-1]),
        "probabilities": ("FP64", [-1, len(classes)]),
        "classes": (kind, [len(classes)]),
    }


class TensorWriter:
    """Writes the outputs that one request asks for."""

    byte_cost = 2

    def __init__(
        self, request: dict[str, Any], model: str, version: int, labels: Labels | None, level: Any
    ) -> None:
        """`level` is the query's interval, if it has one. Raises SpecError for a bad request."""
        self._model = model
        self._version = version
        self._labels = labels
        self._id = id_of(request)
        level = parameters_of(request).get("interval", level)
        #: Each output's name as the request spells it, and whether that output is binary.
        self._outputs = self._outputs_asked(request, has_interval=level is not None)
        names = {name.lower() for name in self._outputs}
        if level is None and names & {"low", "high"}:
            level = _USUAL_INTERVAL
        self.question = Question("probabilities" in names, level)
        self.is_binary = any(self._outputs.values())
        #: About the most bytes that a row's answers take.
        self.row_bytes = labels.longest if labels else 3 * PRINTED_BYTES
        if labels and self.question.probabilities:
            is_printed = not all(self._outputs.values())
            self.row_bytes += len(labels) * (PRINTED_BYTES if is_printed else 8)

    def write(self, answers: Answers, warnings: Sequence[str] = ()) -> tuple[list[Piece], int]:
        """Return the body, and the length of the JSON with which it begins."""
        fields = answer_fields(self._model, self._version, self._id, warnings)
        text: list[Piece] = [orjson.dumps(fields)[:-1] + b',"outputs":[']
        tail: list[Piece] = []
        for name, is_binary in self._outputs.items():
            values, labels = self._values(name.lower(), answers)
            kind = _datatype_of(labels.classes if labels else values)
            tensor: dict[str, Any] = {"name": name, "datatype": kind, "shape": values.shape}
            if is_binary:
                data = _binary(values, labels)
                tensor["parameters"] = {"binary_data_size": sum(map(len, data))}
                text += [orjson.dumps(tensor), b","]
                tail += data
            else:
                text += [
                    orjson.dumps(tensor)[:-1] + b',"data":',
                    *_json(values, labels),
                    b"}",
                    b",",
                ]
        text[-1] = b"]}"
        return text + tail, sum(map(len, text))

    def _outputs_asked(self, request: dict[str, Any], has_interval: bool) -> dict[str, bool]:
        offered = list(output_tensors(self._labels.classes if self._labels else None))
        is_binary = parameters_of(request).get("binary_data_output")
        listed = request.get("outputs")
        if listed is None or listed == []:
            usual = offered if self._labels or has_interval else ["predictions"]
            return dict.fromkeys(usual, is_binary is True)
        asked: dict[str, bool] = {}
        outputs: list[Any] = listed if isinstance(listed, list) else [None]
        for output in outputs:
            name = output.get("name") if isinstance(output, dict) else None
            if not isinstance(name, str) or name.lower() not in offered:
                raise SpecError(f"outputs: this model has {', '.join(offered)}. Name those.")
            asked[name] = parameters_of(output).get("binary_data", is_binary) is True
        if len({name.lower() for name in asked}) < len(outputs):
            raise SpecError("outputs: an output is named twice. Name each one once.")
        return asked

    def _values(self, name: str, answers: Answers) -> tuple[Array, Labels | None]:
        """Return an output's values, and the labels if those values are positions among them."""
        labels = self._labels
        if name == "classes" and labels:
            return np.arange(len(labels)), labels
        if name == "probabilities" and answers.probabilities is not None:
            return answers.probabilities, None
        if name in ("low", "high") and answers.interval is not None:
            low, high = answers.interval
            return low if name == "low" else high, None
        return answers.predicted, labels


def _datatype_of(values: Array) -> str:
    """Labels that no one type of number holds are given as text."""
    return {"O": TEXT, "b": "BOOL"}.get(values.dtype.kind) or datatype(values.dtype)


def _json(values: Array, labels: Labels | None) -> list[Piece]:
    if labels is None:
        return write_array(values.reshape(-1))
    if labels.classes.dtype != object or set(map(type, labels.values)) == {str}:
        return write_picked(labels.as_json, values)
    return write_picked([json.dumps(str(label)).encode() for label in labels.values], values)


def _binary(values: Array, labels: Labels | None) -> list[Piece]:
    if labels is None:
        return [bytes_of(values)]
    if labels.classes.dtype != object:
        return [labels.classes[values].tobytes()]
    texts = [str(label).encode(errors="backslashreplace") for label in labels.values]
    framed = [len(text).to_bytes(4, "little") + text for text in texts]
    return [b"".join(map(framed.__getitem__, part.tolist())) for part in printable_parts(values)]
