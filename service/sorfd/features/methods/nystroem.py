"""The method `nystroem`, which applies the arrays that `analysis.landmarks` has learnt."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from sorfd._cancellation import checkpoint
from sorfd._errors import SpecError
from sorfd.engine.arrays import Array, Rows, slices
from sorfd.engine.products import ConstantMatrix
from sorfd.engine.scaling import scale_rows
from sorfd.engine.threads import serial_blas
from sorfd.features.fields import Fields
from sorfd.features.kernels import Kernel
from sorfd.features.kernels.distances import squared_norms
from sorfd.features.methods.base import TILE, Method
from sorfd.inputs.sparse import is_sparse

#: Within this many sigmas of an origin, ‖x‖² + ‖y‖² - 2 x·y keeps enough of each dtype's digits.
_REACH = {"float32": 10.0, "float64": 1e4}
#: Smaller kernel values would make subnormal products, which are slow.
_LEAST_EXPONENT = -60


class Nystroem(Method):
    """Nyström's method (Williams and Seeger, 2001): φ(x) = k(x, landmarks) M.

    The `landmarks` are in units of sigma. With K their own kernel matrix, the `mixing` M has
    M Mᵀ ≈ K⁻¹ and is upper triangular; with more landmarks than D, it keeps D directions of that.
    """

    fitted = True
    projects = False

    @classmethod
    def supports(cls, kernel: type[Kernel]) -> bool:
        return True

    @classmethod
    def check(cls, spec: Fields) -> None:
        if _landmark_count(spec) < spec.D:
            raise SpecError(f"landmarks: give at least D={spec.D}, or leave it out.")

    @classmethod
    def shapes(cls, spec: Fields) -> dict[str, tuple[int, ...]]:
        return {
            "landmarks": (_landmark_count(spec), spec.d),
            "mixing": (_landmark_count(spec), spec.D),
        }

    @classmethod
    def table_size(cls, spec: Fields) -> int:
        return _landmark_count(spec) * (spec.d + spec.D)

    @classmethod
    def nbytes(cls, spec: Fields) -> int:
        landmarks = 8 * _landmark_count(spec) * (spec.d + 2)
        mixing = np.dtype(spec.dtype).itemsize * _landmark_count(spec) * spec.D
        return super().nbytes(spec) + landmarks + mixing

    @classmethod
    def row_cost(cls, spec: Fields) -> int:
        if spec.kernel == "gaussian":
            value_cost = 3
        elif spec.kernel == "laplacian":
            value_cost = 20 + spec.d
        else:
            value_cost = 200 if spec.nu else 40
        return cls.table_size(spec) // 24 + spec.d + _landmark_count(spec) * value_cost

    def build(self) -> Array:
        landmarks = self.arrays["landmarks"]
        self.mixing = ConstantMatrix(self.arrays["mixing"])
        self.origin = landmarks.mean(axis=0, dtype=np.float64).astype(self.dtype)
        centred = landmarks - self.origin
        norms = squared_norms(centred)
        self.quick = self.spec.kernel == "gaussian" and norms.max() <= _REACH[self.spec.dtype] ** 2
        if self.quick:
            # [x, ‖x‖², 1] times this matrix is -‖x - landmark‖² / 2.
            self.exponents = self.table(
                np.vstack([centred.T, np.full_like(norms, -0.5), -norms / 2])
            )
            self.sparse_offsets = -norms / 2 - centred @ self.origin
        else:  # In Fortran order, a sparse product need not copy the landmarks.
            self.landmarks = np.asfortranarray(self.kernel.prepared(landmarks.astype(np.float64)))
        return np.empty(0)

    def apply(self, rows: Array, mode: int, out: Array) -> int:
        def scaled(part: slice) -> Array:
            tile = np.empty((part.stop - part.start, self.spec.d + 2), self.dtype)
            return tile[: scale_rows(rows[part], self.inverse_sigma, self.max_norm, tile)]

        return self._in_tiles(scaled, self.spec.d, out)

    def apply_sparse(self, rows: Rows, mode: int, out: Array) -> int:
        if self.quick and np.linalg.norm(self.origin) > _REACH[self.spec.dtype]:
            return super().apply_sparse(rows, mode, out)
        return self._in_tiles(lambda part: self.scaled_sparse(rows[part]), 0, out)

    def _in_tiles(self, scaled: Callable[[slice], Rows], width: int, out: Array) -> int:
        """Write the features a tile at a time, and return how many rows were accepted.

        `scaled` returns a slice of the rows divided by sigma, stopping before any refused row.
        """
        # Each tile reads all the weights, so a tile takes many rows.
        tile_rows = min(512, 2 * TILE // (width + _landmark_count(self.spec)))
        with serial_blas():
            for part in slices(len(out), tile_rows):
                checkpoint()
                tile = scaled(part)
                done = tile.shape[0]
                if done:
                    out[part][:done] = self.mixing.times(self._similarities(tile))[:, : self.spec.D]
                if done < part.stop - part.start:
                    return int(part.start + done)
        return len(out)

    def _similarities(self, tile: Rows) -> Array:
        """Return the kernel between each scaled row and each landmark."""
        d = self.spec.d
        if not self.quick:
            x = self.kernel.prepared((tile if is_sparse(tile) else tile[:, :d]).astype(np.float64))
            values = self.kernel.matrix(x, self.landmarks)
            return np.where(abs(values) < np.exp(_LEAST_EXPONENT), 0, values).astype(self.dtype)
        if is_sparse(tile):
            origin = self.origin
            norms = squared_norms(tile) - 2 * (tile @ origin) + origin @ origin
            exponents = tile @ self.exponents[:d] + (self.sparse_offsets - norms[:, None] / 2)
        else:
            x = tile[:, :d]
            x -= self.origin
            tile[:, d] = squared_norms(x)
            tile[:, d + 1] = 1
            exponents = self._dense_exponents.times(tile)
        np.maximum(exponents, _LEAST_EXPONENT, out=exponents)
        return np.asarray(np.exp(exponents, out=exponents))

    @cached_property
    def _dense_exponents(self) -> ConstantMatrix:
        """The `exponents` in panels, made on first use since sparse rows may never need them."""
        return ConstantMatrix(self.exponents)


def _landmark_count(spec: Fields) -> int:
    return spec.landmarks or spec.D
