"""Choosing sigma from data."""

import math
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from sorfd._errors import InputError, SpecError
from sorfd._validation import Options, choice
from sorfd._warnings import warn_about_data
from sorfd.analysis.doubts import CHANGES, FEW, WARNS, check_can_standardize
from sorfd.analysis.rounding import noise_in
from sorfd.analysis.sample import sample_rows
from sorfd.analysis.surveying import Survey, survey_rows
from sorfd.analysis.units import Units, standard_units
from sorfd.engine.arrays import Array, Rows, slices
from sorfd.engine.threads import serial_blas
from sorfd.features.fields import SIGMA_RANGE, Seed
from sorfd.features.kernels import KERNELS
from sorfd.features.kernels.distances import all_distances, squared_norms
from sorfd.features.methods.base import TILE
from sorfd.features.spec import KernelName
from sorfd.inputs.rows import check_finite, matrix_of
from sorfd.inputs.sparse import is_sparse

RULES = ("knn", "median", "scale")

_NEIGHBOUR = 50
#: Among fewer rows than this, none stands out as an outlier.
_FEWEST_FOR_OUTLIERS = 10
#: Real distances are at least this many times as large as any that is taken for rounding.
_FAR_ABOVE_ROUNDING = 100


class SigmaOptions(Options):
    rule: Annotated[str, *choice(RULES)] = "knn"
    kernel: KernelName = Field("gaussian", description="`laplacian` measures in the 1-norm.")
    seed: Seed = Field(0, description="Picks the sample.")
    standardize: bool = Field(False, description="Measure in the columns' standard deviations.")


class Bandwidth(NamedTuple):
    sigma: float
    #: What the user should be told.
    doubts: tuple[str, ...] = ()
    #: Whether the rule's own result was given up, because outliers had decided it.
    ignores_outliers: bool = False


def estimate_sigma(
    X: Any, rule: str = "knn", *, kernel: str = "gaussian", seed: int = 0, standardize: bool = False
) -> float:
    """A bandwidth that suits the rows of X, which may be sparse.

    If a few outliers decide the result, a `DataWarning` says so. If they would make it useless,
    the median distance is returned in its place.

    Args:
        rule: `knn`, the paper's, is the mean distance to the 50th neighbour within a sample of up
            to 1,000 rows. `median` is the median distance between that sample's distinct rows.
            `scale` is scikit-learn's gamma = 1 / (d * X.var()), on all rows.
        kernel: distances are in the 1-norm for `laplacian`, and Euclidean otherwise. Whatever the
            rule, `polynomial` gets the rows' root mean square length, and a kernel with a default
            sigma gets that.
        seed: picks the sample.
        standardize: measure in each column's standard deviations, which is how `fit` and
            `RandomFeatures` take a sigma when they standardize.
    """
    options = SigmaOptions.checked(
        {"rule": rule, "kernel": kernel, "seed": seed, "standardize": standardize}
    )
    if "sigma" not in KERNELS[options.kernel].parameters:
        raise SpecError(f"kernel: the {options.kernel} kernel has no sigma. Leave sigma out.")
    if options.standardize:
        check_can_standardize(options.kernel)
    table = matrix_of(X)
    if "sigma" in KERNELS[options.kernel].defaults:
        return KERNELS[options.kernel].defaults["sigma"]
    _check_size(table.rows)
    check_finite(table.rows)
    found = survey_rows([table], options.seed, options.standardize)._replace(all_rows=table.rows)
    units = standard_units(found)
    bandwidth = bandwidth_of(found, units, options.rule, options.kernel)
    for doubt in (*(units.doubts if units else ()), *bandwidth.doubts):
        warn_about_data(doubt)
    return bandwidth.sigma


def bandwidth_of(found: Survey, units: Units | None, rule: str, kernel_name: str) -> Bandwidth:
    """`estimate_sigma` for rows that have been surveyed."""
    kernel = KERNELS[kernel_name]
    if "sigma" in kernel.defaults:
        return Bandwidth(kernel.defaults["sigma"])
    _check_size(found.sample)
    sample = units.applied_to(found.sample) if units else found.sample
    _check_varied(sample)
    # Dividing by a power of two changes no digit, and keeps squares inside float64.
    step = 2.0 ** (math.frexp(abs(sample).max())[1] - 1)
    with np.errstate(over="ignore", invalid="ignore"), serial_blas():
        if not kernel.stationary:
            bandwidth = _by_lengths(sample, step)
        else:
            shrunk = sample / step
            distances = step * all_distances(shrunk, shrunk, kernel.power)
            distances = _without_rounding(distances, found.sample, units)
            all_rows = sample if units or found.all_rows is None else found.all_rows
            bandwidth = _by_distances(distances, sample, all_rows, rule)
    if not SIGMA_RANGE[0] <= bandwidth.sigma <= SIGMA_RANGE[1]:
        raise InputError(
            f"the rows' spread is outside {SIGMA_RANGE[0]:g} to {SIGMA_RANGE[1]:g}, the range of "
            "sigma. Rescale the data."
        )
    return bandwidth


