"""The ways to draw frequencies and apply them."""

from sorfd.features.fields import Fields
from sorfd.features.methods.base import Method
from sorfd.features.methods.circulant import Circulant
from sorfd.features.methods.cnm import Cnm
from sorfd.features.methods.fastfood import Fastfood
from sorfd.features.methods.kronecker import Kronecker
from sorfd.features.methods.nystroem import Nystroem
from sorfd.features.methods.orf import FixedOrf, Orf
from sorfd.features.methods.product_sketch import ProductSketch
from sorfd.features.methods.qmc import Qmc
from sorfd.features.methods.rff import Rff
from sorfd.features.methods.sorf import Sorf
from sorfd.features.methods.sorf2 import Sorf2

METHODS: dict[str, type[Method]] = {
    "sorf": Sorf,
    "sorf2": Sorf2,
    "orf": Orf,
    "orf_fixed": FixedOrf,
    "rff": Rff,
    "qmc": Qmc,
    "fastfood": Fastfood,
    "circulant": Circulant,
    "kronecker": Kronecker,
    "nystroem": Nystroem,
    "cnm": Cnm,
}


def method_of(spec: Fields) -> type[Method]:
    """Return the class that implements the spec's method.

    A polynomial kernel needs several transforms for each feature, so both SORF methods leave that
    kernel to `ProductSketch`.
    """
    method = METHODS[spec.method]
    if method in (Sorf, Sorf2) and spec.kernel == "polynomial":
        return ProductSketch
    return method
