"""The work of `sorfd predict`: batches of encoded rows in, columns of answers out."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from sorfd._errors import SpecError, quoted
from sorfd.engine.arrays import Array
from sorfd.formats.arrow.bodies import pyarrow
from sorfd.formats.files.batches import Batch
from sorfd.inputs.tables.columns import EXACT_LIMIT
from sorfd.models.model import Model, predictor_of

_SCORES_AT_ONCE = 2**19


class Answers:
    """The columns that a user has asked of a model."""

    def __init__(
        self,
        model: Model,
        format: str,
        probabilities: bool,
        interval: float | None,
        threads: int | None,
    ) -> None:
        """Raises SpecError if the model cannot give the answers, or the format cannot hold them."""
        self._predictor = predictor_of(model)
        self._predictor.check(probabilities, interval)
        self._probabilities = probabilities
        self._interval = interval
        self._threads = threads
        self._names = ["prediction"]
        #: The classes, in an array that the format's writer takes. It is None for regression.
        self._labels: Any = model.classes
        if interval is not None:
            self._names += ["low", "high"]
        if model.classes is None:
            return
        if probabilities:
            self._names += [f"probability_{label}" for label in model.classes.tolist()]
        if format == "npy":
            _check_for_npy(model.classes, probabilities)
        if format == "parquet":
            self._labels = _as_arrow(model.classes)

    def tables(self, batches: Iterable[Batch]) -> Iterator[dict[str, Any]]:
        """Yield the kept columns and then the answers, by name, for a bounded number of rows."""
        scores_in_a_row = 1 if self._labels is None else len(self._labels)
        for batch in batches:
            self._check_names(batch)
            for part in batch.parts(_SCORES_AT_ONCE // scores_in_a_row):
                with part.located():
                    scores = self._predictor.scores(np.asarray(part.rows), self._threads)
                yield part.kept | dict(zip(self._names, self._columns(scores), strict=True))

    def _columns(self, scores: Array) -> list[Any]:
        predictor = self._predictor
        if self._labels is None:
            columns = [predictor.predictions(scores)]
        else:
            columns = [self._labels.take(predictor.choices(scores))]
        if self._probabilities:
            columns.extend(predictor.probabilities(scores).T)
        if self._interval is not None:
            columns.extend(predictor.interval(scores, self._interval))
        return columns

    def _check_names(self, batch: Batch) -> None:
        for name in self._names:
            if name in batch.kept:
                raise SpecError(
                    f"the kept column {quoted(name)} has the name of an answer. "
                    "Rename it, or leave it out of --keep."
                )


def _check_for_npy(labels: Array, probabilities: bool) -> None:
    """Raise SpecError unless an array of plain numbers can hold the labels exactly."""
    if labels.dtype == object:
        example = next((label for label in labels if isinstance(label, str)), labels[-1])
        raise SpecError(
            f"an npy file holds numbers of one type, and no labels such as {quoted(example)}. "
            "Write .csv or .parquet."
        )
    is_whole = labels.dtype.kind == "i"
    if probabilities and is_whole and max(map(abs, labels.tolist())) > EXACT_LIMIT:
        raise SpecError(
            "beside probabilities in an npy file, these labels would lose digits. "
            "Write .csv or .parquet."
        )


def _as_arrow(labels: Array) -> Any:
    """Return the labels in an Arrow array, so that every batch has the type that fits them all."""
    pa = pyarrow()
    values = labels.tolist()
    is_unsigned = all(type(label) is int for label in values) and values[-1] >= 2**63
    try:
        return pa.array(values, pa.uint64() if is_unsigned else None)
    except (pa.ArrowException, OverflowError, UnicodeError):
        raise SpecError(
            "the model's labels mix types, or do not fit any type of Parquet's. Write .csv."
        ) from None
