"""Learning a fitted map's weights from a sample, within limits that are checked first."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from sorfd._cancellation import checkpoint
from sorfd._errors import InputError, LimitError, in_bytes
from sorfd.engine.arrays import Rows
from sorfd.engine.threads import serial_blas
from sorfd.features.costs import check_seconds
from sorfd.features.feature_map import MAX_WEIGHT_BYTES, check_weights
from sorfd.features.kernels import KERNELS, Form
from sorfd.features.kernels.distances import squared_norms
from sorfd.features.kernels.spherical_polynomial import NO_DIRECTION
from sorfd.features.spec import MapSpec, with_arrays
from sorfd.features.storage.weights import arrays_to_store, digest_of
from sorfd.inputs.sparse import is_sparse

#: A callback that is called as `progress(percent_done, 100)`.
Progress = Callable[[int, int], object]

_LEARNERS = {"nystroem": "landmarks", "cnm": "descent"}
_MOST_ROWS = 16384
_MOST_VALUES = 2**24
#: In sigmas. Rows that lie farther out would lose digits in float32, and get a `center`.
_FAR = 16
_FARTHEST = 1e12


@dataclass(frozen=True)
class Budget:
    """The most time and memory that a fit may take."""

    seconds: float = 600
    weight_bytes: int = MAX_WEIGHT_BYTES
    memory_bytes: int = 8 * MAX_WEIGHT_BYTES


def training_size(landmarks: int, rows: Rows) -> int:
    """Return how many rows like these a fit looks at."""
    usual = min(_MOST_ROWS, _MOST_VALUES // _values_per_row(rows))
    return max(usual, 2 * landmarks, 1000)


def training_work(spec: MapSpec, rows: Rows) -> tuple[float, int]:
    """Return about how many nanoseconds and bytes `trained` would take."""
    return _learner(spec).work(spec, rows.shape[0], _values_per_row(rows))  # type: ignore[no-any-return]


def check_training(spec: MapSpec, rows: Rows, budget: Budget) -> None:
    """Raise LimitError if the fit is expected to exceed the budget."""
    check_weights(spec, budget.weight_bytes)
    cost, memory = training_work(spec, rows)
    cure = "Lower D or landmarks, or use method sorf2, which needs no fitting."
    check_seconds(cost, budget.seconds, cure)
    if memory > budget.memory_bytes:
        raise LimitError(
            f"fitting would take {in_bytes(memory)} of memory, and the limit is "
            f"{in_bytes(budget.memory_bytes)}. {cure}"
        )


def centred(spec: MapSpec, sample: Rows) -> MapSpec:
    """Return the spec, with a `center` added if rows like these would otherwise lose digits."""
    if spec.center is not None or not KERNELS[spec.kernel].stationary or is_sparse(sample):
        return spec
    middle = np.median(sample, axis=0)
    with np.errstate(over="ignore"):
        is_far = np.linalg.norm(middle / np.asarray(spec.sigma)) > _FAR
    return spec.replace(center=middle) if is_far else spec


def trained(spec: MapSpec, rows: Rows, progress: Progress | None = None) -> MapSpec:
    """Return the spec with weights that are learnt from the rows.

    The work runs on one thread, so that the same machine repeats the weights exactly.
    """
    kernel = KERNELS[spec.kernel](spec)
    learn = _learner(spec).learn
    with np.errstate(over="ignore", invalid="ignore"):
        if spec.center is not None:
            rows = (rows.toarray() if is_sparse(rows) else rows) - np.asarray(spec.center)
        scaled = kernel.scaled(rows.astype(np.float64, copy=False))
        farthest = _FARTHEST if kernel.form is Form.WAVES else min(_FARTHEST, kernel.max_norm())
        norms = squared_norms(scaled)
        if not norms.max() <= farthest**2:
            raise InputError(
                f"a sampled row lies over {farthest:.3g} sigmas out. Remove it, or raise sigma."
            )
    if kernel.spherical and not norms.all():
        raise InputError(f"in a sampled row, {NO_DIRECTION}")

    def report(share: float) -> None:
        checkpoint()
        if progress:
            progress(int(100 * share), 100)

    with serial_blas():
        arrays = arrays_to_store(spec, learn(spec, scaled, report))
    report(1)
    return with_arrays(spec.replace(weights=digest_of(arrays)), arrays)


def _learner(spec: MapSpec) -> Any:
    """Return the module that fits the method. It is imported only when it is needed.

    The reason is that SciPy's linear algebra is slow to load.
    """
    return import_module(f"sorfd.analysis.{_LEARNERS[spec.method]}")


def _values_per_row(rows: Rows) -> int:
    width = rows.nnz // max(1, rows.shape[0]) if is_sparse(rows) else rows.shape[1]
    return int(max(1, width))
