"""Choosing sigma from data."""

import math
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from sorfd._errors import InputError, SpecError
from sorfd._validation import Options, choice
from sorfd._warnings import warn_about_data
from sorfd.analysis.doubts import (
    CORRECTION_FACTOR,
    OUTLIER_SHARE,
    WARNING_FACTOR,
    check_can_standardize,
)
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

#: The `knn` rule measures the distance to this nearest neighbour.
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
    """An estimated sigma, with what was noticed while estimating it."""

    sigma: float
    #: What the user should be told.
    doubts: tuple[str, ...] = ()
    #: Whether the rule's own result was given up, because outliers had decided it.
    ignores_outliers: bool = False


def estimate_sigma(
    X: Any, rule: str = "knn", *, kernel: str = "gaussian", seed: int = 0, standardize: bool = False
) -> float:
    """Return a bandwidth that suits the rows of X.

    If a few outliers decide the result, a `DataWarning` says so. If they would make it useless,
    the median distance is returned in its place.

    Args:
        X: The rows, which may be sparse.
        rule: `knn`, the paper's rule, is the mean distance to the 50th neighbour within a sample
            of up to 1,000 rows. `median` is the median distance between that sample's distinct
            rows. `scale` is scikit-learn's gamma = 1 / (d * X.var()), on all rows.
        kernel: The kernel that sigma is for. Distances are in the 1-norm for `laplacian`, and
            Euclidean otherwise. Whatever the rule, `polynomial` gets the rows' root mean square
            length, and a kernel with a default sigma gets that default.
        seed: Picks the sample.
        standardize: Whether to measure in each column's standard deviations, which is how `fit`
            and `RandomFeatures` take a sigma when they standardize.

    Returns:
        The bandwidth sigma, a positive number.

    Raises:
        SpecError: If an option is invalid, or the kernel has no sigma or cannot be standardized.
        InputError: If X has a value that is not finite, has fewer than two different rows, or
            has a spread outside the range of sigma.

    Example:
        >>> import sorfd
        >>> round(sorfd.estimate_sigma([[0, 0], [3, 4], [6, 8]], rule="median"), 6)
        5.0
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
    unit_doubts = units.doubts if units else []
    for doubt in (*unit_doubts, *bandwidth.doubts):
        warn_about_data(doubt)
    return bandwidth.sigma


def bandwidth_of(found: Survey, units: Units | None, rule: str, kernel_name: str) -> Bandwidth:
    """Do the work of `estimate_sigma` for rows that have already been surveyed."""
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
    """Return a float64 sample. Raise InputError unless it has at least two different rows."""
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
    """Return the rows' root mean square length, which is worked out in units of `step`."""
    squares = squared_norms(sample / step)
    sigma = step * math.sqrt(squares.mean())
    usual = _usual_places(squares)
    if not _is_varied(sample[usual]):  # The rare rows are no outliers: they are all there is.
        return Bandwidth(sigma)

    def sigma_of_usual_rows() -> float:
        return step * math.sqrt(squares[usual].mean())

    typical = step * math.sqrt(_positive_median(squares))
    return _guard_against_outliers(sigma, typical, sigma_of_usual_rows, len(squares), "length")


def _by_distances(distances: Array, sample: Rows, all_rows: Rows, rule: str) -> Bandwidth:
    """Return the bandwidth that `rule` gives, from the distances between the sample's rows."""

    def sigma_of_usual_rows() -> float:
        usual = _usual_places(np.median(distances, axis=1))
        if rule == "scale":
            return _scale_rule(sample[usual])
        return _knn_rule(distances[np.ix_(usual, usual)])

    typical = _positive_median(distances)
    if rule == "median":
        return Bandwidth(typical)
    sigma = _scale_rule(all_rows) if rule == "scale" else _knn_rule(distances)
    return _guard_against_outliers(sigma, typical, sigma_of_usual_rows, len(distances), "distance")


