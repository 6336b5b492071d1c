"""All of a map's randomness: SplitMix64 as a counter-based generator, and draws built on it.

Every value is a pure function of (seed, stream, index), computed in float64 with +, -, *, /
and square root alone. docs/recipe.md states the algorithms.
"""

import math
from enum import IntEnum

import numpy as np

from sorfd.engine.arrays import Array
from sorfd.engine.jit import kernel, routine

_LN2 = 0.6931471805599453


class Stream(IntEnum):
    """The independent sequences of one seed. Each use of randomness has its own."""

    SIGNS = 0  # 0, 1 and 2: one for each round
    NORMALS = 3
    RADII = 4
    SCALES = 5
    ORDER = 6
    SCRAMBLE = 7
    SAMPLE = 8
    SHIFTS = 9
    SKETCH = 10


def words(seed: int, stream: int, count: int, first: int = 0) -> Array:
    """Return the stream's random 64-bit words number `first`, `first` + 1, and so on."""
    out = np.empty(count, np.uint64)
    _fill_words(seed, int(stream), first, out)
    return out


def signs(seed: int, stream: int, count: int) -> Array:
    """Return random signs: -1 where a word's top bit is set, and otherwise +1."""
    return np.where(words(seed, stream, count).view(np.int64) < 0, -1.0, 1.0)


def permutations(seed: int, stream: int, count: int, size: int) -> Array:
    """Return `count` random orders of `range(size)`."""
    return np.argsort(words(seed, stream, count * size).reshape(count, size), kind="stable")


def normals(seed: int, stream: int, shape: tuple[int, ...], first: int = 0) -> Array:
    """Return the standard normal draws number `first`, `first` + 1, ... in row-major order."""
    out = np.empty(shape)
    _fill_normals(seed, int(stream), first, out.reshape(-1))
    return out


def gammas(seed: int, stream: int, count: int, shape: float) -> Array:
    """Return draws from the gamma distribution of scale 1."""
    out = np.empty(count)
    _fill_gammas(seed, int(stream), float(shape), out)
    return out


def chis(seed: int, stream: int, count: int, degrees: int) -> Array:
    """Return the lengths of standard normal vectors with `degrees` entries."""
    return np.asarray(np.sqrt(2 * gammas(seed, stream, count, degrees / 2)))


@routine
def word(key: int | np.uint64, index: int | np.uint64) -> np.uint64:
    """Return output number `index` of SplitMix64 started at `key`. A word can be a new key."""
    z = np.uint64(key) + (np.uint64(index) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@routine
def uniform(key: np.uint64, index: int) -> float:
    """Return a draw that is uniform on (0, 1), and is never 0, 1/2 or 1."""
    return (float(word(key, index) >> np.uint64(12)) + 0.5) * 2.0**-52


@kernel
def _fill_words(seed: int, stream: int, first: int, out: Array) -> None:
    key = word(seed, stream)
    for i in range(out.size):
        out[i] = word(key, first + i)


@kernel
def _fill_normals(seed: int, stream: int, first: int, out: Array) -> None:
    key = word(seed, stream)
    for i in range(out.size):
        out[i] = _normal(word(key, first + i))


@kernel
def _fill_gammas(seed: int, stream: int, shape: float, out: Array) -> None:
    key = word(seed, stream)
    for i in range(out.size):
        out[i] = _gamma(word(key, i), shape)


@routine
def _normal(key: np.uint64) -> float:
    """Return a standard normal draw, by Marsaglia's polar method."""
    attempt = 0
    while True:
        x = 2 * uniform(key, 2 * attempt) - 1
        y = 2 * uniform(key, 2 * attempt + 1) - 1
        s = x * x + y * y
        if s < 1:
            return x * math.sqrt(-2 * _log(s) / s)
        attempt += 1


@routine
def _gamma(key: np.uint64, shape: float) -> float:
    """Return a gamma draw, by Marsaglia and Tsang's method.

    A shape a below 1 uses Gamma(a) = Gamma(a + 1) * U ** (1 / a).
    """
    boost = _exp(_log(uniform(key, 0)) / shape) if shape < 1 else 1.0
    b = (shape + 1 if shape < 1 else shape) - 1 / 3
    attempt = 0
    while True:
        x = _normal(word(key, 2 * attempt + 1))
        t = 1 + x / math.sqrt(9 * b)
        v = t * t * t
        if v > 0 and _log(uniform(key, 2 * attempt + 2)) < x * x / 2 + b - b * v + b * _log(v):
            return b * v * boost
        attempt += 1


@routine
def _log(x: float) -> float:
    """Return ln x, with the same bits on every machine.

    With x = m 2^e and s = (m - 1) / (m + 1), ln x is e ln 2 + 2 (s + s³/3 + ... + s²¹/21).
    """
    m, e = math.frexp(x)
    if m < 0.75:
        m = 2 * m
        e = e - 1
    s = (m - 1) / (m + 1)
    series = 0.0
    for k in range(21, 0, -2):
        series = series * (s * s) + 1 / k
    return e * _LN2 + 2 * s * series


@routine
def _exp(x: float) -> float:
    """Return exp(x) for x <= 0, as 2^e times the Taylor series of exp(x - e ln 2)."""
    if x < -700:
        return 0.0
    e = math.floor(x / _LN2 + 0.5)
    r = x - e * _LN2
    series = 1.0
    for k in range(14, 0, -1):
        series = 1 + series * r / k
    return math.ldexp(series, e)
