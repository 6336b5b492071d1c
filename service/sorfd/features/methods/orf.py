"""The methods `orf` and `orf_fixed`, whose frequencies are orthogonal within each block."""

import math
from collections.abc import Iterator

import numpy as np

from sorfd.engine.arrays import Array, slices
from sorfd.engine.threads import serial_blas
from sorfd.features.fields import Fields
from sorfd.features.methods.base import TILE
from sorfd.features.methods.dense import Dense
from sorfd.features.randomness import Stream, chis, normals


class FixedOrf(Dense):
    """ORF′, the paper's equation 4: W = sqrt(d) Q, in independent blocks of d rows."""

    @classmethod
    def build_cost(cls, spec: Fields) -> int:
        return super().build_cost(spec) + spec.d * spec.D * min(spec.d, spec.D) // 10

    @classmethod
    def build_bytes(cls, spec: Fields) -> int:
        """Add the memory of a QR decomposition: about five float64 copies of its block."""
        return super().build_bytes(spec) + 40 * spec.d * min(spec.d, spec.D)

    def frequencies(self) -> Iterator[Array]:
        d = self.spec.d
        seed = self.spec.seed
        blocks, rest = divmod(self.spec.D, d)
        for part in slices(blocks, TILE // (d * d)):
            shape = (part.stop - part.start, d, d)
            gaussian = normals(seed, Stream.NORMALS, shape, part.start * d * d)
            yield orthonormal_rows(gaussian).reshape(-1, d)
        if rest:
            yield orthonormal_rows(normals(seed, Stream.NORMALS, (rest, d), blocks * d * d))

    def lengths(self) -> Array | float:
        return math.sqrt(self.spec.d)


class Orf(FixedOrf):
    """Orthogonal random features, equation 2: W = S Q, with chi-distributed lengths in S."""

    def lengths(self) -> Array:
        return chis(self.spec.seed, Stream.RADII, self.spec.D, self.spec.d)


def orthonormal_rows(matrices: Array) -> Array:
    """Apply Gram-Schmidt to each matrix's rows. Gaussian input gives uniformly random output."""
    with serial_blas():
        q, r = np.linalg.qr(matrices.swapaxes(-1, -2))
    # LAPACK picks each column's sign to suit itself, which would bias the directions.
    q *= np.copysign(1, np.diagonal(r, axis1=-2, axis2=-1))[..., None, :]
    return np.asarray(q.swapaxes(-1, -2))