def _guard_against_outliers(
    sigma: float, typical: float, sigma_of_usual_rows: Callable[[], float], count: int, measure: str
) -> Bandwidth:
    """Return a rule's sigma, with a warning or replaced by `typical` if outliers decided it.

    Sigma is compared with `typical`, the median distance or length, and with the result of the same
    rule without the outliers. `measure` is the word for `typical` in the warning.
    """
    if (
        count < _FEWEST_FOR_OUTLIERS
        or sigma <= 2 * typical
        or sigma <= WARNING_FACTOR * sigma_of_usual_rows()
    ):
        return Bandwidth(sigma)
    cure = "Check them: they may stand for missing values."
    if sigma <= CORRECTION_FACTOR * typical:
        doubt = (
            f"A few outliers decide sigma, which is {sigma:.3g} where the median {measure} is "
            f"{typical:.3g}. {cure}"
        )
        return Bandwidth(sigma, (doubt,))
    doubt = (
        f"A few outliers would make sigma {sigma:.3g}, and all other rows alike, so it is the "
        f"median {measure}, {typical:.3g}. {cure}"
    )
    return Bandwidth(typical, (doubt,), ignores_outliers=True)


def _usual_places(remoteness: Array) -> Array:
    """Return the indices of all the rows but the few that are most remote."""
    count = len(remoteness) - max(1, int(OUTLIER_SHARE * len(remoteness)))
    return np.sort(np.argsort(remoteness, kind="stable")[:count])


def _without_rounding(distances: Array, sample: Rows, units: Units | None) -> Array:
    """Return the distances, with those that are only rounding zeroed if they would decide sigma."""
    noise = noise_in(sample.data if is_sparse(sample) else sample)
    if not noise.possible:
        return distances
    # Rounding grows with the values as they were, before any center was taken off.
    uncentred = units._replace(center=None).applied_to(sample) if units else sample
    size = math.sqrt(_positive_median(squared_norms(uncentred)))
    if distances.max() <= noise.likely * size:
        raise InputError("the rows are all equal, to rounding. Give at least two different rows.")
    cleaned = np.where(distances <= noise.possible * size, 0, distances)
    if not cleaned.any():
        return distances
    # The small distances are rounding only if a wide gap parts them from the real distances.
    real = cleaned[cleaned > 0].min()
    if real < _FAR_ABOVE_ROUNDING * (distances - cleaned).max():
        return distances
    is_decided = any(
        rule(cleaned) > WARNING_FACTOR * rule(distances) for rule in (_knn_rule, _positive_median)
    )
    return cleaned if is_decided else distances


def _knn_rule(distances: Array) -> float:
    """Return the mean distance to the 50th neighbour, or to the farthest if there are fewer."""
    k = min(_NEIGHBOUR, len(distances) - 1)
    mean = float(np.partition(distances, k)[:, k].mean())
    if mean > 0:
        return mean
    # Every row has 50 copies of itself, so count each once.
    distinct = np.unique((distances == 0).argmax(axis=1))
    if 1 < distinct.size < len(distances):
        return _knn_rule(distances[np.ix_(distinct, distinct)])
    return 0


def _positive_median(values: Array) -> float:
    """Return the median of the values above zero, or 0 if there are none."""
    positive = values[values > 0]
    return float(np.median(positive)) if positive.size else 0.0


def _scale_rule(rows: Rows) -> float:
    """Return sigma by scikit-learn's rule. X.var() is taken in float64, without a copy of X."""
    count = rows.shape[0] * rows.shape[1]
    values = rows.data[:, None] if is_sparse(rows) else rows
    mean = values.sum(dtype=np.float64) / count
    parts = slices(len(values), TILE // values.shape[1])
    squares = sum(np.square(values[part].astype(np.float64) - mean).sum() for part in parts)
    variance = float((squares + (count - values.size) * mean * mean) / count)
    return math.sqrt(rows.shape[1] * variance / 2)
