"""Measuring methods and sizes on a user's own rows."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from sorfd._cancellation import checkpoint
from sorfd._errors import InputError, SpecError
from sorfd.analysis.bandwidth import varied_sample
from sorfd.analysis.fitting import FitOptions, KernelOfRows, Survey, spec_from_survey, survey
from sorfd.analysis.sample import Sampler
from sorfd.analysis.training import centred, trained, training_work
from sorfd.engine.arrays import Array, Rows
from sorfd.engine.threads import serial_blas
from sorfd.features.costs import check_seconds, kernel_cost
from sorfd.features.feature_map import MAX_WEIGHT_BYTES, FeatureMap, check_weights
from sorfd.features.fields import MAX_SEED, Seed, Sigma, Size
from sorfd.features.gram import exact_kernel
from sorfd.features.kernels import KERNELS
from sorfd.features.methods import METHODS, method_of
from sorfd.features.methods.base import TILE
from sorfd.features.spec import MapSpec, MethodName
from sorfd.features.storage.weights import UNTRAINED
from sorfd.inputs.rows import check_finite, matrix_of
from sorfd.inputs.tables.table import Expected, Matrix

_ROWS = 400
_SEEDS = 3
_SIZES = tuple(2**power for power in range(6, 14))
_TARGET = 0.01
#: Bytes that a build may always take for a while, however low the limit on weights is.
_MODEST = 2**26


def _listed(value: Any) -> Any:
    return list(value) if isinstance(value, list | tuple | range | np.ndarray) else [value]


_SOME = Field(min_length=1, max_length=64), BeforeValidator(_listed)


class EvaluationOptions(KernelOfRows):
    sigma: Sigma | None = Field(None, description="By default, estimated by the `knn` rule.")
    methods: Annotated[list[MethodName], *_SOME] | None = Field(
        None, description="By default, all that need no fitting and suit the kernel and the limits."
    )
    D: Annotated[list[Size], *_SOME] | None = Field(None, description="By default, 64 to 8192.")
    target_rmse: float | None = Field(None, gt=0, description="By default 0.01, if it is reached.")
    seed: Seed = Field(0, description="Picks the sample and the first map of each kind.")

    def of_fit(self) -> FitOptions:
        """For the map that the measured ones are variations of."""
        shared = {name: value for name, value in self if name in FitOptions.model_fields}
        method = "sorf" if self.kernel == "polynomial" else "rff"  # that has all the others
        return FitOptions.checked(shared | {"method": method, "D": 1})

    def of_survey(self) -> FitOptions:
        """For a sample that any of the methods can be fitted to."""
        if not any(METHODS[method].fitted for method in self.methods or ()):
            return self.of_fit()
        return self.of_fit().model_copy(update={"method": "nystroem", "D": max(self.D or [1])})


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """One method at one D. The time is on one thread.

    `rmse` is pooled over three seeds. A fitted map is fitted once, and to other rows.
    """

    method: str
    D: int
    n_features: int
    rmse: float
    microseconds_per_row: float


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """What `evaluate` found. `recommended` is None if nothing met a target that was given."""

    sigma: float | tuple[float, ...] | None
    rows: int
    target_rmse: float
    results: tuple[Measurement, ...]
    recommended: MapSpec | None
    warnings: tuple[str, ...]
    #: The names of the inputs, if they have any.
    columns: tuple[str, ...] | None = None


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The maps that an evaluation will measure, and the rows that it will use."""

    options: EvaluationOptions
    #: The map that the measured ones are variations of.
    base: MapSpec
    specs: list[MapSpec]
    rows: Rows
    #: What fitted maps learn from, if there are any.
    training: Rows
    names: tuple[str, ...] | None
    max_weight_bytes: int
    #: Warnings about the rows, and about the default methods that are cut short.
    doubts: list[str]
    omissions: list[str]

    def memory(self) -> int:
        """About the most bytes that `carry_out` takes at once."""

        def while_measured(spec: MapSpec) -> int:
            method = method_of(spec)
            features = 8 * min(self.rows.shape[0] * spec.n_features, 8 * TILE)
            learning = training_work(spec, self.training)[1] if spec.weights else 0
            return max(learning, method.nbytes(spec) + method.build_bytes(spec) + 3 * features)

        kept = sum(method_of(spec).nbytes(spec) for spec in self.specs if spec.weights)
        return kept + max(map(while_measured, self.specs))


