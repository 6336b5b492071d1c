"""Measuring methods and sizes on a user's own rows."""

import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sorfd._cancellation import checkpoint
from sorfd._errors import InputError
from sorfd.analysis.evaluation_plan import SEEDS, EvaluationOptions, Plan, plan_for, survey_for
from sorfd.analysis.fitting import Survey
from sorfd.analysis.training import trained
from sorfd.engine.arrays import Array, Rows
from sorfd.engine.threads import serial_blas
from sorfd.features.feature_map import MAX_WEIGHT_BYTES, FeatureMap, of_matrices
from sorfd.features.fields import MAX_SEED
from sorfd.features.gram import exact_kernel
from sorfd.features.kernels import KERNELS
from sorfd.features.methods.base import TILE
from sorfd.features.spec import MapSpec
from sorfd.inputs.rows import inputs_of

__all__ = [
    "Evaluation",
    "EvaluationOptions",
    "Measurement",
    "evaluate",
    "evaluate_survey",
    "plan_for",
    "run_plan",
    "survey_for",
]

_DEFAULT_TARGET_RMSE = 0.01


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """The error and the speed of one method at one D.

    Attributes:
        method: The name of the method.
        D: The number of frequencies.
        n_features: The number of features in a row of output.
        rmse: The root mean square error of the kernel estimate, pooled over three seeds. A fitted
            map is fitted once, to other rows than those that it is measured on.
        microseconds_per_row: The time to transform a row, on one thread.
    """

    method: str
    D: int
    n_features: int
    rmse: float
    microseconds_per_row: float


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """What `evaluate` found.

    Attributes:
        sigma: The bandwidth of the measured maps: one number, one for each column, or None if
            the kernel has no sigma.
        rows: How many sampled rows the maps were measured on.
        target_rmse: The error that the recommendation aimed for.
        results: A `Measurement` for each method and D.
        recommended: The spec of the fastest map that met the target. If no map did, this is None
            when a target was given, and otherwise the most accurate map.
        warnings: Sentences about the rows, sigma, omitted methods and a missed target.
        columns: The names of the inputs, if they have any.
    """

    sigma: float | tuple[float, ...] | None
    rows: int
    target_rmse: float
    results: tuple[Measurement, ...]
    recommended: MapSpec | None
    warnings: tuple[str, ...]
    columns: tuple[str, ...] | None = None


def evaluate(
    X: Any,
    *,
    sigma: float | Sequence[float] | None = None,
    methods: str | Sequence[str] | None = None,
    D: int | Sequence[int] | None = None,
    target_rmse: float | None = None,
    standardize: bool = False,
    columns: Sequence[str] | None = None,
    encode: bool = False,
    kinds: Mapping[Any, str] | None = None,
    kernel: str = "gaussian",
    nu: float | None = None,
    alpha: float | None = None,
    degree: int | None = None,
    coef0: float | None = None,
    dtype: str = "float32",
    seed: int = 0,
    max_seconds: float = 120,
    max_weight_bytes: int = MAX_WEIGHT_BYTES,
    progress: Callable[[Sequence[MapSpec]], Iterable[MapSpec]] = iter,
) -> Evaluation:
    """Measure the kernel error and time of each method and D, on up to 400 sampled rows of X.

    The recommendation is the fastest map that meets the target, with the best seed tried.

    Args:
        X: The rows to sample from.
        sigma: The bandwidth. By default, `estimate_sigma(X)`.
        methods: The methods to measure. By default, all that need no fitting and suit the kernel,
            each up to the D where it becomes slow to measure.
        D: The numbers of frequencies to try. By default, the powers of two from 64 to 8192.
        target_rmse: The error that the recommended map must meet. By default 0.01, or the least
            error found if nothing reaches that.
        standardize: Whether to standardize the columns, as in `fit`.
        columns: The names of the columns to use, as in `fit`.
        encode: Whether to encode categories, times and missing values, as in `fit`.
        kinds: The kinds of some columns, as in `fit`.
        kernel: The kernel to approximate, as in `MapSpec`.
        nu: The smoothness of the `matern` kernel.
        alpha: The shape of the `rational_quadratic` kernel.
        degree: The degree of a polynomial kernel.
        coef0: The constant term of the `polynomial` kernel.
        dtype: The dtype of the maps, `float32` or `float64`.
        seed: Picks the sample and the first map of each kind.
        max_seconds: The limit on the time that the evaluation is expected to take.
        max_weight_bytes: The limit on the memory for the tables of each map.
        progress: A function that wraps the list of maps to measure, as `tqdm` does.

    Returns:
        An `Evaluation` with the measurements, the recommended spec and any warnings.

    Raises:
        SpecError: If an option is invalid, or a method does not suit the kernel.
        InputError: If X has a value that is not finite, has too few different rows, or has a
            sampled row that the maps refuse.
        LimitError: If the work is expected to exceed `max_seconds` or `max_weight_bytes`. This is
            raised before any map is measured.

    Example:
        >>> import numpy as np
        >>> import sorfd
        >>> X = np.random.default_rng(0).normal(size=(50, 8))
        >>> found = sorfd.evaluate(X, methods="sorf2", D=[4, 256], target_rmse=0.02)
        >>> [(result.D, result.rmse < 0.02) for result in found.results]
        [(4, False), (256, True)]
        >>> found.recommended.D
        256
    """
    options = EvaluationOptions.checked(
        {"sigma": sigma, "methods": methods, "D": D, "target_rmse": target_rmse}
        | {"standardize": standardize, "columns": columns, "seed": seed}
        | {"kernel": kernel, "nu": nu, "alpha": alpha, "dtype": dtype}
        | {"degree": degree, "coef0": coef0, "encode": encode, "kinds": kinds}
    )
    options.of_fit().check()
    found = survey_for(inputs_of(X, options.expected), options)
    return evaluate_survey(found, options, max_seconds, max_weight_bytes, progress)


