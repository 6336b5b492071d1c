"""The method `rff`: plain random Fourier features."""

from collections.abc import Iterator

from sorfd.engine.arrays import Array, slices
from sorfd.features.kernels import Form, Kernel
from sorfd.features.methods.base import TILE
from sorfd.features.methods.dense import Dense


class Rff(Dense):
    """Random Fourier features (Rahimi and Recht, 2007): every entry of W is independent."""

    @classmethod
    def supports(cls, kernel: type[Kernel]) -> bool:
        return kernel.form is not Form.PRODUCTS

    def frequencies(self) -> Iterator[Array]:
        d = self.spec.d
        for part in slices(self.spec.D, TILE // d):
            count = (part.stop - part.start) * d
            yield self.kernel.coordinates(part.start * d, count).reshape(-1, d)
