"""Sign vectors s whose bases H diag(s) are mutually unbiased, and unbiased to the identity.

They are quadratic forms over a finite field: Kerdock's where the length p is a power of 4, and
Gold's between those. Elements of GF(2^m) are the bits of polynomials.
"""

from functools import cache

import numpy as np

from sorfd.engine.arrays import Array
from sorfd.engine.bases import family_size

LONGEST = 4096

#: A primitive polynomial for each degree m.
_PRIMITIVE = {3: 0b1011, 5: 0b100101, 7: 0b10000011, 9: 0b1000010001, 11: 0b100000000101}


def design_signs(p: int, count: int) -> Array:
    """Return the family's first `count` sign vectors, in an array of shape (count, p)."""
    field = _field(family_size(p))
    a = np.arange(count)[:, None]
    x = np.arange(field.size)
    if field.size == p:
        return np.asarray(1 - 2 * field.trace[field.times(a, field.times(field.times(x, x), x))])
    form = np.zeros_like(x)
    y = x
    for _ in range(field.degree // 2):
        y = field.times(y, y)
        form ^= field.trace[field.times(y, x)]
    ax = field.times(a, x)
    return np.asarray(1 - 2 * np.hstack([form[ax], form[ax] ^ field.trace[ax]]))


class _Field:
    """The finite field of `size` elements, which multiplies through tables of logarithms."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.degree = size.bit_length() - 1
        powers = [1]
        while len(powers) < size - 1:
            doubled = powers[-1] << 1
            powers.append(doubled ^ _PRIMITIVE[self.degree] if doubled & size else doubled)
        self._exp = np.array(powers * 2)
        self._log = np.zeros(size, np.int64)
        self._log[powers] = range(size - 1)
        self.trace = np.zeros(size, np.int64)
        y = np.arange(size)
        for _ in range(self.degree):
            self.trace = self.trace ^ y
            y = self.times(y, y)

    def times(self, a: Array, b: Array) -> Array:
        return np.where((a == 0) | (b == 0), 0, self._exp[self._log[a] + self._log[b]])


_field = cache(_Field)
