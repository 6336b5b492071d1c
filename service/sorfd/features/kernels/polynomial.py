"""The polynomial kernel."""

import math
from collections.abc import Mapping
from typing import ClassVar, cast

import numpy as np

from sorfd._errors import SpecError
from sorfd.engine.arrays import Array, Rows
from sorfd.features.fields import Fields
from sorfd.features.kernels.base import Form, Kernel
from sorfd.features.kernels.distances import products

#: The error grows exponentially with the degree, and is useless long before this.
_MAX_DEGREE = 20
#: The log₂ of the largest kernel value, which leaves room for the sketches' own spread.
_LOG2_OF_LARGEST_VALUE = {"float32": 100, "float64": 480}


class Polynomial(Kernel):
    """(x·y / σ² + coef0)^degree, which is scikit-learn's with gamma = 1 / σ²."""

    parameters = ("sigma", "degree", "coef0")
    defaults: ClassVar[Mapping[str, float]] = {"coef0": 0.0}
    form = Form.PRODUCTS
    stationary = False

    def __init__(self, spec: Fields) -> None:
        super().__init__(spec)
        self.degree = cast(int, spec.degree)
        self.coef0 = cast(float, spec.coef0)
        self._largest = 2.0 ** (_LOG2_OF_LARGEST_VALUE[spec.dtype] / self.degree)

    def check(self) -> None:
        if self.degree > _MAX_DEGREE:
            raise SpecError(f"degree: give at most {_MAX_DEGREE}, or use spherical_polynomial.")
        if self.coef0 >= self._largest:
            raise SpecError(f"coef0: its power would overflow. Give less than {self._largest:.3g}.")

    def max_norm(self) -> float:
        return math.sqrt(self._largest - self.coef0)

    def matrix(self, x: Rows, y: Rows) -> Array:
        return self._from_dot_products(products(x, y))

    def pairs(self, x: Rows, y: Rows) -> Array:
        return self._from_dot_products(np.asarray((x * y).sum(axis=1)))

    def _from_dot_products(self, dots: Array) -> Array:
        return np.asarray((dots + self.coef0) ** self.degree)
