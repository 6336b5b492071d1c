"""Standardizing: where each column's middle is, and what counts as one unit of it."""

from typing import NamedTuple

import numpy as np

from sorfd._errors import InputError
from sorfd.analysis.doubts import CHANGES, FEW, WARNS, column_label, column_labels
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
    #: Sparse rows get none, so that they stay sparse.
    center: Array | None
    unit: Array
    #: What the user should be told.
    doubts: list[str]
    #: Whether some column's unit leaves out its outliers.
    ignores_outliers: bool

    def applied_to(self, rows: Rows) -> Rows:
        if is_sparse(rows):
            return rows.multiply(1 / self.unit).tocsr()
        return (rows if self.center is None else rows - self.center) / self.unit


def standard_units(found: Survey) -> Units | None:
    """Each column's mean and deviation, if the survey has them. A constant column's unit is 1."""
    if found.mean is None or found.deviation is None:
        return None
    columns = found.sample.tocsc() if is_sparse(found.sample) else found.sample
    constant = found.extremes.lowest == found.extremes.highest
    constant |= flat_columns(columns, found.mean, found.deviation)
    center = found.mean.copy()
    unit = np.where(constant, 1.0, found.deviation)
    corrected = []
    suspect = []
    for at in _columns_with_long_tails(found, found.mean, unit, constant):
        usual = _usual_values(column_of(columns, at), found, at)
        if usual is None or unit[at] <= WARNS * usual.std():
            continue
        if unit[at] <= CHANGES * usual.std():
            suspect.append(at)
            continue
        corrected.append(at)
        center[at] = usual.mean()
        unit[at] = usual.std()
    doubts = _about_outliers(corrected, suspect, found)
    within_range(unit, found.names)
    return Units(None if is_sparse(found.sample) else center, unit, doubts, bool(corrected))


def within_range(sigma: Array, names: Names | None) -> Array:
    """Raise InputError unless each column's sigma is one that a spec can have."""
    low, high = SIGMA_RANGE
    fits = (low <= sigma) & (sigma <= high)
    if not fits.all():
        raise InputError(
            f"the spread of {column_label(names, len(sigma), int(fits.argmin()))} is outside "
            f"{low:g} to {high:g}, the range of sigma. Rescale it."
        )
    return sigma


def _columns_with_long_tails(found: Survey, mean: Array, unit: Array, constant: Array) -> Array:
    """A quick test that leaves few columns to look at. Outliers that decide a spread pass it."""
    with np.errstate(over="ignore", invalid="ignore"):
        reach = np.maximum(found.extremes.highest - mean, mean - found.extremes.lowest)
        candidates = ~constant & (reach > 2.5 * unit)
    if is_sparse(found.sample):
        candidates &= np.bincount(found.sample.indices, minlength=len(unit)) >= _FEWEST_VALUES
    return np.flatnonzero(candidates)


def _usual_values(values: Array, found: Survey, at: int) -> Array | None:
    """A column's sample without its outliers. None unless the column has some, and only a few."""
    median = np.median(values)
    distances = abs(values - median)
    others = distances[distances > 1e-6 * abs(median)]  # A smaller difference may be rounding.
    # Amounts that are mostly zero have too few other values to judge them by.
    if others.size < max(_FEWEST_VALUES, FEW * values.size):
        return None
    limit = _FAR * np.median(others)
    reach = max(found.extremes.highest[at] - median, median - found.extremes.lowest[at])
    if reach <= limit or np.count_nonzero(distances > limit) > max(1, FEW * values.size):
        return None
    return np.asarray(values[distances <= limit])


def _about_outliers(corrected: list[int], suspect: list[int], found: Survey) -> list[str]:
    d = found.sample.shape[1]
    doubts = []
    if corrected:
        doubts.append(
            f"A few outliers would decide the spread of {column_labels(found.names, d, corrected)}"
            ", so it was measured without them. Check them: they may stand for missing values."
        )
    if suspect:
        doubts.append(
            f"A few outliers decide the spread of {column_labels(found.names, d, suspect)}, so "
            "the map sees little of the other rows' differences. Clip them, or take a logarithm."
        )
    return doubts
