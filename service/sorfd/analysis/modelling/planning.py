"""Choosing a model's encoding and map from a sample of the rows."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sorfd._errors import InputError
from sorfd.analysis.modelling.candidates import (
    FEWEST_ROWS,
    Candidate,
    candidates_for,
    with_stretches,
)
from sorfd.analysis.modelling.likelihood import (
    Logs,
    Process,
    gaussian_shape,
    matern_shape,
    rational_shape,
)
from sorfd.analysis.modelling.options import TrainOptions
from sorfd.analysis.modelling.scales import Effort, learn_logs, typical_distance
from sorfd.analysis.modelling.sums import Design
from sorfd.analysis.modelling.survey import Surveyed
from sorfd.analysis.training import Budget, check_training, trained, training_size
from sorfd.engine.arrays import Array, next_power_of_two
from sorfd.engine.threads import serial_blas
from sorfd.features.kernels import KERNELS
from sorfd.features.refusals import FAR_VECTOR
from sorfd.features.spec import MapSpec
from sorfd.inputs.encoder import Encoder
from sorfd.inputs.tables.table import Table

_MOST_HELD_OUT = 2048
#: The encoded sample has at most so many values, but never fewer than the fewest rows.
_MOST_VALUES = 2**25
_FEWEST_SAMPLED = 512
_FOR_A_SCALE_EACH = Effort(steps=80, rows_a_step=512)
_FOR_ONE_SCALE = Effort(steps=24, rows_a_step=384)
#: Candidates are compared by exact kernel regression from so many rows.
_ROWS_TO_COMPARE = 1536
#: The Laplacian kernel has another distance than these, and borrows the Matérn kernel's scales.
_SHAPES = {"gaussian": gaussian_shape, "rational_quadratic": rational_shape}


class Plan(NamedTuple):
    design: Design
    #: The ridge strength that suited the sample.
    ridge: float
    #: The sample's rows that had no part in learning the scales, and all of its rows, those first.
    held_out: Array
    order: Array


class _Learnt(NamedTuple):
    candidate: Candidate
    logs: Logs
    #: The mean square error in the held-out rows.
    error: float


def plan_for(found: Surveyed, options: TrainOptions, report: Callable[[float], None]) -> Plan:
    """Learn the scales. `report` is told the share of the work that is done.

    This runs on one thread, so that the same machine repeats the map exactly.
    """
    encoding = found.encoding
    d = sum(kind.size for kind in encoding.inputs)
    order = np.random.default_rng(options.seed).permutation(len(found.values))
    order = order[: max(_FEWEST_SAMPLED, _MOST_VALUES // d)]
    sample = encoding.sample.take(order)
    targets = found.target.matrix(found.values[order])
    held_out = min(_MOST_HELD_OUT, len(order) // 4)
    if len(order) - held_out < FEWEST_ROWS:
        held_out = 0  # So few rows get one scale, which cannot fit their noise.
    with serial_blas():
        best = _best_candidate(found, sample, _standard(targets), held_out, options, report)
    inputs, factors = with_stretches(best.candidate, best.logs.stretches)
    scales = factors * np.exp(best.logs.scales)[best.candidate.groups]
    encoded = Encoder(inputs, "float32").encode(sample).rows
    D = options.D or default_D(encoding.rows, len(scales))
    sigma = _sigma_for(scales, encoded, options.kernel)
    spec = options.spec(d=len(scales), D=D, sigma=sigma, inputs=inputs)
    slopes = scales * math.exp(best.logs.slope[0])
    farthest = np.linalg.norm(encoded / np.array(sigma), axis=1).max()
    if not farthest < KERNELS[spec.kernel](spec).max_norm() / 2:
        raise InputError(f"in one of the rows, {FAR_VECTOR}")
    design = Design.around(_with_weights(spec, encoded), slopes, found.target, encoded, targets)
    return Plan(design, math.exp(best.logs.ridge[0]), order[: held_out or None], order)


def default_D(rows: int, d: int) -> int:
    """Return a D past which so many rows gain little. Wide rows need more, to fill some bases."""
    most = 4096 if d > 512 and rows > 8192 else 2048
    return max(128, min(most, next_power_of_two(2 * rows)))


def _standard(targets: Array) -> Array:
    centred = targets - targets.mean(axis=0)
    return np.asarray(centred / (centred.std() or 1), np.float32)


def _best_candidate(
    found: Surveyed,
    sample: Table,
    targets: Array,
    held_out: int,
    options: TrainOptions,
    report: Callable[[float], None],
) -> _Learnt:
    """The first `held_out` rows of the sample have no part in learning."""
    candidates = list(candidates_for(found.encoding, len(targets) - held_out))
    shape = _SHAPES.get(options.kernel, matern_shape)
    learnt = []
    for number, candidate in enumerate(candidates):
        process = Process(shape, candidate.groups, candidate.ranks)
        inputs = Encoder(candidate.inputs, "float32").encode(sample).rows
        has_one_scale = not candidate.groups.any()
        logs = learn_logs(
            process,
            inputs[held_out:],
            targets[held_out:],
            _FOR_ONE_SCALE if has_one_scale else _FOR_A_SCALE_EACH,
            options.seed,
            lambda share, number=number: report((number + share) / len(candidates)),  # type: ignore[misc]
        )
        judged = held_out or len(targets) // 3
        error = _error_of(process, logs, inputs, targets, judged) if candidates[1:] else 0.0
        learnt.append(_Learnt(candidate, logs, error))
    return min(learnt, key=lambda each: each.error * each.candidate.handicap)


def _error_of(process: Process, logs: Logs, inputs: Array, targets: Array, judged: int) -> float:
    """Predict the first `judged` rows from some of the others."""
    known = slice(judged, judged + _ROWS_TO_COMPARE)
    try:
        predicted = process.predict(
            logs, np.vstack([inputs[known], inputs[:judged]]), targets[known]
        )
    except np.linalg.LinAlgError:
        return math.inf
    return float(np.square(predicted - targets[:judged]).mean())


def _sigma_for(scales: Array, encoded: Array, kernel: str) -> float | list[float]:
    sigma = 1 / scales
    if KERNELS[kernel].power == 1:
        scaled = encoded[:2048] * scales
        sigma *= typical_distance(scaled, power=1) / typical_distance(scaled)
    return float(sigma[0]) if np.ptp(sigma) == 0 else list(sigma.tolist())


def _with_weights(spec: MapSpec, encoded: Array) -> MapSpec:
    if not spec.weights:
        return spec
    rows = encoded[: training_size(spec.D, encoded)]
    check_training(spec, rows, Budget())
    return trained(spec, rows)
