"""Cross-polytope hashing (Andoni et al., 2015): the nearest of ±e₁, ±e₂, ... to a rotated row."""

from numbers import Integral
from typing import Any

import numpy as np

from sorfd._errors import SpecError
from sorfd.engine.arrays import Array
from sorfd.features.methods import method_of
from sorfd.features.spec import MapSpec

HASH = np.dtype(np.int32)


def hash_count(spec: MapSpec, cell: Any) -> int:
    """Return how many hashes a row gets. Raise SpecError if the map or `cell` allows none."""
    if spec.kernel != "angular" or not method_of(spec).projects:
        raise SpecError("this map has no hashes. Use an angular map, and no fitted one.")
    if isinstance(cell, bool) or not isinstance(cell, Integral) or not 1 <= int(cell) <= spec.D:
        raise SpecError(f"cell: give a whole number from 1 to D={spec.D}, or use a larger D.")
    return spec.D // int(cell)


def hashes_of(projections: Array, cell: int) -> Array:
    """Return a hash for each run of `cell` projections.

    The hash is twice the index of the largest magnitude, plus 1 if that projection is negative.
    """
    count = projections.shape[1] // cell
    cells = projections[:, : count * cell].reshape(-1, count, cell)
    largest = abs(cells).argmax(axis=2)
    is_negative = np.take_along_axis(cells, largest[..., None], axis=2)[..., 0] < 0
    return np.asarray(2 * largest + is_negative)
