"""A set of rows as a few arrays, which add up.

The SDK ships this very file, so it imports only numpy, and its errors by a relative name.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ..._errors import input_error

_FIELDS = ("version", "fingerprint", "count", "mean", "variance", "sketch")
_LARGEST = 1e76


class Drift(NamedTuple):
    """How far two sets differ, and how often chance alone would set them so far apart."""

    #: The maximum mean discrepancy: the root of its unbiased square, or 0 if that is negative.
    mmd: float
    p_value: float


@dataclass(frozen=True, eq=False)
class Summary:
    """A set's row count and mean features, with what a test needs of their spread.

    Summaries of one map add up, in any order, to rounding. `sum` works too.

    Example:
        >>> import sorfd
        >>> fm = sorfd.FeatureMap({"d": 1, "D": 8, "sigma": 1})
        >>> summary = fm.summarize([[1], [2]]) + fm.summarize([[3]])
        >>> summary.count, summary.mean.shape
        (3, (16,))
    """

    #: The fingerprint of the map that made it.
    fingerprint: str
    count: int
    mean: NDArray[np.float64] = field(repr=False)
    #: The variance of each feature, and the covariance of a few signed sums of them: the sketch.
    #: Both are divided by count, not by count − 1.
    _variance: NDArray[np.float64] = field(repr=False)
    _sketch: NDArray[np.float64] = field(repr=False)
    _sketch_mean: NDArray[np.float64] = field(repr=False)

    @classmethod
    def from_document(cls, document: Any) -> Self:
        """Return the summary in a mapping from `to_document`, or in a server's answer.

        Raises:
            InputError: the mapping is not a whole summary.
        """
        if hasattr(document, "to_document"):
            document = document.to_document()
        if not isinstance(document, Mapping) or document.keys() != {*_FIELDS}:
            raise input_error(f"a summary has the fields {', '.join(_FIELDS)}. Pass it on whole.")
        version, fingerprint, count = (document[name] for name in _FIELDS[:3])
        if type(version) is not int or version != 1:
            raise input_error("version: this sorfd reads summaries of version 1. Upgrade it.")
        if not isinstance(fingerprint, str) or not re.fullmatch("[0-9a-f]{32}", fingerprint):
            raise input_error("fingerprint: give that of the map that made the summary.")
        if type(count) is not int or not 0 <= count < 2**53:
            raise input_error("count: give the number of rows.")
        mean, variance, sketch = (_numbers(document, name) for name in _FIELDS[3:])
        k = min(64, mean.size)
        if variance.size != mean.size or sketch.size != k * (k + 3) // 2 or (variance < 0).any():
            raise input_error(
                "the summary's arrays do not fit each other. Summarize the rows again."
            )
        covariance = np.zeros((k, k))
        covariance[np.triu_indices(k)] = covariance.T[np.triu_indices(k)] = sketch[k:]
        return cls(fingerprint, count, mean, variance, covariance, sketch[:k])

    def to_document(self) -> dict[str, Any]:
        """Return JSON values. `sketch` has its mean, and then its covariance's upper triangle."""
        sketch = np.append(self._sketch_mean, self._sketch[np.triu_indices(len(self._sketch))])
        arrays = (each.tolist() for each in (self.mean, self._variance, sketch))
        return dict(zip(_FIELDS, (1, self.fingerprint, self.count, *arrays), strict=True))

    def __add__(self, other: Any) -> Self:
        """Pool the moments by Chan's rule, which loses no digits to a large mean."""
        if type(other).__name__ != "Summary":
            return NotImplemented
        if (other.fingerprint, other.mean.size) != (self.fingerprint, self.mean.size):
            raise input_error("the summaries are of different maps. Summarize both with one.")
        count = self.count + other.count
        # The shares of the rows that this summary and the other have.
        b = other.count / max(1, count)
        a = 1 - b
        gap = other.mean - self.mean
        sketch_gap = other._sketch_mean - self._sketch_mean
        return type(self)(
            self.fingerprint,
            count,
            a * self.mean + b * other.mean,
            a * self._variance + b * other._variance + a * b * gap * gap,
            a * self._sketch + b * other._sketch + a * b * np.outer(sketch_gap, sketch_gap),
            a * self._sketch_mean + b * other._sketch_mean,
        )

    def __radd__(self, other: Any) -> Self:
        return self if type(other) is int and other == 0 else NotImplemented

    def __eq__(self, other: Any) -> bool:
        return type(other).__name__ == "Summary" and self.to_document() == other.to_document()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_document, (self.to_document(),)


def _numbers(document: Mapping[str, Any], name: str) -> NDArray[np.float64]:
    try:
        values = np.asarray(document[name])
    except ValueError:
        values = np.empty(0)
    is_vector = values.dtype.kind in "fi" and values.ndim == 1 and values.size
    if not is_vector or not (abs(values) <= _LARGEST).all():
        raise input_error(f"{name}: give a list of finite numbers, as the summary had.")
    return values.astype(np.float64)
