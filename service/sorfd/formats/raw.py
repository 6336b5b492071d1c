"""Little-endian rows with no header."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sorfd._errors import SpecError
from sorfd.engine.arrays import Array
from sorfd.formats.base import MalformedError, Piece, StreamFormat, bytes_of, check_takes_no_names
from sorfd.inputs.tables.table import Expected, Matrix

_DTYPES: dict[str, np.dtype[Any]] = {
    name: np.dtype(name).newbyteorder("<")
    for name in ("float32", "float64", "float16", "int8", "int16", "int32", "int64", "uint8")
}
#: numpy has no such type, so its bits are held as integers.
BFLOAT16 = np.dtype("<u2")
_DTYPES["bfloat16"] = BFLOAT16
#: The name of each type by numpy's code for it, since `dtype.name` takes microseconds.
_ANSWER_NAMES = {dtype.char: name for name, dtype in _DTYPES.items()}


class Raw(StreamFormat):
    media_types = ("application/octet-stream",)
    copies = 0

    def __init__(self, parameters: Mapping[str, str]) -> None:
        super().__init__(parameters)
        self._dtype = _DTYPES.get(parameters.get("dtype", "").lower())

    @property
    def dtype(self) -> np.dtype[Any]:
        if self._dtype is None:
            raise MalformedError(
                "raw bytes need a dtype, since a guess could misread them. Send Content-Type: "
                f"application/octet-stream; dtype=float32, or another of {', '.join(_DTYPES)}."
            )
        return self._dtype

    def decode(self, body: bytes, expected: Expected) -> Matrix:
        check_takes_no_names(expected)
        d = expected.d
        if d is None:
            raise MalformedError("raw bytes do not say how wide a row is. Send npy or JSON here.")
        rows, rest = divmod(len(body), d * self.dtype.itemsize)
        if rest:
            raise MalformedError(
                f"the bytes end in mid-row, after {rest} of {d * self.dtype.itemsize}. "
                f"Send {d} {self.parameters['dtype'].lower()} values for every row.",
                rows,
            )
        values = np.ndarray((rows, d), self.dtype, body)
        return Matrix(from_bfloat16(values) if self.dtype == BFLOAT16 else values)

    def whole_rows(self, pending: bytearray, d: int, most: int) -> int:
        size = d * self.dtype.itemsize
        return min(most, len(pending) // size) * size

    def encode(self, name: str, values: Array) -> list[Piece]:
        return [bytes_of(values)]

    def content_type(self, dtype: np.dtype[Any]) -> str:
        return f"{self.media_types[0]}; dtype={_ANSWER_NAMES[dtype.char]}"

    def check_answer(self, dtype: np.dtype[Any]) -> None:
        name = _ANSWER_NAMES[dtype.char]
        if self.parameters.get("dtype", name).lower() != name:
            raise SpecError(
                f"this answer is {name}. Ask for that dtype in Accept, or for none. "
                "The option precision gives float16 or int8."
            )


def from_bfloat16(bits: Array) -> Array:
    """Widen bfloat16 bits to float32, of which they are the upper half."""
    return np.left_shift(bits, 16, dtype=np.uint32).view(np.float32)
