"""The forms that features can be returned in."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from sorfd._errors import SpecError
from sorfd.engine.narrowing import int8_scale
from sorfd.features.kernels import KERNELS, Form
from sorfd.features.methods import method_of
from sorfd.features.spec import MapSpec

PRECISIONS = ("float16", "int8")


class Output(NamedTuple):
    """The width and dtype of the array that `transform` returns."""

    width: int
    dtype: np.dtype[Any]
    #: The arguments of `transform` that give this form.
    packed: bool = False
    precision: str | None = None
    #: What int8 values must be multiplied by.
    scale: float | None = None


def is_bounded(spec: MapSpec) -> bool:
    """Return whether no feature can be larger than 1 / sqrt(D)."""
    return method_of(spec).projects and KERNELS[spec.kernel].form in (Form.WAVES, Form.SIGNS)


def output_of(spec: MapSpec, packed: bool = False, precision: Any = None) -> Output:
    """Return the form that `packed` and `precision` ask for, or raise SpecError if there is none.

    `precision` may also be the map's own dtype, which changes nothing.
    """
    if isinstance(precision, np.dtype | type):
        precision = np.dtype(precision).name
    if packed:
        if spec.kernel != "angular":
            raise SpecError("packed: only an angular map gives bits. Leave it out.")
        if not method_of(spec).projects:
            raise SpecError(f"packed: the features of {spec.method} are no bits. Leave it out.")
        if precision is not None:
            raise SpecError("precision: packed bits have none. Leave out one of the two.")
        return Output(-(-spec.D // 8), np.dtype(np.uint8), packed=True)
    name = precision.lower() if isinstance(precision, str) else ""
    if precision is None or name == spec.dtype:
        return Output(spec.n_features, np.dtype(spec.dtype))
    if name not in PRECISIONS:
        raise SpecError(f"precision: give float16 or int8, or leave it out for {spec.dtype}.")
    if name == "int8" and not is_bounded(spec):
        raise SpecError("precision: this map's features have no fixed bound for int8. Use float16.")
    return _narrowed(spec.n_features, spec.D, spec.dtype, name)


@lru_cache(maxsize=256)
def _narrowed(width: int, D: int, dtype: str, precision: str) -> Output:
    scale = float(np.dtype(dtype).type(int8_scale(D))) if precision == "int8" else None
    return Output(width, np.dtype(precision), precision=precision, scale=scale)