def varied_sample(rows: Rows, seed: int) -> Rows:
    """A float64 sample, provided that it has distances to learn from."""
    _check_size(rows)
    sample = sample_rows([rows], seed).astype(np.float64)
    _check_varied(sample)
    return sample


def _check_size(rows: Rows) -> None:
    if rows.shape[0] < 2 or not rows.shape[1]:
        raise InputError(
            f"found {rows.shape[0]} sample(s) of {rows.shape[1]} values, which have no distances. "
            "Give at least two different rows."
        )


def _is_varied(rows: Rows) -> bool:
    return bool((rows[1:] != rows[:-1]).sum())


def _check_varied(sample: Rows) -> None:
    if not _is_varied(sample):
        raise InputError("the rows are all equal. Give at least two different rows.")


def _by_lengths(sample: Rows, step: float) -> Bandwidth:
    """The rows' root mean square length, which is worked out in units of `step`."""
    squares = squared_norms(sample / step)
    sigma = step * math.sqrt(squares.mean())
    usual = _usual(squares)
    if not _is_varied(sample[usual]):  # The rare rows are no outliers: they are all there is.
        return Bandwidth(sigma)

    def of_usual_rows() -> float:
        return step * math.sqrt(squares[usual].mean())

    typical = step * math.sqrt(_median(squares))
    return _checked(sigma, typical, of_usual_rows, len(squares), "length")


def _by_distances(distances: Array, sample: Rows, all_rows: Rows, rule: str) -> Bandwidth:
    def of_usual_rows() -> float:
        usual = _usual(np.median(distances, axis=1))
        return _scale(sample[usual]) if rule == "scale" else _knn(distances[np.ix_(usual, usual)])

    typical = _median(distances)
    if rule == "median":
        return Bandwidth(typical)
    sigma = _scale(all_rows) if rule == "scale" else _knn(distances)
    return _checked(sigma, typical, of_usual_rows, len(distances), "distance")


def _checked(
    sigma: float, typical: float, of_usual_rows: Callable[[], float], count: int, measure: str
) -> Bandwidth:
    """Judge a rule's result by the median distance or length, and by the rule without outliers."""
    if count < _FEWEST_FOR_OUTLIERS or sigma <= 2 * typical or sigma <= WARNS * of_usual_rows():
        return Bandwidth(sigma)
    cure = "Check them: they may stand for missing values."
    if sigma <= CHANGES * typical:
        doubt = f"A few outliers decide sigma, which is {sigma:.3g} where the median {measure} is "
        return Bandwidth(sigma, (f"{doubt}{typical:.3g}. {cure}",))
    doubt = f"A few outliers would make sigma {sigma:.3g}, and all other rows alike, so it is the "
    return Bandwidth(typical, (f"{doubt}median {measure}, {typical:.3g}. {cure}",), True)


def _usual(remoteness: Array) -> Array:
    """The places of all the rows but the few that are most remote."""
    count = len(remoteness) - max(1, int(FEW * len(remoteness)))
    return np.sort(np.argsort(remoteness, kind="stable")[:count])


def _without_rounding(distances: Array, sample: Rows, units: Units | None) -> Array:
    """The distances, with zeros for those that are only rounding, if these would decide sigma."""
    noise = noise_in(sample.data if is_sparse(sample) else sample)
    if not noise.possible:
        return distances
    # Rounding grows with the values as they were, before any center was taken off.
    uncentred = units._replace(center=None).applied_to(sample) if units else sample
    size = math.sqrt(_median(squared_norms(uncentred)))
    if distances.max() <= noise.likely * size:
        raise InputError("the rows are all equal, to rounding. Give at least two different rows.")
    cleaned = np.where(distances <= noise.possible * size, 0, distances)
    if not cleaned.any():
        return distances
    # It is rounding only if nothing lies between it and the real distances.
    real = cleaned[cleaned > 0].min()
    if real < _FAR_ABOVE_ROUNDING * (distances - cleaned).max():
        return distances
    is_decided = any(rule(cleaned) > WARNS * rule(distances) for rule in (_knn, _median))
    return cleaned if is_decided else distances


def _knn(distances: Array) -> float:
    k = min(_NEIGHBOUR, len(distances) - 1)
    mean = float(np.partition(distances, k)[:, k].mean())
    if mean > 0:
        return mean
    # Every row has 50 copies of itself, so count each once.
    distinct = np.unique((distances == 0).argmax(axis=1))
    return _knn(distances[np.ix_(distinct, distinct)]) if 1 < distinct.size < len(distances) else 0


def _median(values: Array) -> float:
    """Of the values that are not zero."""
    positive = values[values > 0]
    return float(np.median(positive)) if positive.size else 0.0


def _scale(rows: Rows) -> float:
    """scikit-learn's rule. X.var() is taken in float64, without a copy of X."""
    count = rows.shape[0] * rows.shape[1]
    values = rows.data[:, None] if is_sparse(rows) else rows
    mean = values.sum(dtype=np.float64) / count
    parts = slices(len(values), TILE // values.shape[1])
    squares = sum(np.square(values[part].astype(np.float64) - mean).sum() for part in parts)
    variance = float((squares + (count - values.size) * mean * mean) / count)
    return math.sqrt(rows.shape[1] * variance / 2)
