"""The method `kronecker`, for the angular kernel."""

import math

import numpy as np

from sorfd.engine.arrays import Array
from sorfd.features.fields import Fields
from sorfd.features.kernels import Form, Kernel
from sorfd.features.methods.base import Projection
from sorfd.features.methods.orf import orthonormal_rows
from sorfd.features.randomness import Stream, normals, signs

#: Rows of a Kronecker product grow spikier with every factor, so few large factors beat many
#: small ones.
_LARGEST_FACTOR = 32


class Kronecker(Projection):
    """Kronecker binary embedding (Zhang et al., 2015): blocks of (Q₁ ⊗ ... ⊗ Qₘ) D.

    The Q are small random orthogonal matrices. The sign flip D is not in that paper; without it
    the estimate is biased for inputs that have product structure themselves, such as images.
    """

    @classmethod
    def supports(cls, kernel: type[Kernel]) -> bool:
        return kernel.form is Form.SIGNS

    @classmethod
    def table_size(cls, spec: Fields) -> int:
        size, count = _factors(spec.d)
        p: int = size**count
        return -(-spec.D // p) * (p + count * size * size)

    @classmethod
    def row_cost(cls, spec: Fields) -> int:
        return 8 * max(spec.D, spec.d)

    def draw(self) -> float:
        seed = self.spec.seed
        (size, count) = _factors(self.spec.d)
        p = self.padded = size**count
        blocks = -(-self.spec.D // p)
        self.signs = self.table(signs(seed, Stream.SIGNS, blocks * p).reshape(blocks, p))
        gaussian = normals(seed, Stream.NORMALS, (blocks, count, size, size))
        self.factors = self.table(orthonormal_rows(gaussian))
        return math.sqrt(p)

    def project(self, scaled: Array) -> Array:
        """See a row as a tensor. Each step transforms its last axis and moves that to the front."""
        blocks, count, size, _ = self.factors.shape
        x = scaled[:, None, :] * self.signs
        for k in reversed(range(count)):
            x = x.reshape(len(scaled), blocks, self.padded // size, size)
            x = self.factors[:, k] @ x.swapaxes(-1, -2)
        return np.ascontiguousarray(x.reshape(len(scaled), self.signs.size))


def _factors(d: int) -> tuple[int, int]:
    """Return (size, count) for the fewest equal factors whose product covers d.

    Of the sizes that suffice for that count, the smallest is chosen.
    """
    count = next(m for m in range(1, 64) if _LARGEST_FACTOR**m >= d)
    size = next(size for size in range(1, _LARGEST_FACTOR + 1) if size**count >= d)
    return size, count
