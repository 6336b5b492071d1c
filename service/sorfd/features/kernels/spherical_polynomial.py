"""The polynomial kernel between rows that are scaled to unit length."""

import math
from collections.abc import Mapping
from typing import ClassVar, cast

import numpy as np

from sorfd._errors import InputError, SpecError
from sorfd.engine.arrays import Array, Rows
from sorfd.features.kernels.base import OfDistance
from sorfd.features.kernels.distances import squared_norms
from sorfd.inputs.sparse import is_sparse

NO_DIRECTION = "it is zero, or too small or large to scale to unit length. Leave it out."


class SphericalPolynomial(OfDistance):
    """(1 - z² / σ²)^degree between rows of unit length, by the nearest Gaussian.

    Pennington, Yu and Kumar (2015) take Fourier features for it. By Schoenberg's theorem, those
    that serve in every dimension are mixtures of Gaussians. In z², a mixture's logarithm is convex
    and this kernel's is concave, so that mixing gains nothing on one Gaussian.
    """

    parameters = ("sigma", "degree")
    defaults: ClassVar[Mapping[str, float]] = {"sigma": 2.0}
    stationary = False
    spherical = True

    def check(self) -> None:
        if not isinstance(self.spec.sigma, float) or self.spec.sigma < 2:
            raise SpecError("sigma: give one number from 2, the farthest that unit rows lie apart.")

    def scales(self, count: int) -> Array:
        """Return the scale of the nearest Gaussian, which is the same for every frequency.

        With n the degree, exp(-n z² / σ²) has the right slope at 0, and a little more than n fits
        best overall.
        """
        n = cast(int, self.spec.degree)
        sigma = cast(float, self.spec.sigma)
        reach = 4 * n / sigma / sigma
        fitted_degree = n + 0.75 * reach / math.sqrt(reach * reach + 4)
        return np.full(count, math.sqrt(2 * fitted_degree) / sigma)

    def prepared(self, rows: Rows) -> Rows:
        """Return the rows at unit length. Raise InputError for the first that has no direction."""
        with np.errstate(over="ignore"):
            norms = np.sqrt(squared_norms(rows))
        refused = np.flatnonzero(~(np.isfinite(norms) & (norms > 0)))
        if refused.size:
            raise InputError(NO_DIRECTION, int(refused[0]))
        if is_sparse(rows):
            return rows.multiply(1 / norms[:, None]).tocsr()
        return rows / norms[:, None]

    def profile(self, z: Array) -> Array:
        n = cast(int, self.spec.degree)
        sigma = cast(float, self.spec.sigma)
        return np.asarray(np.maximum(1 - np.square(z / sigma), 0) ** n)
