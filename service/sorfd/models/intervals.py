"""Prediction intervals by the split conformal method, wider where the errors were larger.

`widths` are the mean absolute errors of held-out rows whose predictions lay near `widths_at`. A
broken line through those points gives any prediction its width. `residuals` are the held-out rows'
absolute errors in units of their widths, sorted.
"""

import math
from numbers import Real
from typing import Any

import numpy as np

from sorfd._errors import SpecError
from sorfd.engine.arrays import Array
from sorfd.features.storage.weights import Arrays

_MOST_WIDTHS = 8
_ROWS_FOR_A_WIDTH = 150
#: No width is below this share of the mean error, so a run of exact hits gives no empty interval.
_NARROWEST = 0.02


def learn_intervals(predicted: Array, actual: Array) -> dict[str, Array]:
    """Return the three arrays, from the predictions of rows that the model did not see."""
    errors = abs(actual - predicted)
    count = min(_MOST_WIDTHS, max(1, len(errors) // _ROWS_FOR_A_WIDTH))
    groups = np.array_split(np.argsort(predicted), count)
    places, distinct = np.unique([np.median(predicted[rows]) for rows in groups], return_index=True)
    widths = np.array([errors[groups[at]].mean() for at in distinct])
    widths = np.maximum(widths, max(_NARROWEST * errors.mean(), np.finfo(float).tiny))
    residuals = np.sort(errors / _widths_of(predicted, places, widths))
    return {"widths_at": places, "widths": widths, "residuals": residuals}


def residual_at(level: Any, arrays: Arrays) -> float:
    """Return the residual that a share `level` of new rows stay within, or raise SpecError."""
    if isinstance(level, bool) or not isinstance(level, Real) or not 0 < float(level) < 1:
        raise SpecError("interval: give a share between 0 and 1, such as 0.9.")
    residuals = arrays["residuals"]
    count = len(residuals)
    rank = max(1, math.ceil((count + 1) * float(level) - 1e-9))
    if rank > count:
        highest = math.floor(1e4 * count / (count + 1)) / 1e4
        raise SpecError(
            f"interval: the model's {count:,} held-out rows vouch for at most {highest}. "
            "Ask for that or less."
        )
    return float(residuals[rank - 1])


def interval_of(predicted: Array, level: Any, arrays: Arrays) -> tuple[Array, Array]:
    """Return the low and the high end of each prediction's interval."""
    reach = residual_at(level, arrays) * _widths_of(
        predicted, arrays["widths_at"], arrays["widths"]
    )
    return predicted - reach, predicted + reach


def _widths_of(predicted: Array, places: Array, widths: Array) -> Array:
    """Do as `numpy.interp`, whose last bit depends on the CPU."""
    if len(places) == 1:
        return np.full(len(predicted), widths[0])
    inside = np.clip(predicted, places[0], places[-1])
    left = np.searchsorted(places[1:-1], inside)
    share = (inside - places[left]) / (places[left + 1] - places[left])
    return np.asarray(widths[left] + share * (widths[left + 1] - widths[left]))
