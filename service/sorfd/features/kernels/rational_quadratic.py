"""The rational quadratic kernel."""

from typing import cast

import numpy as np

from sorfd.engine.arrays import Array
from sorfd.features.kernels.base import OfDistance
from sorfd.features.randomness import Stream, gammas


class RationalQuadratic(OfDistance):
    """(1 + z² / 2α)^-α: a mixture of Gaussians, with frequencies normal · sqrt(Gamma(α) / α)."""

    parameters = ("sigma", "alpha")

    def scales(self, count: int) -> Array:
        alpha = cast(float, self.spec.alpha)
        return np.sqrt(gammas(self.spec.seed, Stream.SCALES, count, alpha) / alpha)

    def profile(self, z: Array) -> Array:
        alpha = cast(float, self.spec.alpha)
        return np.asarray(np.exp(-alpha * np.log1p(z * z / (2 * alpha))))
