"""The Matérn kernels, whose smoothness is set by `nu`."""

import math
from typing import cast

import numpy as np

from sorfd.engine.arrays import Array
from sorfd.features.kernels.base import MAX_FREQUENCY, OfDistance
from sorfd.features.randomness import Stream, gammas

#: At these ν, the kernel is e^-r times a polynomial in r.
_POLYNOMIALS = {0.5: [1.0], 1.5: [1.0, 1.0], 2.5: [1 / 3, 1.0, 1.0]}


class Matern(OfDistance):
    """2^(1-ν) / Γ(ν) · r^ν K_ν(r), with r = sqrt(2ν) z.

    Its frequencies follow Student's t with 2ν degrees of freedom: normal · sqrt(ν / Gamma(ν)).
    """

    parameters = ("sigma", "nu")

    def scales(self, count: int) -> Array:
        nu = cast(float, self.spec.nu)
        draws = gammas(self.spec.seed, Stream.SCALES, count, nu)
        return np.sqrt(nu / np.maximum(draws, nu / (MAX_FREQUENCY * MAX_FREQUENCY)))

    def profile(self, z: Array) -> Array:
        from scipy.special import kve

        nu = cast(float, self.spec.nu)
        r = np.minimum(math.sqrt(2 * nu) * z, 1e4)  # the kernel is 0 from there on
        if nu in _POLYNOMIALS:  # This is many times as fast as the Bessel function.
            return np.asarray(np.polyval(_POLYNOMIALS[nu], r) * np.exp(-r))
        with np.errstate(all="ignore"):
            k = np.exp(nu * np.log(r / 2) + np.log(2 * kve(nu, r)) - r - math.lgamma(nu))
        # K_ν overflows only next to 0, where the series' first terms are enough.
        return np.asarray(np.where(np.isfinite(k), k, 1 - r * r / (4 * max(nu - 1, 1))))
