"""A model's linear layer: from a map's inputs to scores, without keeping the features."""

import math

import numpy as np

from sorfd._cancellation import checkpoint
from sorfd.engine.activation import FOURIER, PHASES
from sorfd.engine.arrays import Array, aligned_copy, aligned_empty, kernel_input
from sorfd.engine.scores import WAVE_LANES, add_products, add_waves
from sorfd.features.refusals import refuse
from sorfd.features.tiling import Tiler

FLOAT32 = np.dtype(np.float32)
#: The values in a tile of `sorf2`, which stays in the second-level cache beside the weights.
_SMALL_TILE = 2**16
#: Other methods read a whole matrix for each tile, so their tiles have more rows.
_LARGE_TILE = 2**20


class Layer:
    """Computes features @ coefficients.T + inputs @ slopes.T. It never changes."""

    def __init__(self, tiler: Tiler, coefficients: Array, slopes: Array) -> None:
        self._tiler = tiler
        self._method = method = tiler.method
        self._slopes = _table(slopes)
        self._outputs = len(coefficients)
        D = method.spec.D
        self._is_one_wave = method.projects and self._outputs == 1 and D % WAVE_LANES == 0
        if self._is_one_wave:
            self._weights = tuple(map(_table, _as_waves(coefficients[0], D)))
        else:
            self._weights = (_table(coefficients),)
        self._width = D if self._is_one_wave else tiler.n_features
        tile = _SMALL_TILE if method.bitwise else _LARGE_TILE
        self._tile_rows = max(4, tile // self._width // 4 * 4)

    def scores(self, rows: Array, threads: int | None) -> Array:
        """Return a float64 score for each row and output. Raises InputError at a refused row."""
        rows = kernel_input(rows, FLOAT32)
        out = np.zeros((len(rows), self._outputs))
        if len(rows) == 1 and threads is None:  # A single row skips the set-up for threads.
            self._add_tile(rows, 0, np.empty((1, self._width), FLOAT32), out)
        else:
            self._tiler.share(lambda share: self._add_share(rows, share, out), rows, threads)
        if self._slopes.size:
            add_products(rows, self._slopes, out)
        return out

    def _add_share(self, rows: Array, share: slice, out: Array) -> None:
        shape = min(self._tile_rows, share.stop - share.start), self._width
        memory = aligned_empty(shape, FLOAT32)
        for start in range(share.start, share.stop, self._tile_rows):
            checkpoint()
            tile = memory[: share.stop - start]
            self._add_tile(rows, start, tile, out[start : start + len(tile)])

    def _add_tile(self, rows: Array, start: int, tile: Array, out: Array) -> None:
        """Add the scores of the rows from `start` on, for as many as `tile` has room for."""
        mode = PHASES if self._is_one_wave else FOURIER
        done = self._method.apply(rows[start : start + len(tile)], mode, tile)
        if done < len(tile):
            refuse(self._method.kernel, rows, start + done)
        if self._is_one_wave:
            add_waves(tile, *self._weights, np.empty(WAVE_LANES, FLOAT32), out)  # type: ignore[call-arg]
        else:
            add_products(kernel_input(tile, FLOAT32), self._weights[0], out)


def _table(values: Array) -> Array:
    return kernel_input(aligned_copy(values, FLOAT32), FLOAT32)


def _as_waves(coefficients: Array, D: int) -> tuple[Array, Array]:
    """Return the shift, in half-turns, and the amplitude of each frequency's one cosine."""
    of_sine, of_cosine = coefficients.astype(np.float64).reshape(2, D)
    length = np.sqrt(of_sine * of_sine + of_cosine * of_cosine)
    # A negative amplitude stands for a half-turn, so every shift lies within a quarter-turn of 0.
    sign = np.where(of_cosine < 0, -1.0, 1.0)
    half_tangent = sign * of_sine / np.maximum(length + abs(of_cosine), 1e-300)
    return 2 * _arctan(half_tangent) / math.pi, sign * length / math.sqrt(D)


def _arctan(x: Array) -> Array:
    """Return arctan x for |x| <= 1, by operations that every CPU rounds alike."""
    for _ in range(3):  # Each step halves the angle.
        x = x / (1 + np.sqrt(1 + x * x))
    series = np.zeros_like(x)
    for k in range(15, 0, -2):
        series = 1 / k - x * x * series
    return np.asarray(8 * x * series)
