"""The Gaussian kernel, also called RBF."""

import numpy as np

from sorfd.engine.arrays import Array
from sorfd.features.kernels.base import OfDistance


class Gaussian(OfDistance):
    """exp(-z² / 2). Its frequencies are standard normal."""

    def profile(self, z: Array) -> Array:
        return np.asarray(np.exp(-z * z / 2))
