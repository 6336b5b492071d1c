"""Where some numbers lie, and how widely, measured so that a few outliers do not matter."""

import math

import numpy as np

from sorfd.engine.arrays import Array

#: A value is an outlier if it lies this many times as far from the median as most others do.
_FAR = 10
#: float32 serves a column whose middle is at most so many spreads from 0. It then tells apart a
#: thousandth of the spread.
_FLOAT32_REACH = 2.0**14
#: Values that differ by no more than this share of their size differ only by rounding.
_ROUNDING = 2.0**-40


def middle(values: Array) -> float:
    """Return the lower median, which is one of the values."""
    return float(np.partition(values, (len(values) - 1) // 2)[(len(values) - 1) // 2])


def spread(values: Array) -> float:
    """Return the root mean square distance from the median, with outliers pulled in."""
    distances = abs(values - middle(values))
    others = np.sort(distances[distances > 0])
    if not others.size:
        return 0.0
    usual = float(others[3 * (others.size - 1) // 4])
    squares = np.square(np.minimum(others / usual, _FAR))
    return usual * math.sqrt(math.fsum(squares.tolist()) / len(values))


def to_float32(values: Array) -> Array:
    """Round float64 values as the encoder does. Those beyond float32's range become its largest."""
    largest = np.finfo(np.float32).max
    return np.asarray(np.clip(values, -largest, largest).astype(np.float32), np.float64)


def float32_suffices(size: float, spread_in_float32: float, exact_spread: float) -> bool:
    """Whether values of about this size keep what matters when they are rounded to float32.

    Rounding them makes a row's inputs the same whether it has come as float32, as float64, or as
    text that some program has printed or parsed a last digit off.
    """
    if exact_spread <= _ROUNDING * size:
        return size < 1e30
    return 1e-30 < spread_in_float32 < 1e30 and size <= _FLOAT32_REACH * spread_in_float32


def shortened(value: float) -> float:
    """Return the shortest decimal that is the same float32, which is easier to read in a spec."""
    return float(str(np.float32(value))) if 1e-37 < abs(value) < 1e38 else value
