"""What a kernel tells the methods, and how its exact value is found."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from enum import Enum
from typing import ClassVar

import numpy as np

from sorfd.engine.arrays import Array, Rows
from sorfd.features.fields import Fields
from sorfd.features.kernels.distances import all_distances, paired_distances
from sorfd.features.randomness import Stream, normals
from sorfd.inputs.sparse import is_sparse

#: Heavy tails are cut here, where float32 phases still have fractional digits. Only the kernel
#: between points closer than about 2**-14 sigma can tell.
MAX_FREQUENCY = 2.0**16

# The largest ‖x / sigma‖. Past this, rounding leaves the phases with too few fractional digits.
_MAX_NORM = {"float32": 2.0**15, "float64": 2.0**44}
# Without phases the scale does not matter, as long as nothing overflows.
SAFE_NORM = {"float32": 2.0**60, "float64": 2.0**500}


class Form(Enum):
    """What a feature is, for a frequency w."""

    WAVES = "the sine and cosine of w·x"
    SIGNS = "the sign of w·x"
    PROJECTIONS = "w·x itself"
    PRODUCTS = "the real and imaginary parts of a product of several w·x"


class Kernel(ABC):
    """The base of all kernels. It gives exact values, and the distribution of frequencies.

    By Bochner's theorem, k(x, y) = E cos(w·(x - y) / sigma) for some distribution of w.

    Here w is one of the `scales` times a vector of independent `coordinates`. Kernels of another
    `form` use such w in other ways.
    """

    #: The spec's fields that this kernel has, and the values of those that may be left out.
    parameters: ClassVar[tuple[str, ...]] = ("sigma",)
    defaults: ClassVar[Mapping[str, float]] = {}
    form: ClassVar[Form] = Form.WAVES
    #: Whether w has no preferred direction, which the structured methods rely on.
    isotropic: ClassVar[bool] = True
    #: Whether only x - y matters, so that sigma is a distance and rows may be centred.
    stationary: ClassVar[bool] = True
    #: Whether rows are scaled to unit length, and not by sigma.
    spherical: ClassVar[bool] = False
    #: The norm in which distances are measured: 1 or 2.
    power: ClassVar[int] = 2

    def __init__(self, spec: Fields) -> None:
        self.spec = spec
        #: What rows are divided by.
        self.sigma = np.broadcast_to(1.0 if self.spherical else spec.sigma or 1.0, spec.d)

    def check(self) -> None:
        """Raise SpecError for parameters that this kernel alone cannot have."""
        return

    def max_norm(self) -> float:
        """Return the largest norm of x / sigma that a map accepts."""
        limits = _MAX_NORM if self.form is Form.WAVES else SAFE_NORM
        return limits[self.spec.dtype]

    def gain(self) -> float:
        """Return a last factor on the phases, which is not part of w."""
        return 1.0

    def scaled(self, rows: Rows) -> Rows:
        """Return x / sigma for float64 rows."""
        return rows.multiply(1 / self.sigma).tocsr() if is_sparse(rows) else rows / self.sigma

    def prepared(self, rows: Rows) -> Rows:
        """Turn `scaled` rows into the rows that `matrix` and `pairs` compare."""
        return rows

    @abstractmethod
    def matrix(self, x: Rows, y: Rows) -> Array:
        """Return the exact kernel for every row of x and of y. If y is sparse, so is x."""

    @abstractmethod
    def pairs(self, x: Rows, y: Rows) -> Array:
        """Return the exact kernel between each row of x and the same row of y."""

    def scales(self, count: int) -> Array:
        """Return `count` independent draws of the factor on a frequency."""
        return np.ones(count)

    def coordinates(self, first: int, count: int) -> Array:
        """Return the independent draws number `first`, `first` + 1, ... of a coordinate of w."""
        return normals(self.spec.seed, Stream.NORMALS, (count,), first)

    def quantile(self, u: Array) -> Array:
        """Return the inverse distribution function of a coordinate of w, at u."""
        from scipy.special import ndtri

        return np.asarray(ndtri(u))


class OfDistance(Kernel):
    """A kernel that depends only on the distance z between two `prepared` rows."""

    @abstractmethod
    def profile(self, z: Array) -> Array:
        """Return the exact kernel between `prepared` rows that are `z` apart."""

    def matrix(self, x: Rows, y: Rows) -> Array:
        return self.profile(all_distances(x, y, self.power))

    def pairs(self, x: Rows, y: Rows) -> Array:
        return self.profile(paired_distances(x, y, self.power))
