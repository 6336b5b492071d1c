"""A model's answers for rows that have been encoded already.

`Model` puts this behind the public calls. The server and the commands use it directly, because
they encode rows themselves and want several answers from one pass.
"""

from typing import NamedTuple

import numpy as np

from sorfd._errors import SpecError
from sorfd.engine.arrays import Array
from sorfd.engine.scores import softmax_rows
from sorfd.features.feature_map import FeatureMap, internals_of
from sorfd.models.intervals import interval_of, residual_at
from sorfd.models.layer import Layer
from sorfd.models.parts import Label, Parts


class Question(NamedTuple):
    """What is asked beside the predictions."""

    probabilities: bool = False
    #: The share of the true values that intervals should hold.
    interval: float | None = None


class Answers(NamedTuple):
    """The answers to a `Question` for some rows."""

    #: Each row's number, or the position of its likeliest label among the classes.
    predicted: Array
    probabilities: Array | None
    #: The low ends and the high ends.
    interval: tuple[Array, Array] | None

    def of_rows(self, rows: slice) -> "Answers":
        probabilities = None if self.probabilities is None else self.probabilities[rows]
        interval = self.interval and (self.interval[0][rows], self.interval[1][rows])
        return Answers(self.predicted[rows], probabilities, interval)


class Predictor:
    """It never changes, so many threads may use it at once."""

    def __init__(self, parts: Parts, feature_map: FeatureMap) -> None:
        self.parts = parts
        self.reader, tiler = internals_of(feature_map)
        #: The labels, in an array of their own type. It is None for regression.
        self.classes = as_array(parts.classes) if parts.classes else None
        self._layer = Layer(tiler, parts.arrays)

    def scores(self, rows: Array, threads: int | None = None) -> Array:
        """Return the scores of what `reader` has given. Every other answer follows from them."""
        return self._layer.scores(rows, threads)

    def answers(self, scores: Array, question: Question) -> Answers:
        """Return all that is asked, from one pass over the rows."""
        return Answers(
            scores.ravel() if self.classes is None else self.choices(scores),
            self.probabilities(scores) if question.probabilities else None,
            None if question.interval is None else self.interval(scores, question.interval),
        )

    def predictions(self, scores: Array) -> Array:
        """Return each row's number, or its likeliest label."""
        if self.classes is None:
            return scores.ravel()
        return np.asarray(self.classes[self.choices(scores)])

    def choices(self, scores: Array) -> Array:
        """Return the position of each row's likeliest label among the classes."""
        if scores.shape[1] == 1:
            return np.asarray(scores.ravel() > 0).view(np.uint8)
        return np.asarray(scores.argmax(axis=1))

    def probabilities(self, scores: Array) -> Array:
        """Return each row's probability of each class."""
        self.check(probabilities=True)
        return probabilities_of(scores)

    def interval(self, scores: Array, level: float) -> tuple[Array, Array]:
        """Return the ends of intervals that hold a share `level` of the true values."""
        self.check(interval=level)
        return interval_of(scores.ravel(), level, self.parts.arrays)

    def check(self, probabilities: bool = False, interval: float | None = None) -> None:
        """Raise SpecError if the model cannot give these answers."""
        if probabilities and self.classes is None:
            raise SpecError(
                "this model predicts a number, which has no probabilities. Ask for an interval, "
                "or train with the task classification."
            )
        if interval is not None and self.classes is not None:
            raise SpecError(
                "this model predicts a class, which has no interval. Ask for probabilities, or "
                "train with the task regression."
            )
        if interval is not None:
            residual_at(interval, self.parts.arrays)


def probabilities_of(scores: Array) -> Array:
    """Return the softmax of each row. A single score is the log odds of the second class."""
    others = [np.zeros_like(scores)] if scores.shape[1] == 1 else []
    probabilities = np.hstack([*others, scores])
    softmax_rows(probabilities)
    return probabilities


def as_array(labels: tuple[Label, ...]) -> Array:
    """Return labels as an array. Text, huge numbers and mixed types stay Python objects."""
    types = set(map(type, labels))
    fits = types in ({bool}, {float}) or (types == {int} and all(map(_is_int64, labels)))
    array = np.array(labels, None if fits else object)
    array.setflags(write=False)
    return array


def _is_int64(label: Label) -> bool:
    return -(2**63) <= int(label) < 2**63
