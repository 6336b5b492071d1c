"""Learning a scale for each input, by following the likelihood of fresh rows at each step."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from sorfd.analysis.modelling.likelihood import PIECES, Logs, Process
from sorfd.engine.arrays import Array

#: How far a logarithm may move in a step.
_RATE = 0.15
#: The strengths of the normal priors that pull the scales together, and the stretches toward 1.
_PULL_ON_SCALES = 8.0
_PULL_ON_STRETCHES = 4.0
_LEAST_RIDGE = 3e-4
#: Adam's memory of the gradients, and of their squares.
_MOMENTUM = 0.8
_SQUARED_MOMENTUM = 0.95


class Effort(NamedTuple):
    steps: int
    rows_a_step: int


def learn_logs(
    process: Process,
    inputs: Array,
    targets: Array,
    effort: Effort,
    seed: int,
    after_step: Callable[[float], None],
) -> Logs:
    """Run Adam (Kingma and Ba, 2015). `after_step` is told the share of the steps that is done."""
    random = np.random.default_rng(seed)
    logs = _first_guess(process, inputs)
    means = squares = Logs(*map(np.zeros_like, logs))
    for step in range(1, effort.steps + 1):
        after_step(step / effort.steps)
        rows = random.permutation(len(inputs))[: effort.rows_a_step]
        if not targets[rows].std(axis=0).any():  # A rare class may be absent from these rows.
            continue
        try:
            gradient = process.gradient(logs, inputs[rows], targets[rows])
        except LinAlgError:
            logs = logs._replace(ridge=logs.ridge + 1)
            continue
        gradient = _with_priors(gradient, logs, len(inputs), len(rows))
        means = _blend(means, gradient, _MOMENTUM)
        squares = _blend(squares, Logs(*map(np.square, gradient)), _SQUARED_MOMENTUM)
        slowing = min(1, 2 * (1 - (step - 1) / effort.steps))
        moves = _moves(means, squares, step)
        logs = Logs(*(old - _RATE * slowing * move for old, move in zip(logs, moves, strict=True)))
        logs = logs._replace(ridge=np.maximum(logs.ridge, math.log(_LEAST_RIDGE)))
    return logs


def typical_distance(inputs: Array, power: int = 2) -> float:
    """Return the median distance between neighbouring rows that differ, or 1 if none do."""
    distances = np.linalg.norm(np.diff(inputs[:2048].astype(np.float64), axis=0), power, axis=1)
    return float(np.median(distances[distances > 0])) if distances.any() else 1.0


def _first_guess(process: Process, inputs: Array) -> Logs:
    return Logs(
        scales=np.full(process.groups.max() + 1, -math.log(1.5 * typical_distance(inputs))),
        stretches=np.zeros((len(process.ranks), PIECES)),
        slope=np.log([0.3]),
        ridge=np.log([0.05]),
    )


def _with_priors(gradient: Logs, logs: Logs, rows: int, rows_a_step: int) -> Logs:
    """The pull on the stretches does not fade with more rows, or outliers would bend the ends."""
    return gradient._replace(
        scales=gradient.scales + _PULL_ON_SCALES / rows * (logs.scales - logs.scales.mean()),
        stretches=gradient.stretches + _PULL_ON_STRETCHES / rows_a_step * logs.stretches,
    )


def _blend(old: Logs, new: Logs, memory: float) -> Logs:
    return Logs(*(memory * a + (1 - memory) * b for a, b in zip(old, new, strict=True)))


def _moves(means: Logs, squares: Logs, step: int) -> Logs:
    """Plain Adam would move a scale that hardly matters as fast as one that matters much.

    So a share of the typical gradient is added to the size of each.
    """
    sizes = Logs(*(np.sqrt(each / (1 - _SQUARED_MOMENTUM**step)) for each in squares))
    of_scales = sizes.scales.mean()
    of_stretches = sizes.stretches.mean() if sizes.stretches.size else 0.0
    typical = of_scales, of_stretches, of_scales, of_scales
    return Logs(
        *(
            mean / (1 - _MOMENTUM**step) / (size + 0.3 * usual + 1e-9)
            for mean, size, usual in zip(means, sizes, typical, strict=True)
        )
    )
