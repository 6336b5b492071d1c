"""Methods that keep W as a matrix."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from sorfd._cancellation import checkpoint
from sorfd.engine.arrays import Array, Rows, aligned_empty, slices
from sorfd.features.fields import Fields
from sorfd.features.methods.base import TILE, Projection


class Dense(Projection):
    """A method that stores Wᵀ and projects by a matrix product. Subclasses supply the rows of W."""

    @classmethod
    def table_size(cls, spec: Fields) -> int:
        return spec.d * spec.D

    @classmethod
    def row_cost(cls, spec: Fields) -> int:
        return spec.d * spec.D // 32 + spec.d + spec.D

    @classmethod
    def build_bytes(cls, spec: Fields) -> int:
        # The frequencies are drawn a batch at a time.
        return 32 * min(cls.table_size(spec), max(TILE, spec.d)) + 32 * spec.D

    @abstractmethod
    def frequencies(self) -> Iterator[Array]:
        """Yield the rows of W for sigma = 1, in batches, so that float64 copies stay small."""

    def lengths(self) -> Array | float:
        """Return the factor by which each row of W is multiplied."""
        return 1.0

    def draw(self) -> Array | float:
        self.padded = self.spec.d
        self.transposed = aligned_empty((self.spec.d, self.spec.D), self.dtype)
        start = 0
        for batch in self.frequencies():
            checkpoint()
            self.transposed[:, start : start + len(batch)] = batch.T
            start += len(batch)
        return self.lengths()

    def phases_of_axes(self) -> Array:
        """Read the phases off the matrix, since projecting every axis would take time in d²."""
        return np.asarray(self.transposed * self.radii)

    def tile_rows(self) -> int:
        return 4 * TILE // (self.spec.d + self.spec.D)  # BLAS reads all of W for each tile

    def project(self, scaled: Array) -> Array:
        return np.asarray(scaled @ self.transposed)

    def apply_sparse(self, rows: Rows, mode: int, out: Array) -> int:
        """Touch only the rows of Wᵀ that the input names."""
        for part in slices(len(out), TILE // self.spec.D):
            checkpoint()
            scaled = self.scaled_sparse(rows[part])
            self.activate(self.project(scaled), mode, out[part])
            if scaled.shape[0] < part.stop - part.start:
                return int(part.start + scaled.shape[0])
        return len(out)
