"""A seeded sample of rows that does not depend on how they are cut into batches."""

from collections.abc import Iterable

import numpy as np

from sorfd.engine.arrays import Array, Rows
from sorfd.features.randomness import Stream, words
from sorfd.inputs.rows import stacked

SAMPLE_ROWS = 1000


class Sampler:
    """Keeps the `size` rows that draw the smallest random words, in their original order."""

    def __init__(self, seed: int, size: int = SAMPLE_ROWS) -> None:
        self._seed, self._size, self._seen = seed, size, 0
        self._parts: list[Rows] = []
        self._keys = np.empty(0, np.uint64)
        self._bar = np.iinfo(np.uint64).max

    def add(self, batch: Rows) -> None:
        drawn = words(self._seed, Stream.SAMPLE, batch.shape[0], self._seen)
        self._seen += batch.shape[0]
        chosen = _smallest(drawn, self._size)
        chosen = chosen[drawn[chosen] <= self._bar]
        if len(chosen) or not self._parts:
            self._parts.append(batch[chosen])
            self._keys = np.concatenate([self._keys, drawn[chosen]])
        if self._keys.size > 1.5 * self._size:  # not for each batch, which would copy them all
            self.rows()
            self._bar = self._keys.max()

    def rows(self) -> Rows:
        if not self._parts:
            return np.empty((0, 0))
        if len(self._parts) > 1:
            best = _smallest(self._keys, self._size)
            self._parts, self._keys = [stacked(self._parts)[best]], self._keys[best]
        return self._parts[0]

    def places(self, size: int) -> Array:
        """Where among `rows` a smaller sample lies."""
        self.rows()
        return _smallest(self._keys, size)


def sample_rows(batches: Iterable[Rows], seed: int, size: int = SAMPLE_ROWS) -> Rows:
    sampler = Sampler(seed, size)
    for batch in batches:
        sampler.add(batch)
    return sampler.rows()


def _smallest(keys: Array, count: int) -> Array:
    return np.sort(np.argsort(keys)[:count])
