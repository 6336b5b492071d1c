"""The method `cnm`, which applies the frequencies that `analysis.descent` has learnt."""

from collections.abc import Iterator

import numpy as np

from sorfd.engine.arrays import Array
from sorfd.features.fields import Fields
from sorfd.features.kernels import Form, Kernel
from sorfd.features.methods.dense import Dense


class Cnm(Dense):
    """Compact nonlinear maps (Yu, Kumar, Rowley and Chang, 2015): W is learnt."""

    fitted = True

    @classmethod
    def supports(cls, kernel: type[Kernel]) -> bool:
        return kernel.form is Form.WAVES

    @classmethod
    def shapes(cls, spec: Fields) -> dict[str, tuple[int, ...]]:
        return {"frequencies": (spec.D, spec.d)}

    @classmethod
    def nbytes(cls, spec: Fields) -> int:
        return 2 * super().nbytes(spec)  # the stored array, and its transpose

    def frequencies(self) -> Iterator[Array]:
        yield self.arrays["frequencies"]

    def build(self) -> Array:
        return np.full(self.spec.D, self.draw() / np.pi)  # the kernel's scales were learnt too
