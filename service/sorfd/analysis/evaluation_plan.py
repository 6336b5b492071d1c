"""Planning an evaluation: its options, its sample, and the maps that fit within its limits."""

import math
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from sorfd._errors import InputError, SpecError
from sorfd.analysis.bandwidth import varied_sample
from sorfd.analysis.fitting import (
    FitOptions,
    Survey,
    finite_matrix,
    spec_from_survey,
    survey,
)
from sorfd.analysis.options import KernelOfRows
from sorfd.analysis.sample import Sampler
from sorfd.analysis.training import centred, training_work
from sorfd.engine.arrays import Rows
from sorfd.features.costs import check_seconds, kernel_cost
from sorfd.features.feature_map import check_weights
from sorfd.features.fields import Seed, Sigma, Size
from sorfd.features.methods import METHODS, method_of
from sorfd.features.methods.base import TILE
from sorfd.features.spec import MapSpec, MethodName
from sorfd.features.storage.weights import UNTRAINED
from sorfd.inputs.tables.table import Matrix, Table

_MEASURED_ROWS = 400
#: A seeded map is measured with this many seeds.
SEEDS = 3
_DEFAULT_SIZES = tuple(2**power for power in range(6, 14))
#: Bytes that a build may always take for a while, however low the limit on weights is.
_ALWAYS_ALLOWED_BUILD_BYTES = 2**26


def _listed(value: Any) -> Any:
    return list(value) if isinstance(value, list | tuple | range | np.ndarray) else [value]


_ONE_OR_SEVERAL = Field(min_length=1, max_length=64), BeforeValidator(_listed)


class EvaluationOptions(KernelOfRows):
    sigma: Sigma | None = Field(None, description="By default, estimated by the `knn` rule.")
    methods: Annotated[list[MethodName], *_ONE_OR_SEVERAL] | None = Field(
        None, description="By default, all that need no fitting and suit the kernel and the limits."
    )
    D: Annotated[list[Size], *_ONE_OR_SEVERAL] | None = Field(
        None, description="By default, 64 to 8192."
    )
    target_rmse: float | None = Field(None, gt=0, description="By default 0.01, if it is reached.")
    seed: Seed = Field(0, description="Picks the sample and the first map of each kind.")

    def of_fit(self) -> FitOptions:
        """Return the options of the base map, of which the measured maps are variations."""
        shared = {name: value for name, value in self if name in FitOptions.model_fields}
        # `rff` supports every kernel but the polynomial.
        method = "sorf" if self.kernel == "polynomial" else "rff"
        return FitOptions.checked(shared | {"method": method, "D": 1})

    def of_survey(self) -> FitOptions:
        """Return the options for a sample that any of the methods can be fitted to."""
        if not any(METHODS[method].fitted for method in self.methods or ()):
            return self.of_fit()
        return self.of_fit().model_copy(update={"method": "nystroem", "D": max(self.D or [1])})


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The maps that an evaluation will measure, and the rows that it will use."""

    options: EvaluationOptions
    #: The map of which the measured maps are variations.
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
        """Return about the most bytes that `run_plan` takes at once."""

        def while_measured(spec: MapSpec) -> int:
            method = method_of(spec)
            features = 8 * min(self.rows.shape[0] * spec.n_features, 8 * TILE)
            learning = training_work(spec, self.training)[1] if spec.weights else 0
            return max(learning, method.nbytes(spec) + method.build_bytes(spec) + 3 * features)

        kept = sum(method_of(spec).nbytes(spec) for spec in self.specs if spec.weights)
        return kept + max(map(while_measured, self.specs))


def survey_for(given: Table | Matrix, options: EvaluationOptions) -> Survey:
    """Return the survey that an evaluation needs, of rows that are all in memory."""
    options.of_fit().check()
    return survey([given if options.encode else finite_matrix(given)], options.of_survey())


def plan_for(
    found: Survey, options: EvaluationOptions, max_seconds: float, max_weight_bytes: int
) -> Plan:
    """Choose the maps, or raise `LimitError` if they are expected to need more than the limits."""
    rows, training = _split_rows(found, options.seed)
    base, doubts = spec_from_survey(found, options.of_fit())
    specs, omissions = _choose_maps(options, base, rows, training, max_seconds, max_weight_bytes)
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


def _split_rows(found: Survey, seed: int) -> tuple[Rows, Rows]:
    """Return the rows to measure on, and the other rows that fitted maps may learn from."""
    sample = varied_sample(found.sample, seed)
    few = found.training is not None and sample.shape[0] < 2 * _MEASURED_ROWS
    sampler = Sampler(seed)
    sampler.add(sample)
    measured = sampler.places(max(2, sample.shape[0] // 2) if few else _MEASURED_ROWS)
    if found.training is None or found.places is None:
        return sample[measured], None
    others = np.setdiff1d(np.arange(found.training.shape[0]), found.places[measured])
    if not others.size:
        raise InputError("a fitted map is measured on rows that it has not seen. Give more rows.")
    return sample[measured], found.training[others]


def _variant(base: MapSpec, method: str, D: int, sample: Rows) -> MapSpec:
    """Return the base map with another method and D. A fitted method is still untrained."""
    if not METHODS[method].fitted:
        return base.replace(method=method, D=D)
    return centred(base.replace(method=method, D=D, weights=UNTRAINED), sample)


def _choose_maps(
    options: EvaluationOptions,
    base: MapSpec,
    rows: Rows,
    training: Rows,
    max_seconds: float,
    max_weight_bytes: int,
) -> tuple[list[MapSpec], list[str]]:
    """Return the maps to measure, and a warning for each default method that is cut short."""
    methods = options.methods or [name for name in METHODS if _is_default_method(name, base)]
    sizes = sorted(set(options.D or _DEFAULT_SIZES))
    specs = [_variant(base, m, D, rows) for m in dict.fromkeys(methods) for D in sizes]

    def cost(spec: MapSpec) -> float:
        once = method_of(spec).build_cost(spec) + kernel_cost(spec, rows, rows, "matrix")
        if spec.weights:
            return once + training_work(spec, training)[0]
        return SEEDS * once

    left_out: dict[str, int] = {}
    if options.methods is None:
        build_limit = max(4 * max_weight_bytes, _ALWAYS_ALLOWED_BUILD_BYTES)
        for spec in specs:
            method = method_of(spec)
            is_large = (
                method.nbytes(spec) > max_weight_bytes or method.build_bytes(spec) > build_limit
            )
            heavy = is_large or cost(spec) > max_seconds * 1e9 / 24
            if heavy and spec.method != methods[0]:
                left_out.setdefault(spec.method, spec.D)
        specs = [spec for spec in specs if left_out.get(spec.method, math.inf) > spec.D]
    if options.D is None:  # a fitted method goes as far as is quick
        slow = {spec for spec in specs if spec.weights and cost(spec) > max_seconds * 1e9 / 8}
        specs = [spec for spec in specs if spec not in slow or sizes[0] == spec.D]
    for spec in specs:
        check_weights(spec, max_weight_bytes)
    check_seconds(sum(map(cost, specs)), max_seconds, "Ask for fewer methods or a smaller D.")
    return specs, [
        f"{method} is left out from D={D}, where it is slow to build. Name it to measure it."
        for method, D in left_out.items()
    ]


def _is_default_method(method: str, base: MapSpec) -> bool:
    """Return whether the method suits the base map. An untrained fitted method never does."""
    try:
        base.replace(method=method)
    except SpecError:
        return False
    return True
