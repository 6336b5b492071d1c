"""The linear kernel, whose features are plain random projections."""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from sorfd.engine.arrays import Array, Rows
from sorfd.features.kernels.base import Form, Kernel
from sorfd.features.kernels.distances import products


class Linear(Kernel):
    """x·y / σ², by Wx / sqrt(D): a Johnson-Lindenstrauss map."""

    parameters = ("sigma",)
    defaults: ClassVar[Mapping[str, float]] = {"sigma": 1.0}
    form = Form.PROJECTIONS
    stationary = False

    def gain(self) -> float:
        return math.pi / math.sqrt(self.spec.D)  # phases are in half-turns

    def matrix(self, x: Rows, y: Rows) -> Array:
        return products(x, y)

    def pairs(self, x: Rows, y: Rows) -> Array:
        return np.asarray((x * y).sum(axis=1))