def evaluate(
    X: Any,
    *,
    sigma: float | Sequence[float] | None = None,
    methods: str | Sequence[str] | None = None,
    D: int | Sequence[int] | None = None,
    target_rmse: float | None = None,
    standardize: bool = False,
    columns: Sequence[str] | None = None,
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
    """Kernel error and time of each method and D, on a sample of up to 400 rows of X.

    The recommendation is the fastest map that meets the target, with the best seed tried.

    Args:
        sigma: by default, `estimate_sigma(X)`.
        methods: by default, all that need no fitting and suit the kernel, each as far as it is
            quick to measure.
        D: by default, the powers of two from 64 to 8192.
        target_rmse: by default 0.01, or the least error found if nothing reaches that.
        standardize, columns: as in `fit`.
        kernel, nu, alpha, degree, coef0, dtype: as in `MapSpec`.
        seed: picks the sample and the first map of each kind.
        max_seconds, max_weight_bytes: refuse, before any work, what is expected to need more.
        progress: wraps the list of maps to measure, as `tqdm` does.
    """
    options = EvaluationOptions.checked(
        {"sigma": sigma, "methods": methods, "D": D, "target_rmse": target_rmse}
        | {"standardize": standardize, "columns": columns, "seed": seed}
        | {"kernel": kernel, "nu": nu, "alpha": alpha, "dtype": dtype}
        | {"degree": degree, "coef0": coef0}
    )
    options.of_fit().check()
    found = survey_for(matrix_of(X, Expected(columns=options.columns)), options)
    return evaluate_survey(found, options, max_seconds, max_weight_bytes, progress)


def survey_for(table: Matrix, options: EvaluationOptions) -> Survey:
    """The sample that an evaluation needs, of rows that are all at hand."""
    options.of_fit().check()
    check_finite(table.rows)
    return survey([table], options.of_survey())


def evaluate_survey(
    found: Survey,
    options: EvaluationOptions,
    max_seconds: float = 120,
    max_weight_bytes: int = MAX_WEIGHT_BYTES,
    progress: Callable[[Sequence[MapSpec]], Iterable[MapSpec]] = iter,
) -> Evaluation:
    return carry_out(plan_for(found, options, max_seconds, max_weight_bytes), progress)


def plan_for(
    found: Survey, options: EvaluationOptions, max_seconds: float, max_weight_bytes: int
) -> Plan:
    """Choose the maps, or raise `LimitError` if they are expected to need more than the limits."""
    rows, training = _split(found, options.seed)
    base, doubts = spec_from_survey(found, options.of_fit())
    specs, omissions = _choose(options, base, (rows, training), max_seconds, max_weight_bytes)
    return Plan(
        options=options,
        base=base,
        specs=specs,
        rows=rows,
        training=training,
        names=found.names,
        max_weight_bytes=max_weight_bytes,
        doubts=doubts,
        omissions=omissions,
    )


def carry_out(
    plan: Plan, progress: Callable[[Sequence[MapSpec]], Iterable[MapSpec]] = iter
) -> Evaluation:
    """Measure the plan's maps, and recommend one."""
    options = plan.options
    specs = plan.specs
    rows = plan.rows
    warnings = list(plan.omissions)
    try:
        FeatureMap(plan.base.replace(center=specs[0].center)).transform(rows)
    except InputError as error:  # its number within the sample would mislead
        raise InputError(f"in a sampled row, {error.reason}") from None

    with serial_blas():
        exact = exact_kernel(specs[0], rows, rows, "matrix")
        ready = (trained(spec, plan.training) if spec.weights else spec for spec in progress(specs))
        measured = dict(_measure(spec, rows, exact, plan.max_weight_bytes) for spec in ready)
    target = options.target_rmse or _TARGET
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


def _split(found: Survey, seed: int) -> tuple[Rows, Rows]:
    """The rows to measure on, and those that fitted maps may learn from."""
    sample = varied_sample(found.sample, seed)
    few = found.training is not None and sample.shape[0] < 2 * _ROWS
    sampler = Sampler(seed)
    sampler.add(sample)
    measured = sampler.places(max(2, sample.shape[0] // 2) if few else _ROWS)
    if found.training is None or found.places is None:
        return sample[measured], None
    others = np.setdiff1d(np.arange(found.training.shape[0]), found.places[measured])
    if not others.size:
        raise InputError("a fitted map is measured on rows that it has not seen. Give more rows.")
    return sample[measured], found.training[others]


def _variant(base: MapSpec, method: str, D: int, sample: Rows) -> MapSpec:
    if not METHODS[method].fitted:
        return base.replace(method=method, D=D)
    return centred(base.replace(method=method, D=D, weights=UNTRAINED), sample)


def _choose(
    options: EvaluationOptions, base: MapSpec, split: tuple[Rows, Rows], seconds: float, weight: int
) -> tuple[list[MapSpec], list[str]]:
    """The maps to measure, and a warning for each default method that is cut short."""
    methods = options.methods or [name for name in METHODS if _fits(name, base)]
    sizes = sorted(set(options.D or _SIZES))
    rows, training = split
    specs = [_variant(base, m, D, rows) for m in dict.fromkeys(methods) for D in sizes]

    def cost(spec: MapSpec) -> float:
        once = method_of(spec).build_cost(spec) + kernel_cost(spec, rows, rows, "matrix")
        return once + training_work(spec, training)[0] if spec.weights else _SEEDS * once

    left_out: dict[str, int] = {}
    if options.methods is None:
        build_limit = max(4 * weight, _MODEST)
        for spec in specs:
            method = method_of(spec)
            is_large = method.nbytes(spec) > weight or method.build_bytes(spec) > build_limit
            heavy = is_large or cost(spec) > seconds * 1e9 / 24
            if heavy and spec.method != methods[0]:
                left_out.setdefault(spec.method, spec.D)
        specs = [spec for spec in specs if left_out.get(spec.method, math.inf) > spec.D]
    if options.D is None:  # a fitted method goes as far as is quick
        slow = {spec for spec in specs if spec.weights and cost(spec) > seconds * 1e9 / 8}
        specs = [spec for spec in specs if spec not in slow or sizes[0] == spec.D]
    for spec in specs:
        check_weights(spec, weight)
    check_seconds(sum(map(cost, specs)), seconds, "Ask for fewer methods or a smaller D.")
    return specs, [
        f"{method} is left out from D={D}, where it is slow to build. Name it to measure it."
        for method, D in left_out.items()
    ]


def _fits(method: str, base: MapSpec) -> bool:
    """Never for a fitted method, which lacks its weights."""
    try:
        base.replace(method=method)
    except SpecError:
        return False
    return True


def _measure(spec: MapSpec, rows: Rows, exact: Array, weight: int) -> tuple[Measurement, MapSpec]:
    """The measurement, and the spec with the seed that did best."""
    n = rows.shape[0]
    batch = rows[: max(1, 4 * TILE // spec.n_features)]
    out = np.zeros((batch.shape[0], spec.n_features), spec.dtype)
    errors, seconds = {}, math.inf
    for step in range(1 if spec.weights else _SEEDS):
        checkpoint()
        seeded = spec.replace(seed=(spec.seed + step) & MAX_SEED)
        feature_map = FeatureMap(seeded, max_weight_bytes=weight)
        squares = np.square(feature_map.kernel(rows, threads=1) - exact)
        errors[seeded] = float(squares.sum() - squares.trace()) / (n * (n - 1))
        started = time.perf_counter()
        feature_map.transform(batch, out, threads=1)
        seconds = min(seconds, time.perf_counter() - started)
        del feature_map  # or two maps would be held while the next is built
    result = Measurement(
        method=spec.method,
        D=spec.D,
        n_features=spec.n_features,
        rmse=math.sqrt(max(0, sum(errors.values())) / len(errors)),
        microseconds_per_row=1e6 * seconds / len(out),
    )
    return result, min(errors, key=errors.__getitem__)


def _cheapest(results: Iterable[Measurement], target: float) -> Measurement | None:
    """Only each method's smallest sufficient D competes, so noise cannot pick a wider one."""
    smallest: dict[str, Measurement] = {}
    for result in results:
        if result.rmse <= target:
            smallest.setdefault(result.method, result)
    return min(smallest.values(), key=lambda result: result.microseconds_per_row, default=None)


def _sigma_warnings(spec: MapSpec, exact: Array) -> list[str]:
    if not KERNELS[spec.kernel].stationary:
        return []
    low, high = np.quantile(exact[~np.eye(len(exact), dtype=bool)], [0.05, 0.95])
    if high < 0.01:
        return ["The kernel is nearly 0 for nearly all pairs: sigma is too small. Raise it."]
    if low > 0.95:
        return ["The kernel is nearly 1 for nearly all pairs: sigma is too large. Lower it."]
    return []
