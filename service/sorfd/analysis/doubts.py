"""Warnings about a map that is sound, but will not do for these rows what its user hopes."""

from collections.abc import Sequence

import numpy as np

from sorfd._errors import SpecError, quoted
from sorfd.analysis.moments import mean_and_squares
from sorfd.analysis.rounding import flat_columns
from sorfd.analysis.surveying import Survey
from sorfd.engine.arrays import Rows
from sorfd.features.kernels import KERNELS
from sorfd.features.kernels.distances import all_distances, squared_norms
from sorfd.features.spec import MapSpec
from sorfd.inputs.rows import stacked
from sorfd.inputs.sparse import is_sparse
from sorfd.inputs.tables.names import Names

#: Outliers are at most this share of the rows.
OUTLIER_SHARE = 0.05
#: Outliers that make a sigma or a spread this many times as large draw a warning.
WARNING_FACTOR = 3
#: Past this factor the map would be useless, so the outliers are left out of the measurement.
CORRECTION_FACTOR = 10

#: Columns dominate if at most `_MOST_DOMINANT` of them hold `_NEARLY_ALL` of the variance, and on
#: average each holds `_FAR_MORE` times as much as one of the other columns.
_MOST_DOMINANT = 8
_NEARLY_ALL = 0.95
_FAR_MORE = 50
#: A stated sigma is tried on this many rows.
_TRIED_ROWS = 300
#: In sigmas, by the norm of the distances. This close, the kernel is about 0.98.
_CLOSE = {1: 0.02, 2: 0.2}
#: In sigmas. This far apart, the kernel is about 0.
_DISTANT = 8


def about_names(spec: MapSpec, names: Names | None) -> list[str]:
    """Return a warning if the inputs have names that the map could not keep as its columns."""
    if spec.columns or not names:
        return []
    return [
        "Some inputs share a name, or have none, so the map has no columns and counts by position. "
        "Give each a name of its own."
    ]


def can_standardize(kernel: str) -> bool:
    """Return whether the kernel can have a sigma for each column."""
    return "sigma" in KERNELS[kernel].parameters and not KERNELS[kernel].spherical


def check_can_standardize(kernel: str) -> None:
    """Raise SpecError unless the kernel can have a sigma for each column."""
    if not can_standardize(kernel):
        raise SpecError(
            f"standardize: the {kernel} kernel has no sigma to scale the columns by. "
            "Leave it out, and scale the rows beforehand."
        )


def about_dominance(spec: MapSpec, survey: Survey) -> list[str]:
    """Return a warning if a few columns hold nearly all the variance.

    Distances are all that a kernel sees, and the columns with most variance decide them.
    """
    sample = survey.sample
    with np.errstate(over="ignore", invalid="ignore"):
        mean, squares = mean_and_squares(sample)
        is_flat = flat_columns(sample, mean, np.sqrt(squares / sample.shape[0]))
        is_flat |= survey.extremes.lowest == survey.extremes.highest
        variances = np.where(is_flat, 0, squares) / np.square(spec.sigma or 1.0)
    order = np.argsort(-variances)[: np.count_nonzero(variances)]
    if order.size < 2:
        return []
    total = variances.sum()
    if not np.isfinite(total):
        return []
    shares = np.cumsum(variances[order]) / total
    count = 1 + int(np.searchsorted(shares, _NEARLY_ALL))
    if count > min(_MOST_DOMINANT, order.size - 1):
        return []
    if variances[order[:count]].mean() < _FAR_MORE * variances[order[count:]].mean():
        return []
    labels = column_labels(survey.names, spec.d, order[:count].tolist())
    cure = "standardize (--standardize)" if can_standardize(spec.kernel) else "scale them first"
    return [
        f"{min(shares[count - 1], 0.999):.1%} of the variance is in {labels}, so the map hardly "
        f"sees the other columns. If their units differ, {cure}."
    ]


