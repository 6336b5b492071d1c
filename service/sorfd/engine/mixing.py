"""A cheap shuffle and rotation, which breaks the pattern that one Hadamard transform leaves.

The transform of a sparse row has few distinct values, in a regular pattern. Moving runs of an odd
length breaks the pattern, and rotating by random angles makes the values differ.
"""

from typing import Any

from sorfd.engine.arrays import Array
from sorfd.engine.jit import inline
from sorfd.engine.simd import load_eights, store

#: The number of neighbouring elements that move together.
RUN = 7


@inline
def mix(x: Array, at: int, starts: Array, angles: Array, out: Array) -> None:
    """Rotate pairs of runs of x[at:] into out[at:], and copy the up to 8 elements after them.

    Pair k starts at `starts[k]`. `angles` has 8 cosines and 8 sines for each pair, and 7 are used.
    Eight elements are moved at a time, so x and `out` need that many to spare at their ends.
    """
    for k in range(len(starts)):
        a = _load_eight(x, at + starts[k, 0])
        b = _load_eight(x, at + starts[k, 1])
        cos = _load_eight(angles, 16 * k)
        sin = _load_eight(angles, 16 * k + 8)
        store(out, at + 2 * RUN * k, 0, a * cos + b * sin)
        store(out, at + 2 * RUN * k + RUN, 0, b * cos - a * sin)
    rest = at + RUN * starts.size
    store(out, rest, 0, _load_eight(x, rest))


@inline
def _load_eight(array: Array, at: int) -> Any:
    return load_eights(array, at, 0, 1)
