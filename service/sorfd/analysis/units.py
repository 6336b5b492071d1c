"""Standardizing: where each column's middle is, and what counts as one unit of it."""

from typing import NamedTuple

import numpy as np

from sorfd._errors import InputError
from sorfd.analysis.doubts import (
    CORRECTION_FACTOR,
    OUTLIER_SHARE,
    WARNING_FACTOR,
    column_label,
    column_labels,
)
from sorfd.analysis.rounding import column_of, flat_columns
from sorfd.analysis.surveying import Survey
from sorfd.engine.arrays import Array, Rows
from sorfd.features.fields import SIGMA_RANGE
from sorfd.inputs.sparse import is_sparse
from sorfd.inputs.tables.names import Names

#: A value is an outlier if it is this many times as far from the median as is usual.
_FAR = 100
#: What is usual is judged only from this many values that differ from the median.
_FEWEST_VALUES = 8


class Units(NamedTuple):
    """The center and the unit of each column, with what was noticed while measuring them."""

    #: Sparse rows get no center, so that they stay sparse.
    center: Array | None
    unit: Array
    #: What the user should be told.
    doubts: list[str]
    #: Whether some column's unit leaves out its outliers.
    ignores_outliers: bool

    def applied_to(self, rows: Rows) -> Rows:
        """Return the rows in these units: minus any center, and divided by the unit."""
        if is_sparse(rows):
            return rows.multiply(1 / self.unit).tocsr()
        return (rows if self.center is None else rows - self.center) / self.unit


def standard_units(survey: Survey) -> Units | None:
    """Return each column's mean and deviation, or None if the survey has not measured them.

    A constant column's unit is 1. Outliers that would decide a column's spread are left out.
    """
    if survey.mean is None or survey.deviation is None:
        return None
    columns = survey.sample.tocsc() if is_sparse(survey.sample) else survey.sample
    constant = survey.extremes.lowest == survey.extremes.highest
    constant |= flat_columns(columns, survey.mean, survey.deviation)
    center = survey.mean.copy()
    unit = np.where(constant, 1.0, survey.deviation)
    corrected = []
    suspect = []
    for at in _columns_with_long_tails(survey, survey.mean, unit, constant):
        usual = _usual_values(column_of(columns, at), survey, at)
        if usual is None or unit[at] <= WARNING_FACTOR * usual.std():
            continue
        if unit[at] <= CORRECTION_FACTOR * usual.std():
            suspect.append(at)
            continue
        corrected.append(at)
        center[at] = usual.mean()
        unit[at] = usual.std()
    doubts = _about_outliers(corrected, suspect, survey)
    checked_sigma(unit, survey.names)
    return Units(None if is_sparse(survey.sample) else center, unit, doubts, bool(corrected))


def checked_sigma(sigma: Array, names: Names | None) -> Array:
    """Return `sigma`. Raise InputError if a column's value is outside the range a spec allows."""
    low, high = SIGMA_RANGE
    fits = (low <= sigma) & (sigma <= high)
    if not fits.all():
        raise InputError(
            f"the spread of {column_label(names, len(sigma), int(fits.argmin()))} is outside "
            f"{low:g} to {high:g}, the range of sigma. Rescale it."
        )
    return sigma


def _columns_with_long_tails(survey: Survey, mean: Array, unit: Array, constant: Array) -> Array:
    """Return the few columns that are worth searching for outliers.

    The test is quick, and it keeps every column whose spread is decided by outliers.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        reach = np.maximum(survey.extremes.highest - mean, mean - survey.extremes.lowest)
        candidates = ~constant & (reach > 2.5 * unit)
    if is_sparse(survey.sample):
        candidates &= np.bincount(survey.sample.indices, minlength=len(unit)) >= _FEWEST_VALUES
    return np.flatnonzero(candidates)


def _usual_values(values: Array, survey: Survey, at: int) -> Array | None:
    """Return a column's sample without its outliers, or None if it has none or more than a few."""
    median = np.median(values)
    distances = abs(values - median)
    others = distances[distances > 1e-6 * abs(median)]  # A smaller difference may be rounding.
    # Amounts that are mostly zero have too few other values to judge them by.
    if others.size < max(_FEWEST_VALUES, OUTLIER_SHARE * values.size):
        return None
    limit = _FAR * np.median(others)
    reach = max(survey.extremes.highest[at] - median, median - survey.extremes.lowest[at])
    if reach <= limit or np.count_nonzero(distances > limit) > max(1, OUTLIER_SHARE * values.size):
        return None
    return np.asarray(values[distances <= limit])


def _about_outliers(corrected: list[int], suspect: list[int], survey: Survey) -> list[str]:
    """Return the warnings about columns that were corrected, and those that are only suspect."""
    d = survey.sample.shape[1]
    doubts = []
    if corrected:
        doubts.append(
            f"A few outliers would decide the spread of {column_labels(survey.names, d, corrected)}"
            ", so it was measured without them. Check them: they may stand for missing values."
        )
    if suspect:
        doubts.append(
            f"A few outliers decide the spread of {column_labels(survey.names, d, suspect)}, so "
            "the map sees little of the other rows' differences. Clip them, or take a logarithm."
        )
    return doubts
