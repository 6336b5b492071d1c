"""Compiling every kernel ahead of use, and proving that this machine gives the promised bits."""

import hashlib
from typing import Any

import numpy as np

from sorfd._errors import SorfdError
from sorfd.engine.folding import warm_up_folding
from sorfd.engine.products import ConstantMatrix
from sorfd.features.feature_map import FeatureMap
from sorfd.features.kernels import KERNELS
from sorfd.features.methods.qmc import scramble
from sorfd.features.spec import MapSpec

DIGESTS = {
    ("sorf", "float32"): "e4fe5710a970accaa3e0aec0ce65a2d0",
    ("sorf", "float64"): "b9193c8335be646bcbf12db78e23bfe3",
    ("sorf2", "float32"): "ec179bdf8ce73f4cc9d09e1adb186cde",
    ("sorf2", "float64"): "c2899b44abc71e2f3b710c71cbb8057a",
    ("fastfood", "float32"): "33c4ce81ea8d8053673a22c6afd7f611",
    ("fastfood", "float64"): "5b0721f1bda5804bdc848fe5d117828d",
    ("polynomial", "float32"): "ec8f8226edf09c65fc033ede50610a74",
    ("polynomial", "float64"): "831f6883fe720883d8896c3904125c09",
    ("spherical_polynomial", "float32"): "f4fbf532d2d810b5e26f08b093e685b4",
    ("spherical_polynomial", "float64"): "473879bd3205dae2f7bc70338d65c966",
}


def digest(name: str, dtype: str) -> str:
    """Return half the SHA-256 of the features of the test vector in docs/recipe.md.

    `name` is that of a method, or of a kernel.
    """
    fields: dict[str, Any] = {"method": name}
    if name in KERNELS:
        fields = {"method": "sorf2", "kernel": name, "degree": 3}
    spec = MapSpec(d=37, D=1300, sigma=2.5, seed=20161205, dtype=dtype, **fields)
    rows = (np.arange(3 * 37).reshape(3, 37) * 7 % 23 - 11) / 8
    return hashlib.sha256(FeatureMap(spec).transform(rows).tobytes()).hexdigest()[:32]


def warm_up_and_check() -> None:
    """Compile every kernel. Raises SorfdError if the features are not the pinned ones."""
    for (name, dtype), pinned in DIGESTS.items():
        if digest(name, dtype) != pinned:
            raise SorfdError(
                f"self-check failed: {name} in {dtype} does not give its pinned features on this "
                "machine, so they would differ from everyone else's. Clear numba's cache, and "
                "install the versions in constraints.txt."
            )
    # The digests have not needed these kernels.
    for dtype in ("float32", "float64"):
        warm_up_folding(np.dtype(dtype))
        ConstantMatrix(np.ones((1, 1), dtype)).times(np.ones((1, 1)))
        FeatureMap(MapSpec(method="rff", d=1, D=1, sigma=1, dtype=dtype)).summarize([0])
    scramble(0, 0, 0, np.zeros((1, 1)))
