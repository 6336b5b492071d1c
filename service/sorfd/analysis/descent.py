"""Fitting CNM: Adam on the frequencies, against the squared error of a batch's kernel matrix."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sorfd._cancellation import checkpoint
from sorfd.engine.arrays import Array, Rows
from sorfd.features.costs import value_cost
from sorfd.features.feature_map import FeatureMap
from sorfd.features.fields import Fields
from sorfd.features.kernels import KERNELS
from sorfd.features.methods import METHODS
from sorfd.features.spec import MapSpec
from sorfd.inputs.sparse import is_sparse

_STEPS = 1000
_BATCH = 256
#: The steps between checks of the error on held-out rows, which are kept out of the batches.
_INTERVAL = 25
#: If the held-out rows have gained nothing after this many steps, they never will.
_PATIENCE = 200


def work(spec: Fields, n: int, width: int) -> tuple[float, int]:
    """Return the nanoseconds and the bytes that `learn` takes for n rows of `width` values."""
    batch = min(n, _BATCH)
    start = _starting_spec(spec)
    touched = spec.D * min(spec.d, batch * width)
    pairs = batch * batch * (value_cost(spec, width) + width / 12)
    step = (
        pairs
        + batch * spec.D * (20 + (batch + width) / 8)
        + (12 if width == spec.d else 60) * touched
    )
    cost = _STEPS * step + METHODS[start.method].build_cost(start)
    return cost, 8 * (10 * spec.d * spec.D + 8 * batch * spec.D + 3 * n * width)


def learn(spec: Fields, rows: Rows, report: Callable[[float], None]) -> dict[str, Array]:
    """Return the learnt frequencies, by the name under which they are stored.

    `rows` are float64 in units of sigma. `report` is told the share that is done. A small sample
    can be learnt by heart, so the result is the one that did best on held-out rows.
    """
    rows = KERNELS[spec.kernel](spec).prepared(rows)
    start = FeatureMap(_starting_spec(spec), max_weight_bytes=2**62)
    W = np.array(start.frequencies().T, np.float32, order="C")
    if not is_sparse(rows):
        return {"frequencies": _descend(spec, rows, W, report).T}
    # A column with no entries never moves, and leaving it out keeps a step from costing time in d.
    # Column 0 is always kept, so that rows of zeros still have a column.
    used = np.union1d(rows.indices, [0])
    W[used] = _descend(spec, rows[:, used], W[used], report)
    return {"frequencies": W.T}


def _descend(spec: Fields, rows: Rows, W: Array, report: Callable[[float], None]) -> Array:
    """Return the best Wᵀ that is seen on the way from `W`, which is overwritten."""
    kernel = KERNELS[spec.kernel](spec)
    rng = np.random.default_rng(spec.seed)
    if not is_sparse(rows):
        rows = rows - np.median(rows, axis=0)  # Centred rows give phases that keep their digits.
    n = rows.shape[0]
    held_count = min(_BATCH, n // 5) if n >= 20 else 0
    held, training = np.split(rng.permutation(n), [held_count])
    check = rows[held if len(held) else training]
    exact = kernel.matrix(check, check)
    rounded = check.astype(np.float32)
    # These are Adam's running means of the gradient and of its square.
    mean = np.zeros_like(W)
    square = np.zeros_like(W)
    best = W.copy()
    least_error = np.inf
    best_step = 0
    first_rate = min(0.1, spec.d**-0.5)  # A step moves a phase through all d entries.
    for step in range(_STEPS + 1):
        checkpoint()
        if step % _INTERVAL == 0:
            error = np.square(_errors(rounded, W, exact)[0]).sum()
            if error < least_error:
                best = W.copy()
                least_error = error
                best_step = step
            if step >= _PATIENCE and not best_step:
                break
            report(step / _STEPS)
        batch = rows[rng.choice(training, min(_BATCH, len(training)), replace=False)]
        target = kernel.matrix(batch, batch)
        used: Any = slice(None)
        if is_sparse(batch):  # Only the columns in which the batch has entries move.
            used = np.unique(batch.indices)
            batch = batch[:, used]
        slope = _gradient(batch.astype(np.float32), W[used], target)
        mean[used] += 0.1 * (slope - mean[used])
        square[used] += 0.01 * (slope * slope - square[used])
        unbiased = (1 - 0.99 ** (step + 1)) ** 0.5 / (1 - 0.9 ** (step + 1))
        rate = first_rate * (1 - step / _STEPS) * unbiased
        W[used] -= rate * mean[used] / (np.sqrt(square[used]) + 1e-12)
    return best


def _starting_spec(spec: Fields) -> MapSpec:
    """Return the seeded map whose frequencies the descent starts from."""
    method = "orf" if KERNELS[spec.kernel].isotropic else "rff"
    shared = {name: getattr(spec, name) for name in ("d", "D", "seed", "kernel", "nu", "alpha")}
    sigma = spec.sigma if KERNELS[spec.kernel].spherical else 1
    return MapSpec(method=method, sigma=sigma, degree=spec.degree, **shared)


def _errors(batch: Rows, W: Array, exact: Array) -> tuple[Array, Array]:
    """Return the estimate minus the exact kernel, and the sines beside the cosines."""
    phases = batch @ W
    waves = np.hstack([np.sin(phases), np.cos(phases)])
    return waves @ waves.T / W.shape[1] - exact.astype(np.float32), waves


def _gradient(batch: Rows, W: Array, exact: Array) -> Array:
    """Return the gradient of the sum of squared errors, up to a constant factor."""
    errors, waves = _errors(batch, W, exact)
    (sin, cos) = np.hsplit(waves, 2)
    (by_sin, by_cos) = np.hsplit(errors @ waves, 2)
    return np.asarray(batch.T @ (by_sin * cos - by_cos * sin))
