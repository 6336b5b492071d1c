"""Arrays as JSON text, with the fewest digits that read back as the same numbers.

Printing is most of the work of a text answer. orjson does it for any array; for float32, the
kernel here is about twice as fast, and releases the GIL.
"""

import numpy as np
import orjson

from sorfd.engine.arrays import Array, kernel_input
from sorfd.engine.jit import inline, kernel

_FLOAT32 = np.dtype(np.float32)
#: The most bytes that a number and its comma take, as in "-0.000123456789,".
_LONGEST = 16
_ZERO, _POINT, _MINUS, _PLUS, _E, _COMMA, _OPEN, _CLOSE = b"0.-+e,[]"

# These two are indexed by a float32's exponent field. They give the gap to the next float32, and
# the highest power of ten that all such numbers reach.
_SPACING = np.ldexp(1.0, np.maximum(np.arange(256), 1) - 150)
_DECADE = np.floor(np.log10(_SPACING * 2**23)).astype(np.int64)
#: `_TENS[_MIDDLE + p]` is ten to the power p.
_MIDDLE = 60
_TENS = np.array([float(f"1e{power}") for power in range(-_MIDDLE, _MIDDLE)])
# For each number below 1000: its three digits, and how many remain without trailing zeros.
_TRIPLES = np.array([list(b"%03d" % n) for n in range(1000)], np.uint8)
_LENGTHS = np.array([len(f"{n:03}".rstrip("0")) for n in range(1000)])


def printed(values: Array) -> bytes:
    """Return a vector or a matrix of finite numbers as JSON.

    A float16 is printed as the float32 that it equals.
    """
    if values.dtype.char not in "ef" or not values.size:
        return orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY)
    flat = kernel_input(values, _FLOAT32).ravel()
    # One allocation: with two, glibc gives the memory back and faults it in on every call.
    memory = np.empty((8 + _LONGEST + 2) * flat.size + _LONGEST, np.uint8)
    decimal = memory[: 8 * flat.size].view(np.int32).reshape(2, -1)
    text = memory[8 * flat.size :]
    end = _print_rows(flat, flat.view(np.int32), values.shape[-1], decimal, text)
    return text[1 : end - 1].tobytes() if values.ndim == 1 else text[:end].tobytes()


@kernel
def _print_rows(values: Array, bits: Array, width: int, decimal: Array, text: Array) -> int:
    """Write a flat matrix into `text`, and return where it ends. `decimal` is scratch space."""
    # The digits are found in a loop apart from the writing, so that neither waits for the other.
    for i in range(values.size):
        size = abs(np.float64(values[i]))
        decimal[0, i], decimal[1, i] = _nine_digits(size, bits[i]) if size else (0, 0)
    text[0] = _OPEN
    at = 1
    for start in range(0, values.size, width):
        text[at] = _OPEN
        at += 1
        for i in range(np.uint64(start), np.uint64(start + width)):
            text[np.uint64(at)] = _MINUS  # This is overwritten unless the sign bit is set.
            at = _print(decimal[0, i], decimal[1, i], text, at - (bits[i] >> 31))
            text[np.uint64(at)] = _COMMA
            at += 1
        text[at - 1] = _CLOSE
        text[at] = _COMMA
        at += 1
    text[at - 1] = _CLOSE
    return at


@inline
def _print(digits: int, power: int, text: Array, at: int) -> int:
    """Write a number's magnitude. Returns where it ends.

    Indices are unsigned, which spares numba a test for negative ones.
    """
    small = -4 <= power < 0
    thousand = np.uint64(1000)
    first = at + 1 - power if small else at + 1
    upper, low = divmod(np.uint64(digits), thousand)
    high, middle = divmod(upper, thousand)
    for j in range(5):
        text[np.uint64(at + j)] = _ZERO
    for j in range(3):
        text[np.uint64(first + j)] = _TRIPLES[high, j]
        text[np.uint64(first + j + 3)] = _TRIPLES[middle, j]
        text[np.uint64(first + j + 6)] = _TRIPLES[low, j]
    if not small:
        text[at] = text[first]
    text[np.uint64(at + 1)] = _POINT
    end: int = first + 6 + _LENGTHS[low]
    while not low and text[end - 1] == _ZERO and end > at + 3:
        end -= 1
    if small or not power:
        return end
    text[end] = _E
    text[end + 1] = _MINUS if power < 0 else _PLUS
    text[end + 2] = _TRIPLES[abs(power), 1]
    text[end + 3] = _TRIPLES[abs(power), 2]
    return end + 4


@inline
def _nine_digits(size: float, bits: int) -> tuple[int, int]:
    """Return (n, p) such that n / 10⁸ × 10^p rounds to `size`. n ends in 0 or 00 if it may.

    Nine digits always suffice. Fewer do if they stay within half the gap to the next float32,
    which below a power of two is half as wide.
    """
    field = bits >> 23 & 255
    power = _DECADE[field]
    power += size >= _TENS[np.uint64(_MIDDLE + power + 1)]
    while not field and size < _TENS[_MIDDLE + power]:  # subnormal
        power -= 1
    scale = _TENS[np.uint64(_MIDDLE + 8 - power)]
    exact = size * scale
    slack = _SPACING[field] * scale * (0.4999 if bits & 0x7FFFFF else 0.2499)
    digits = np.rint(exact)
    for unit in (10.0, 100.0):
        shorter = np.rint(exact * (1 / unit)) * unit
        digits += (shorter - digits) * (abs(shorter - exact) < slack)  # no branch to mispredict
    return (int(digits), power) if digits < 1e9 else (10**8, power + 1)
