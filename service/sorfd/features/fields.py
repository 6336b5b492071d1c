"""A spec's fields, which are all that a method or a kernel knows of it."""

import re
from collections import Counter
from numbers import Real
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, Field, PlainValidator, WithJsonSchema

from sorfd._errors import quoted
from sorfd._validation import Options, Whole, choice
from sorfd.inputs.schema import Inputs

MAX_SEED = 2**53 - 1
#: This keeps 1 / sigma well inside float32.
SIGMA_RANGE = (1e-30, 1e30)
_LARGEST_CENTER = 1e300


def bandwidths(
    value: Any, low: float = SIGMA_RANGE[0], high: float = SIGMA_RANGE[1]
) -> float | tuple[float, ...]:
    """Check one bandwidth, or a list of them. Raises ValueError with advice for the user."""
    if not _is_list(value):
        return _bandwidth(value, low, high)
    if _are_floats_within(value, low, high):
        return tuple(value)
    return tuple(_bandwidth(each, low, high) for each in value)


def _are_floats_within(values: Any, low: float, high: float) -> bool:
    """This is the quick check for a long list. It fails for some lists that are right."""
    if set(map(type, values)) != {float}:
        return False
    array = np.array(values)
    return bool(low <= array.min() and array.max() <= high)


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1


def _is_number(value: Any) -> bool:
    return isinstance(value, float | Real) and not isinstance(value, bool)


def _bandwidth(value: Any, low: float, high: float) -> float:
    if not _is_number(value):
        raise ValueError("give a number, or a list with one number for each column")
    if not low <= (value if isinstance(value, int) else float(value)) <= high:
        raise ValueError(f"give a positive number, from {low:g} to {high:g}")
    return float(value)


def _center(value: Any) -> tuple[float, ...]:
    advice = "give a list with one finite number for each column"
    if not _is_list(value):
        raise ValueError(advice)
    values = _plain(value)
    if not _are_floats_within(values, -_LARGEST_CENTER, _LARGEST_CENTER) and not all(
        _is_number(each) and abs(each) <= _LARGEST_CENTER for each in values
    ):
        raise ValueError(advice)
    # Adding zero turns -0 into 0, because some JSON printers drop that sign.
    return tuple((np.array(values, np.float64) + 0.0).tolist())


def _plain(values: Any) -> Any:
    return values.tolist() if hasattr(values, "tolist") else values


def _columns(value: Any) -> tuple[str, ...]:
    names = _plain(value) if _is_list(value) else None
    if not names or not all(isinstance(name, str) and name for name in names):
        raise ValueError("give a list of names, none of them empty")
    commonest, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{quoted(commonest)} is there twice. Give each name once")
    if re.search("[\ud800-\udfff]", "".join(names)):
        raise ValueError("a name is not valid Unicode. Rename its column")
    return tuple(map(str, names))


def _widths(value: Any) -> tuple[int, ...]:
    if not _is_list(value) or not all(type(each) is int and each > 0 for each in _plain(value)):
        raise ValueError("give a list with one positive whole number for each column")
    return tuple(_plain(value))


_POSITIVE = {"type": "number", "exclusiveMinimum": 0}
SIGMA_SCHEMA: list[Any] = [_POSITIVE, {"type": "array", "items": _POSITIVE}]
Sigma = Annotated[
    float | tuple[float, ...],
    PlainValidator(lambda value: bandwidths(value)),
    WithJsonSchema({"anyOf": SIGMA_SCHEMA}),
]
Center = Annotated[
    tuple[float, ...],
    PlainValidator(_center),
    WithJsonSchema({"type": "array", "items": {"type": "number"}}),
]
Columns = Annotated[
    tuple[str, ...],
    PlainValidator(_columns),
    WithJsonSchema({"type": "array", "items": {"type": "string"}, "uniqueItems": True}),
]
Widths = Annotated[
    tuple[int, ...],
    PlainValidator(_widths),
    WithJsonSchema({"type": "array", "items": {"type": "integer", "minimum": 1}}),
]
Rounds = Annotated[int, Field(ge=1, le=3), Whole]
Degree = Annotated[int, Field(ge=1, le=10_000), Whole]
DtypeName = Annotated[str, *choice(("float32", "float64"))]
Size = Annotated[int, Field(ge=1, le=2**31 - 1), Whole]
Seed = Annotated[int, Field(ge=0, le=MAX_SEED), Whole]


class Fields(BaseModel):
    """A spec's fields, each checked alone. `MapSpec` checks them together."""

    model_config = Options.model_config

    method: str
    d: Size = Field(description="Input width.")
    D: Size = Field(description="Frequencies. The output mostly has 2D columns: see `n_features`.")
    sigma: Sigma | None = Field(None, description="Bandwidth: one number, or one a column.")
    seed: Seed = Field(0, description="Picks one map of the family.")
    kernel: str
    nu: float | None = Field(None, ge=0.01, le=100, description="Smoothness of `matern`.")
    alpha: float | None = Field(None, ge=1e-6, le=1e6, description="Of `rational_quadratic`.")
    dtype: DtypeName = Field("float32", description="Of the arithmetic and the output.")
    rounds: Rounds | None = Field(
        None, description="`sorf` only: Hadamard-diagonal rounds, 3 by default."
    )
    block: Size | None = Field(None, description="`sorf` only: a fixed Hadamard size.")
    version: Annotated[Literal[1], Whole] = Field(1, description="The recipe.")
    columns: Columns | None = Field(None, description="The inputs' names, to match tables by.")
    widths: Widths | None = Field(
        None, description="How many values each of `columns` has. It only guards against mistakes."
    )
    inputs: Inputs | None = Field(
        None, description="How each column is encoded. `d` is then the width after encoding."
    )
    center: Center | None = Field(None, description="Subtracted from each row, in float64.")
    degree: Degree | None = Field(None, description="Of `polynomial` or `spherical_polynomial`.")
    coef0: float | None = Field(None, ge=0, description="Of `polynomial`. By default 0.")
    landmarks: Size | None = Field(None, description="`nystroem` only: how many. By default D.")
    weights: str | None = Field(
        None, pattern="^[0-9a-f]{64}$", description="A fitted map's: the SHA-256 of its arrays."
    )
