"""A model's labels, in the form that each format gives them."""

import json
from functools import cached_property
from typing import Any

import numpy as np

from sorfd.engine.arrays import Array
from sorfd.formats.arrow.bodies import pyarrow
from sorfd.inputs.tables.columns import EXACT_LIMIT


class Labels:
    """Each form is made once, so that an answer only has to pick from it."""

    def __init__(self, classes: Array) -> None:
        self.classes = classes
        #: As Python values.
        self.values: list[Any] = classes.tolist()

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def as_json(self) -> list[bytes]:
        """orjson would refuse a huge whole number, and text that is not valid Unicode."""
        return [json.dumps(label).encode() for label in self.values]

    @cached_property
    def longest(self) -> int:
        """About the most bytes that a label takes in any format."""
        return max(8, *map(len, self.as_json)) + 4

    @cached_property
    def as_floats(self) -> Array | None:
        """None unless float64 holds every label exactly."""
        kind = self.classes.dtype.kind
        if kind == "O" or (kind == "i" and max(map(abs, self.values)) > EXACT_LIMIT):
            return None
        return self.classes.astype(np.float64)

    @cached_property
    def as_arrow(self) -> Any:
        """An Arrow array, so that every batch has one type. None if no type fits every label."""
        pa = pyarrow()
        values = self.values
        is_unsigned = all(type(label) is int for label in values) and values[-1] >= 2**63
        try:
            return pa.array(values, pa.uint64() if is_unsigned else None)
        except (pa.ArrowException, OverflowError, UnicodeError):
            return None

    @property
    def example(self) -> Any:
        """A label that shows why an array of plain numbers cannot hold them all."""
        texts = (label for label in self.values if isinstance(label, str))
        return next(texts) if str in map(type, self.values) else max(self.values, key=abs)
