"""The arithmetic that turns the cells of a table into a map's inputs.

Each kind of column is a few *steps*, and this one kernel runs them all. It computes in float64 with
only the operations that IEEE 754 rounds exactly, so every CPU gives the same bits.
"""

import math

import numpy as np

from sorfd.engine.arrays import Array
from sorfd.engine.jit import inline, kernel

# What a step writes, and the constants that it takes. All but FLAG and ONE_HOT leave 0 for NaN.
SQUASH = 0  # z / sqrt(1 + z² / 9), where z = (x - center) / scale. Constants: center, scale.
INTERPOLATE = 1  # A broken line, level beyond its ends. Constants: its knots, then their heights.
WAVE = 2  # The sine and the cosine of 2 pi x / period. Constants: period.
LINEAR = 3  # (x - center) / scale for several cells. Constants: scale, then each cell's center.
FLAG = 4  # 1 if any of several cells is NaN.
ONE_HOT = 5  # 1 at the position x. Constants: the positions for NaN and for infinity, or -1.

#: A step is a row of integers with these fields.
OPERATION, FIRST_CELL, FIRST_INPUT, FIRST_CONSTANT, COUNT, ROUNDS = range(6)

#: Farther out, `SQUASH` is 3 to the last bit of a float32, and z² could overflow.
_FARTHEST = 2.0**30
#: Terms of the Taylor series of the sine and the cosine. At pi / 2 the next is below 1e-17.
_TERMS = 11
#: A step goes through this many rows before the next begins, so the CPU can overlap their work.
_ROWS_AT_ONCE = 16


@kernel
def encode_rows(cells: Array, steps: Array, constants: Array, may_miss: Array, out: Array) -> bool:
    """Write each row's inputs into `out`, which holds zeros.

    Returns whether all cells are finite, apart from NaN in those that `may_miss` marks.
    """
    is_usual = True
    for first in range(0, len(cells), _ROWS_AT_ONCE):
        end = min(first + _ROWS_AT_ONCE, len(cells))
        for i in range(first, end):
            for j in range(cells.shape[1]):
                value = cells[i, j]
                is_usual &= (abs(value) < math.inf) | (may_miss[j] & (value != value))
        for k in range(len(steps)):
            step = steps[k]
            own_cells = cells[first:end, step[FIRST_CELL] :]
            own_inputs = out[first:end, step[FIRST_INPUT] :]
            _run(step, own_cells, constants[step[FIRST_CONSTANT] :], own_inputs)
    return is_usual


@inline
def _run(step: Array, cells: Array, constants: Array, out: Array) -> None:
    """Apply one step to a few rows. Its cells and its inputs are the first of each row."""
    operation = step[OPERATION]
    count = step[COUNT]
    rounds = step[ROUNDS]
    if operation == LINEAR:
        for i in range(len(cells)):
            for j in range(count):
                x = _rounded(cells[i, j], rounds)
                out[i, j] = 0 if math.isnan(x) else (x - constants[1 + j]) / constants[0]
        return
    for i in range(len(cells)):
        x = _rounded(cells[i, 0], rounds)
        if operation == ONE_HOT:
            position = constants[0] if math.isnan(x) else constants[1] if math.isinf(x) else x
            if position >= 0:
                out[i, int(position)] = 1
        elif operation == FLAG:
            for j in range(count):
                if math.isnan(cells[i, j]):
                    out[i, 0] = 1
        elif math.isnan(x):
            continue
        elif operation == SQUASH:
            z = min(max((x - constants[0]) / constants[1], -_FARTHEST), _FARTHEST)
            out[i, 0] = z / math.sqrt(1 + z * z / 9)
        elif operation == INTERPOLATE:
            out[i, 0] = _interpolated(x, constants, count)
        else:
            out[i, 0], out[i, 1] = _wave(x / constants[0])


@inline
def _rounded(x: float, to_float32: int) -> float:
    return np.float64(np.float32(x)) if to_float32 else x


@inline
def _interpolated(x: float, constants: Array, count: int) -> float:
    if x <= constants[0]:
        return float(constants[count])
    if x >= constants[count - 1]:
        return float(constants[2 * count - 1])
    # The knot at `low` is not above x. The search has no branch that a CPU could guess wrongly.
    low = 0
    remaining = count - 1
    while remaining > 1:
        half = remaining // 2
        low += half * (constants[low + half] <= x)
        remaining -= half
    share = (x - constants[low]) / (constants[low + 1] - constants[low])
    height = constants[count + low]
    return float(height + share * (constants[count + low + 1] - height))


@inline
def _wave(turns: float) -> tuple[float, float]:
    """A C library's sine may differ between machines in its last bit, so this is a series."""
    half_turns = np.rint(2 * turns)
    angle = (2 * turns - half_turns) * math.pi
    square = angle * angle
    sine = 1.0
    cosine = 1.0
    for k in range(_TERMS - 1, 0, -1):
        sine = 1 - sine * square / (2 * k * (2 * k + 1))
        cosine = 1 - cosine * square / (2 * k * (2 * k - 1))
    sign = 1 - 2 * (half_turns % 2)
    return sign * angle * sine, sign * cosine
