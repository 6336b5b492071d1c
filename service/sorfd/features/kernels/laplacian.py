"""The Laplacian kernel, which measures distances in the 1-norm."""

import numpy as np

from sorfd.engine.arrays import Array
from sorfd.features.kernels.base import MAX_FREQUENCY, OfDistance
from sorfd.features.randomness import Stream, normals


class Laplacian(OfDistance):
    """exp(-z), with z in the 1-norm. Each coordinate of a frequency is a Cauchy draw."""

    isotropic = False
    power = 1

    def coordinates(self, first: int, count: int) -> Array:
        pairs = normals(self.spec.seed, Stream.NORMALS, (count, 2), 2 * first)
        return _clipped(pairs[:, 0] / pairs[:, 1])

    def quantile(self, u: Array) -> Array:
        return _clipped(np.tan(np.pi * (u - 0.5)))

    def profile(self, z: Array) -> Array:
        return np.asarray(np.exp(-z))


def _clipped(draws: Array) -> Array:
    return draws.clip(-MAX_FREQUENCY, MAX_FREQUENCY)
