"""The method `circulant`, which projects by FFT."""

import numpy as np

from sorfd.engine.arrays import Array, next_power_of_two
from sorfd.features.fields import Fields
from sorfd.features.methods.base import Projection
from sorfd.features.randomness import Stream, normals, signs


class Circulant(Projection):
    """Blocks of circ(g) D (Yu et al., 2014 and 2015): a sign flip, then a convolution by FFT."""

    @classmethod
    def table_size(cls, spec: Fields) -> int:
        return 3 * (spec.D + next_power_of_two(spec.d))

    @classmethod
    def row_cost(cls, spec: Fields) -> int:
        return 8 * max(spec.D, next_power_of_two(spec.d))

    def draw(self) -> float:
        from scipy.fft import rfft

        p = self.padded = next_power_of_two(self.spec.d)
        blocks = -(-self.spec.D // p)
        self.signs = self.table(signs(self.spec.seed, Stream.SIGNS, blocks * p).reshape(blocks, p))
        spectra = rfft(normals(self.spec.seed, Stream.NORMALS, (blocks, p)))
        self.spectra = spectra.astype(np.result_type(self.dtype, np.complex64))
        return 1.0

    def project(self, scaled: Array) -> Array:
        from scipy.fft import irfft, rfft

        spectra = rfft(scaled[:, None, :] * self.signs)
        spectra *= self.spectra
        convolved = irfft(spectra, self.padded, overwrite_x=True)
        return np.ascontiguousarray(convolved.reshape(len(scaled), self.signs.size))
