"""The method `qmc`, and the scrambling of its Sobol points."""

from collections.abc import Iterator

import numpy as np

from sorfd._errors import SpecError
from sorfd.engine.arrays import Array, next_power_of_two, slices
from sorfd.engine.jit import kernel
from sorfd.features.fields import Fields
from sorfd.features.kernels import Form, Kernel
from sorfd.features.methods.base import TILE
from sorfd.features.methods.dense import Dense
from sorfd.features.randomness import Stream, word

_MAX_D = 21201  # Joe and Kuo's direction numbers end here


class Qmc(Dense):
    """Quasi-Monte Carlo features (Yang et al., 2014) from a Sobol net with Owen's scrambling.

    SciPy supplies the net, which is a fixed table. sorfd scrambles it, so the bits cannot change.
    """

    @classmethod
    def supports(cls, kernel: type[Kernel]) -> bool:
        return kernel.form is not Form.PRODUCTS

    @classmethod
    def check(cls, spec: Fields) -> None:
        if spec.d > _MAX_D:
            raise SpecError(f"d: qmc has a net for at most {_MAX_D} columns. Use method sorf.")

    @classmethod
    def build_cost(cls, spec: Fields) -> int:
        return 2 * super().build_cost(spec)

    def frequencies(self) -> Iterator[Array]:
        from scipy.stats.qmc import Sobol

        d = self.spec.d
        D = self.spec.D
        net = Sobol(d, scramble=False, bits=32)
        digits = (D - 1).bit_length()
        # SciPy warns unless the first batch is a power of two.
        batch = min(next_power_of_two(D + 1), next_power_of_two(TILE // d)) // 2
        for part in slices(D, batch):
            points = np.ascontiguousarray(net.random(part.stop - part.start))
            scramble(self.spec.seed, int(Stream.SCRAMBLE), digits, points)
            yield self.kernel.quantile(points)


@kernel
def scramble(seed: int, stream: int, digits: int, points: Array) -> None:
    """Flip each binary digit by a coin that depends on the digits before it.

    The first 2**digits points differ within `digits` places, so the rest are drawn in one go.
    The result lies strictly between 0 and 1, where quantiles are finite.
    """
    root = word(seed, stream)
    one = np.uint64(1)
    for i in range(points.shape[0]):
        for j in range(points.shape[1]):
            key = word(root, j)
            cell = np.uint64(points[i, j] * (1 << digits))
            path = cell | one << np.uint64(digits)  # the leading 1 tells prefixes' lengths apart
            for place in range(digits):
                flip = word(key, path >> np.uint64(place + 1)) >> np.uint64(63)
                cell ^= flip << np.uint64(place)
            tail = word(key, path) >> np.uint64(12 + digits)
            points[i, j] = (float(cell << np.uint64(52 - digits) | tail) + 0.5) * 2.0**-52
