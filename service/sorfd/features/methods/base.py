"""What every method provides. A method scales a row, projects it and activates the result."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from sorfd._cancellation import checkpoint
from sorfd.engine.activation import PHASES, activate_rows
from sorfd.engine.arrays import Array, Rows, aligned_copy, kernel_input, slices
from sorfd.engine.narrowing import outputs
from sorfd.engine.scaling import scale_rows, unit_rows
from sorfd.engine.threads import serial_blas
from sorfd.features.fields import Fields
from sorfd.features.kernels import KERNELS, Form, Kernel

#: Elements in a temporary batch of rows.
TILE = 2**20


class Method(ABC):
    """A way to compute features. Class methods judge a spec, and an instance holds its tables."""

    #: Whether the features have the same bits on every machine.
    bitwise: ClassVar[bool] = False

    #: Whether the method has arrays that were learnt from rows, and must be stored.
    fitted: ClassVar[bool] = False
    #: Whether the features are a function of Wx.
    projects: ClassVar[bool] = True

    #: The factor that turns each frequency's projection into a phase in half-turns.
    radii: Array

    def __init__(self, spec: Fields, arrays: Mapping[str, Array] | None = None) -> None:
        self.spec = spec
        self.arrays = arrays or {}
        self.dtype = np.dtype(spec.dtype)
        self.kernel = KERNELS[spec.kernel](spec)
        self.max_norm = self.kernel.max_norm()
        self.center = None if spec.center is None else np.array(spec.center)
        self.inverse_sigma = self.table(1 / self.kernel.sigma)
        self.radii = self.table(self.build() * self.kernel.gain())

    @classmethod
    def supports(cls, kernel: type[Kernel]) -> bool:
        """Return whether this method can approximate the kernel."""
        return kernel.isotropic and kernel.form is not Form.PRODUCTS

    @classmethod
    def check(cls, spec: Fields) -> None:
        """Raise SpecError for a spec that this method alone cannot build."""
        return

    @classmethod
    def shapes(cls, spec: Fields) -> dict[str, tuple[int, ...]]:
        """Return the shape of each of a fitted method's arrays, by name."""
        return {}

    @classmethod
    @abstractmethod
    def table_size(cls, spec: Fields) -> int:
        """Return about how many numbers `build` keeps."""

    @classmethod
    @abstractmethod
    def row_cost(cls, spec: Fields) -> int:
        """Return the work for one row, in units of about a nanosecond."""

    @classmethod
    def build_cost(cls, spec: Fields) -> int:
        """Return the work of `build`, in units of about a nanosecond."""
        return 30 * (cls.table_size(spec) + spec.D)

    @classmethod
    def build_bytes(cls, spec: Fields) -> int:
        """Return the temporary memory that `build` takes, beyond what the built map holds."""
        return 16 * (cls.table_size(spec) + spec.d + spec.D)

    @classmethod
    def nbytes(cls, spec: Fields) -> int:
        """Return the memory that a built map holds."""
        tables = (cls.table_size(spec) + spec.d + spec.D) * np.dtype(spec.dtype).itemsize
        return tables + 8 * len(spec.center or ())

    @abstractmethod
    def build(self) -> Array:
        """Draw and keep the tables. Returns `radii`, which make projections into half-turns."""

    @abstractmethod
    def apply(self, rows: Array, mode: int, out: Array) -> int:
        """Write the features of `kernel_input` rows. Return how many precede the first refused row.

        `out` has the map's dtype, or a narrower one if the features are bounded.
        """

    def phases_of_axes(self) -> Array:
        """Return the phases, in half-turns, of a step of one sigma along each axis, as (d, D)."""
        d = self.spec.d
        phases = np.empty((d, self.spec.D), self.dtype)
        for part in slices(d, TILE // d):
            axes = np.eye(part.stop - part.start, d, part.start) * self.kernel.sigma
            self.apply_any(axes, PHASES, phases[part])
        return phases

    def apply_any(self, rows: Rows, mode: int, out: Array) -> int:
        """Like `apply`, for rows of any layout, dtype or sparsity, converted a tile at a time."""
        if self.center is None:
            if not isinstance(rows, np.ndarray):
                if self.kernel.spherical:
                    rows = self._on_sphere(rows)
                return self.apply_sparse(rows, mode, out[: rows.shape[0]])
            if rows.size <= TILE and not self.kernel.spherical:
                return self.apply(kernel_input(rows, self.dtype), mode, out)
        return self._apply_tiles(rows, mode, out)

    def apply_sparse(self, rows: Rows, mode: int, out: Array) -> int:
        """Like `apply`, for CSR rows. By default they are made dense, a tile at a time."""
        return self._apply_tiles(rows, mode, out, already_unit=True)

    def scaled_sparse(self, rows: Rows) -> Rows:
        """Return x / sigma in the map's dtype, for the rows before the first refused row."""
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = rows.astype(self.dtype)
            scaled.data = scaled.data * self.inverse_sigma[scaled.indices]
            fits = (scaled * scaled).sum(axis=1) <= self.max_norm**2
        return scaled if fits.all() else scaled[: fits.argmin()]

    def table(self, values: Array) -> Array:
        """Round values to the map's dtype, in aligned memory.

        Tables are drawn in float64 and rounded once, so a seed means the same map in both dtypes.
        """
        return aligned_copy(values, self.dtype)

    def _on_sphere(self, rows: Rows) -> Rows:
        """Return the rows at unit length, stopping before the first row that has no length."""
        is_dense = isinstance(rows, np.ndarray)
        values = kernel_input(rows if is_dense else rows.data, self.dtype).ravel()
        ends = self.spec.d * np.arange(1, len(rows) + 1) if is_dense else rows.indptr[1:]
        unit = np.zeros_like(values)
        done = unit_rows(values, ends.astype(np.int64), unit)
        if is_dense:
            return unit.reshape(rows.shape)[:done]
        return type(rows)((unit, rows.indices, rows.indptr), rows.shape)[:done]

    def _apply_tiles(self, rows: Rows, mode: int, out: Array, already_unit: bool = False) -> int:
        """Make each tile dense, centre it and `apply` it.

        `already_unit` says that `apply_any` has done any scaling to unit length that is needed.
        """
        for part in slices(len(out), TILE // self.spec.d):
            checkpoint()
            tile = rows[part] if isinstance(rows, np.ndarray) else rows[part].toarray()
            if self.center is not None:
                with np.errstate(over="ignore"):  # the kernel refuses the row
                    tile = np.subtract(tile, self.center, dtype=np.float64)
            if self.kernel.spherical and not already_unit:
                tile = self._on_sphere(tile)
            done = self.apply(kernel_input(tile, self.dtype), mode, out[part][: len(tile)])
            if done < part.stop - part.start:
                return int(part.start + done)
        return len(out)


class Independent(Method):
    """A method whose frequencies each get their own draw of the kernel's scale."""

    @abstractmethod
    def draw(self) -> Array | float:
        """Draw and keep the tables. Returns the factor that makes projections into Wx."""

    def build(self) -> Array:
        return np.asarray(self.draw() * self.kernel.scales(self.spec.D) / np.pi)


class Projection(Independent):
    """A method that projects many rows at once through a library, so its last bits may vary."""

    #: The width to which rows are padded with zeros.
    padded: int

    @abstractmethod
    def project(self, scaled: Array) -> Array:
        """Project rows of shape (n, padded) to a C-ordered array of shape (n, at least D)."""

    def activate(self, projections: Array, mode: int, out: Array) -> None:
        """Write the features of the projections to `out`."""
        activate_rows(projections, self.radii, mode, *outputs(out, self.dtype))

    def tile_rows(self) -> int:
        """Return how many rows to project at once."""
        return TILE // 8 // (self.padded + self.spec.D)  # small enough to stay in cache

    def apply(self, rows: Array, mode: int, out: Array) -> int:
        with serial_blas():
            for part in slices(len(rows), self.tile_rows()):
                checkpoint()
                scaled = np.zeros((part.stop - part.start, self.padded), self.dtype)
                done = scale_rows(rows[part], self.inverse_sigma, self.max_norm, scaled)
                self.activate(self.project(scaled[:done]), mode, out[part])
                if done < len(scaled):
                    return int(part.start + done)
        return len(rows)