def evaluate_survey(
    found: Survey,
    options: EvaluationOptions,
    max_seconds: float = 120,
    max_weight_bytes: int = MAX_WEIGHT_BYTES,
    progress: Callable[[Sequence[MapSpec]], Iterable[MapSpec]] = iter,
) -> Evaluation:
    """Do the work of `evaluate` for rows that have already been surveyed."""
    return run_plan(plan_for(found, options, max_seconds, max_weight_bytes), progress)


def run_plan(
    plan: Plan, progress: Callable[[Sequence[MapSpec]], Iterable[MapSpec]] = iter
) -> Evaluation:
    """Measure the plan's maps, and recommend one."""
    options = plan.options
    specs = plan.specs
    rows = plan.rows
    warnings = list(plan.omissions)
    try:
        of_matrices(FeatureMap(plan.base.replace(center=specs[0].center))).transform(rows)
    except InputError as error:  # The row's number within the sample would mislead.
        raise InputError(f"in a sampled row, {error.reason}") from None

    with serial_blas():
        exact = exact_kernel(specs[0], rows, rows, "matrix")
        ready = (trained(spec, plan.training) if spec.weights else spec for spec in progress(specs))
        measured = dict(_measure(spec, rows, exact, plan.max_weight_bytes) for spec in ready)
    target = options.target_rmse or _DEFAULT_TARGET_RMSE
    chosen = _cheapest(measured, target)
    if chosen is None:
        best = min(measured, key=lambda result: result.rmse)
        chosen = None if options.target_rmse else best
        warnings.append(
            f"No map reached an RMSE of {target:g}. The best, {best.method} at D={best.D}, gave "
            f"{best.rmse:.2g}: try D near {math.ceil(best.D * min(best.rmse / target, 1e6) ** 2)}."
        )
    return Evaluation(
        sigma=specs[0].sigma,
        rows=rows.shape[0],
        target_rmse=target,
        results=tuple(measured),
        recommended=measured[chosen] if chosen else None,
        warnings=(*plan.doubts, *_sigma_warnings(specs[0], exact), *warnings),
        columns=plan.names,
    )


def _measure(
    spec: MapSpec, rows: Rows, exact: Array, max_weight_bytes: int
) -> tuple[Measurement, MapSpec]:
    """Return the measurement of a map, and its spec with the seed that did best."""
    n = rows.shape[0]
    batch = rows[: max(1, 4 * TILE // spec.n_features)]
    out = np.zeros((batch.shape[0], spec.n_features), spec.dtype)
    errors = {}
    seconds = math.inf
    for step in range(1 if spec.weights else SEEDS):
        checkpoint()
        seeded = spec.replace(seed=(spec.seed + step) & MAX_SEED)
        feature_map = of_matrices(FeatureMap(seeded, max_weight_bytes=max_weight_bytes))
        squares = np.square(feature_map.kernel(rows, threads=1) - exact)
        errors[seeded] = float(squares.sum() - squares.trace()) / (n * (n - 1))
        started = time.perf_counter()
        feature_map.transform(batch, out, threads=1)
        seconds = min(seconds, time.perf_counter() - started)
        del feature_map  # Otherwise two maps would be held while the next is built.
    result = Measurement(
        method=spec.method,
        D=spec.D,
        n_features=spec.n_features,
        rmse=math.sqrt(max(0, sum(errors.values())) / len(errors)),
        microseconds_per_row=1e6 * seconds / len(out),
    )
    return result, min(errors, key=errors.__getitem__)


def _cheapest(results: Iterable[Measurement], target: float) -> Measurement | None:
    """Return the fastest result that meets the target, or None.

    Only each method's smallest sufficient D competes, so noise in timing cannot pick a wider map.
    """
    smallest: dict[str, Measurement] = {}
    for result in results:
        if result.rmse <= target:
            smallest.setdefault(result.method, result)
    return min(smallest.values(), key=lambda result: result.microseconds_per_row, default=None)


def _sigma_warnings(spec: MapSpec, exact: Array) -> list[str]:
    """Return a warning if the exact kernel is nearly 0, or nearly 1, for nearly all pairs."""
    if not KERNELS[spec.kernel].stationary:
        return []
    low, high = np.quantile(exact[~np.eye(len(exact), dtype=bool)], [0.05, 0.95])
    if high < 0.01:
        return ["The kernel is nearly 0 for nearly all pairs: sigma is too small. Raise it."]
    if low > 0.95:
        return ["The kernel is nearly 1 for nearly all pairs: sigma is too large. Lower it."]
    return []
