"""A model's answers as the named columns of a table."""

from typing import Any

from sorfd.formats.predictions.labels import Labels
from sorfd.models.predictor import Answers, Question


def column_names(labels: Labels | None, question: Question) -> list[str]:
    """Return the name of each column. A regression has no `labels`."""
    names = ["prediction"]
    if labels and question.probabilities:
        names += [f"probability_{label}" for label in labels.values]
    if question.interval is not None:
        names += ["low", "high"]
    return names


def columns_of(answers: Answers, classes: Any) -> list[Any]:
    """Return the columns in the order of their names.

    `classes` is the labels in a numpy or an Arrow array, or None for a regression.
    """
    columns = [answers.predicted if classes is None else classes.take(answers.predicted)]
    if answers.probabilities is not None:
        columns.extend(answers.probabilities.T)
    if answers.interval is not None:
        columns.extend(answers.interval)
    return columns
