"""A column of vectors, such as embeddings, becomes its values under one scale."""

import math
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from sorfd._validation import Whole
from sorfd.engine.arrays import Array
from sorfd.engine.encoding import LINEAR
from sorfd.inputs.kinds.base import Constant, Kind, Listed, Scale, Step, Training, Unreadable
from sorfd.inputs.kinds.number import Precision
from sorfd.inputs.kinds.spread import float32_suffices, middle, shortened, to_float32
from sorfd.inputs.profile import Profile
from sorfd.inputs.tables.cells import is_vector, number_of
from sorfd.inputs.tables.columns import Column, Values
from sorfd.inputs.tables.matrix import Place, about_width, numbers_in


class Vector(Kind):
    """A column of vectors that all have one length."""

    kind: Literal["vector"] = "vector"
    width: Annotated[int, Field(ge=1, le=2**24), Whole]
    precision: Precision = "float32"
    center: Annotated[tuple[Constant, ...], Listed] = Field(description="Each value's median.")
    scale: Scale = Field(description="The median distance of a vector from the center.")

    @model_validator(mode="after")
    def _check_center(self) -> Self:
        if len(self.center) != self.width:
            raise ValueError("center must have `width` numbers")
        return self

    @classmethod
    def suits(cls, profile: Profile) -> bool:
        return profile.vectors > 0

    @classmethod
    def learn(cls, training: Training) -> Self:
        profile = training.profile
        if profile.vectors < profile.present or not profile.vectors:
            raise profile.error("holds single values, which are no vectors. Give lists throughout.")
        if len(profile.widths) > 1:
            low, *_, high = sorted(profile.widths)
            raise profile.error(f"has vectors of {low} and of {high} values. Give them one length.")
        (width,) = profile.widths
        vectors = _read_vectors(training.sample, width, training.place).astype(np.float64)
        if not (abs(vectors[~np.isnan(vectors)]) <= 1e150).all():
            raise profile.error("has a value that is infinite or huge. Replace it.")
        center, distance = _center_and_distance(to_float32(vectors))
        exact_center, exact_distance = _center_and_distance(vectors)
        size = float(np.linalg.norm(exact_center))
        is_short = float32_suffices(size, distance, exact_distance) and training.dtype == "float32"
        return cls(
            name=profile.name,
            missing=profile.present < profile.rows or profile.has_holes_in_vectors,
            width=width,
            precision="float32" if is_short else "float64",
            center=tuple(map(shortened, center.tolist()) if is_short else exact_center.tolist()),
            scale=shortened((distance if is_short else exact_distance) or size or 1.0),
        )

    @property
    def n_cells(self) -> int:
        return self.width

    def value_steps(self) -> list[Step]:
        rounds = self.precision == "float32"
        center = to_float32(np.array(self.center)).tolist() if rounds else self.center
        return [Step(LINEAR, self.width, [self.scale, *center], self.width, rounds)]

    def reader(self) -> Callable[[Any], float]:
        return _refuse_one_cell

    def read(self, column: Column, reader: Callable[[Any], float], place: Place) -> Array:
        return _read_vectors(column, self.width, place)

    def details(self) -> str:
        return f"{self.width:,} values"


def _refuse_one_cell(value: Any) -> float:
    raise Unreadable("a vector has several cells, so it is read only with its whole column.")


def _read_vectors(column: Column, width: int, place: Place) -> Array:
    if isinstance(column, Values) and not all(map(is_vector, column.items)):
        column = Values([None if _is_hole(cell) else cell for cell in column.cells()])
    if isinstance(column, Values) and column.width != width:
        _refuse_other_width(column, width, place)
    cells = numbers_in(column, place, expects_holes=column.width == width)
    if cells.shape[1] == width:
        return cells
    is_missing = np.isnan(cells).all(axis=1)
    if not is_missing.all():
        raise place.error(about_width(cells.shape[1], width), int(is_missing.argmin()), None)
    return np.full((len(cells), width), np.nan)


def _refuse_other_width(column: Values, width: int, place: Place) -> None:
    """Refuse the first vector before the missing ones are padded to its wrong width."""
    for row, cell in enumerate(column.cells()):
        if is_vector(cell):
            if len(cell) != width and not all(map(_is_hole, cell)):
                raise place.error(about_width(len(cell), width), row, None)
            return


def _is_hole(cell: Any) -> bool:
    """Whether this is missing, or is a word such as `NA`."""
    number = number_of(cell)
    return number is not None and math.isnan(number)


def _center_and_distance(vectors: Array) -> tuple[Array, float]:
    """Return each value's median, and the median of the distances from those that are not 0."""
    present = (values[~np.isnan(values)] for values in vectors.T)
    center = np.array([middle(values) if values.size else 0.0 for values in present])
    squares = np.nansum(np.square(vectors - center), axis=1)
    return center, math.sqrt(middle(squares[squares > 0])) if squares.any() else 0.0