def about_remote_rows(spec: MapSpec, survey: Survey) -> list[str]:
    """Return a warning if the map would refuse some of the rows that it was made for."""
    if KERNELS[spec.kernel].spherical:
        if squared_norms(survey.sample).all():
            return []
        return ["Some rows are zero and have no direction, so the map will refuse them."]
    if accepts_its_rows(spec, survey):
        return []
    if not KERNELS[spec.kernel].stationary:
        return [
            f"Some rows would overflow {spec.dtype}, so the map will refuse them. "
            "Remove them, or raise sigma."
        ]
    squares = _squared_lengths(spec, survey.sample)
    if np.median(squares) > KERNELS[spec.kernel](spec).max_norm() ** 2 and spec.center is None:
        return [
            f"The rows lie too far from 0 for {spec.dtype}, so the map will refuse them. "
            "To centre them, standardize (--standardize)."
        ]
    cure = "or use dtype float64" if spec.dtype == "float32" else "or raise sigma"
    return [
        f"Some rows lie too many sigmas out for {spec.dtype}, so the map will refuse them. "
        f"Remove them, {cure}."
    ]


def accepts_its_rows(spec: MapSpec, survey: Survey) -> bool:
    """Return whether the map accepts the sample, the longest row and each column's extremes."""
    kernel = KERNELS[spec.kernel](spec)
    extremes = survey.extremes
    center = np.asarray(spec.center or 0.0)
    with np.errstate(over="ignore"):
        reach = np.maximum(extremes.highest - center, center - extremes.lowest) / kernel.sigma
    squares = _squared_lengths(spec, stacked([survey.sample, extremes.longest]))
    return bool(max(reach.max(), np.sqrt(squares.max())) <= kernel.max_norm())


def about_stated_sigma(spec: MapSpec, sample: Rows, standardized: bool) -> list[str]:
    """Return a warning if a sigma that was given, not estimated, makes all rows alike or unlike."""
    kernel = KERNELS[spec.kernel](spec)
    if not kernel.stationary or sample.shape[0] < 20:
        return []
    with np.errstate(over="ignore", invalid="ignore"):
        rows = kernel.scaled(sample[:: -(-sample.shape[0] // _TRIED_ROWS)])
        distances = all_distances(rows, rows, kernel.power)
    distances = distances[distances > 0]
    if not distances.size:
        return []
    nearest, median = np.quantile(distances, [0.001, 0.5])
    cure = "Leave sigma out, or start from estimate_sigma(X)."
    if standardized:
        cure = (
            "With standardize, sigma counts standard deviations, so start from "
            "estimate_sigma(X, standardize=True)."
        )
    if median < _CLOSE[kernel.power]:
        return [f"The kernel is nearly 1 for most pairs of rows: sigma is too large. {cure}"]
    if nearest > _DISTANT:
        return [f"The kernel is nearly 0 for all pairs of rows: sigma is too small. {cure}"]
    return []


def _squared_lengths(spec: MapSpec, rows: Rows) -> Rows:
    """Return the squared lengths of float64 rows, minus the center and divided by sigma."""
    with np.errstate(over="ignore", invalid="ignore"):
        if spec.center is not None:
            rows = (rows.toarray() if is_sparse(rows) else rows) - spec.center
        return squared_norms(KERNELS[spec.kernel](spec).scaled(rows))


def column_labels(names: Names | None, d: int, places: Sequence[int]) -> str:
    """Return a phrase that names the columns at `places`, shortened if there are many."""
    shown = ", ".join(column_label(names, d, at) for at in places[:_MOST_DOMINANT])
    hidden = len(places) - _MOST_DOMINANT
    return f"{shown} and {hidden} more" if hidden > 0 else shown


def column_label(names: Names | None, d: int, at: int) -> str:
    """Return a phrase that names a column: by its name if it has one, or else by position."""
    return f"column {quoted(names[at])}" if names and len(names) == d else f"input {at + 1} of {d}"
