"""What the format of an HTTP body provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, TypeAlias

import numpy as np

from sorfd._cancellation import checkpoint
from sorfd._errors import InputError
from sorfd.engine.arrays import Array, slices
from sorfd.inputs.encoder import NO_NAMES
from sorfd.inputs.tables.table import Expected, Matrix, Table

#: A part of a body. Bodies are kept as lists of pieces, so that arrays need not be copied.
Piece: TypeAlias = bytes | memoryview

#: How many values one call prints. orjson holds the GIL, so calls are kept to a millisecond or two.
_PRINTED_AT_ONCE = 2**16
#: About the most bytes that a printed value takes, by numpy's code for its type. In order, the
#: codes stand for uint8, int8, int32, float16, float32 and float64.
_PRINTED_BYTES = {"B": 4, "b": 5, "i": 11, "e": 14, "f": 14, "d": 24}


class MalformedError(InputError):
    """The bytes are not in the format that they claim."""


class Format(ABC):
    """One media type, with the parameters that followed it in a header."""

    #: The name to answer with, then any aliases.
    media_types: ClassVar[tuple[str, ...]]
    #: Whether numbers are printed.
    textual: ClassVar[bool] = False
    #: About how many nanoseconds a byte takes to decode.
    decode_cost: ClassVar[float] = 0.1
    #: The most memory that decoding takes, as a multiple of the body.
    expansion: ClassVar[int] = 0
    #: Whether parts of a body may be compressed, so that `inflated_size` must be asked.
    inflates: ClassVar[bool] = False
    #: How many times an answer's array is held beside its encoded form.
    copies: ClassVar[int] = 1

    def __init__(self, parameters: Mapping[str, str]) -> None:
        self.parameters = parameters

    @abstractmethod
    def decode(self, body: bytes, expected: Expected) -> Table | Matrix:
        """Return the inputs that a body holds for a map."""

    def cost(self, body: bytes, expected: Expected) -> float:
        """Return about how many nanoseconds `decode` will take."""
        return self.decode_cost * len(body)

    def expansion_of(self, body: bytes, expected: Expected) -> int:
        """Return the most memory that decoding this body takes, as a multiple of its size."""
        return self.expansion

    def inflated_size(self, body: bytes) -> int:
        """Return how many bytes the body has once its compressed parts are inflated."""
        return len(body)

    @abstractmethod
    def encode(self, name: str, values: Array) -> list[Piece]:
        """Return a body that holds a C-ordered matrix or vector.

        Formats that name their fields call the array `name`.
        """

    def content_type(self, dtype: np.dtype[Any]) -> str:
        """Return the Content-Type of an answer whose values have this type."""
        return self.media_types[0]

    def check_answer(self, dtype: np.dtype[Any]) -> None:
        """Raise SpecError if the parameters ask for something that `encode` will not give."""
        return

    def value_bytes(self, dtype: np.dtype[Any]) -> int:
        """Return about the most bytes that one value takes in a body."""
        return _PRINTED_BYTES[dtype.char] if self.textual else dtype.itemsize


class StreamFormat(Format):
    """A format whose bodies can be cut between rows, and joined there."""

    @abstractmethod
    def whole_rows(self, pending: bytearray, d: int, most: int) -> int:
        """Return how many leading bytes of `pending` make up whole rows, up to `most` rows."""


def is_one_vector(expected: Expected) -> bool:
    """Return whether a map encodes just one column, and that column holds vectors."""
    return list((expected.kinds or {}).values()) == ["vector"]


def check_takes_no_names(expected: Expected) -> None:
    """Raise InputError if a map refuses rows that have no names, before they are read in vain."""
    if expected.encodes and expected.d and expected.columns and not is_one_vector(expected):
        raise InputError(NO_NAMES)


def bytes_of(values: Array) -> Piece:
    """Return a C-ordered array's memory, without copying it."""
    return values.data.cast("B") if values.size else b""


def printable_parts(values: Array) -> Iterator[Array]:
    """Yield an array a few rows at a time, and stop between parts if the work is cancelled."""
    width = values.size // max(1, len(values))
    for part in slices(len(values), _PRINTED_AT_ONCE // max(1, width)):
        if part.start:
            checkpoint()
        yield values[part]
