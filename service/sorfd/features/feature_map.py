"""A spec, built and ready to transform rows."""

import os
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial
from typing import Any, Self, cast

import numpy as np

from sorfd._cancellation import checkpoint, in_this_context
from sorfd._errors import InputError, LimitError, SpecError, in_bytes
from sorfd._files import replacing
from sorfd._warnings import warn_about_data
from sorfd.engine.activation import FOURIER, PHASES, SIGNS
from sorfd.engine.arrays import Array, Rows, aligned_empty
from sorfd.engine.threads import serial_blas, share_rows, thread_count
from sorfd.features.gram import Mode, estimated_kernel, exact_kernel, operands
from sorfd.features.hashing import HASH, hash_count, hashes_of
from sorfd.features.kernels import Form
from sorfd.features.methods import method_of
from sorfd.features.methods.base import TILE
from sorfd.features.output import is_bounded, output_of
from sorfd.features.refusals import refuse
from sorfd.features.sets.drift import drift_between
from sorfd.features.sets.summary import Drift, Summary
from sorfd.features.sets.summing import (
    check_not_empty,
    checked_summary,
    empty_summary,
    is_summary,
    summary_of,
)
from sorfd.features.spec import MapSpec, arrays_of, expected_by
from sorfd.features.storage.map_files import as_spec, read_map, write_map
from sorfd.inputs.rows import as_rows, check_out
from sorfd.inputs.sparse import is_sparse

MAX_WEIGHT_BYTES = 2**30

_MODES = {Form.SIGNS: SIGNS, Form.PROJECTIONS: PHASES}
_FLOAT16_OVERFLOW = 65520
#: Four times the least float16. A row with no larger feature keeps at most two bits of any.
_FLOAT16_UNDERFLOW = 2.0**-22
_LOST_IN_FLOAT16 = (
    "The features of some rows are too small for float16 and become zeros or nearly so. "
    "Leave precision out, or check that sigma suits those rows."
)
#: Nanoseconds that a compiled kernel runs between checkpoints.
_STEP_COST = 20_000_000


class FeatureMap:
    """φ(x), such that φ(x)·φ(y) approximates the spec's kernel (Yu et al., 2016).

    Inputs are anything numpy can read as rows, SciPy sparse matrices or tables, and are never
    changed. If the spec has `columns`, a table's are matched to them by name.
    A map may be used from many threads at once, and pickles as its spec, with any weights.

    Args:
        spec: a `MapSpec`, or a mapping of its fields such as a server's description of a map.
            A fitted map's weights are downloaded through the SDK's handle.
        max_weight_bytes: refuse to build a map that would hold more than this.
    """

    def __init__(
        self, spec: MapSpec | Mapping[str, Any], *, max_weight_bytes: int = MAX_WEIGHT_BYTES
    ) -> None:
        self._spec = spec = as_spec(spec)
        check_weights(spec, max_weight_bytes)
        self._max_weight_bytes = max_weight_bytes
        self._method = method_of(spec)(spec, arrays_of(spec))
        self._mode = _MODES.get(self._method.kernel.form, FOURIER)
        self._expected = expected_by(spec)
        self._layout = output_of(spec)[:2]
        self._row_cost = self._method.row_cost(spec)

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], *, max_weight_bytes: int = MAX_WEIGHT_BYTES
    ) -> Self:
        """The map in a file of `save`, `sorfd fit` or `--save-spec`, or a server's description."""
        return cls(read_map(path)[0], max_weight_bytes=max_weight_bytes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the spec as JSON, or a fitted map as safetensors, whole or not at all."""
        with replacing(path) as file:
            write_map(self._spec, file)

    @property
    def spec(self) -> MapSpec:
        return self._spec

    @property
    def n_features(self) -> int:
        """Output width: 2D; or D for the angular and linear kernels, and for `nystroem`."""
        return self._layout[0]

    @property
    def int8_scale(self) -> float:
        """What a step of `precision="int8"` is worth: 1 / (127 sqrt(D)), in the spec's dtype."""
        return cast(float, output_of(self._spec, precision="int8").scale)

    def transform(
        self,
        X: Any,
        out: Array | None = None,
        threads: int | None = None,
        *,
        packed: bool = False,
        precision: str | None = None,
    ) -> Array:
        """[sin(Wx), cos(Wx)] / sqrt(D) for each row, or what the kernel and method make of it.

        Args:
            X: shape (n, d). One flat vector of length d is one row.
            out: a C-ordered array of the result's shape and dtype, to write into.
            threads: at most this many; by default, the available CPUs.
            packed: return an angular map's signs as `numpy.packbits(features > 0, axis=1)`.
            precision: `float16`, or `int8` for `numpy.rint(features / int8_scale)`.
                A `DataWarning` is issued if a row's features are all too small for float16.

        Returns:
            Shape (n, n_features) in the spec's dtype or in `precision`; if packed,
            (n, ceil(D / 8)) bytes.
        """
        rows = as_rows(X, self._expected)
        n, (width, dtype) = rows.shape[0], self._layout
        if packed or precision is not None:
            width, dtype, *_ = output_of(self._spec, packed, precision)
        if out is None:
            # Aligning takes longer than it saves on a few rows, or on narrow ones.
            aligned = n * width >= 2**14 and dtype.itemsize > 2
            out = (aligned_empty if aligned else np.empty)((n, width), dtype)
        else:
            check_out(out, (n, width), dtype)
            if np.may_share_memory(out, rows.data if is_sparse(rows) else rows):
                rows = rows.copy()
        if packed:
            self._share(partial(self._apply_packed, rows, out), rows, threads)
        elif dtype.itemsize == 2 and not is_bounded(self._spec):
            self._transform_to_float16(rows, out, threads)
        elif n > 1 or threads not in (None, 1):
            self._share(partial(self._apply, rows, out), rows, threads)
        elif self._method.apply_any(rows, self._mode, out) < n:  # one row has no time to spare
            refuse(self._method.kernel, rows, 0)
        return out

    def hash(self, X: Any, cell: int = 128, threads: int | None = None) -> Array:
        """Cross-polytope hashes of an angular map, which near rows are likely to share.

        Each run of `cell` projections gives 2 · (the index of the largest in magnitude), plus 1 if
        that is negative. The result is int32, of shape (n, D // cell).
        """
        count, rows = hash_count(self._spec, cell), as_rows(X, self._expected)
        out = np.empty((rows.shape[0], count), HASH)

        def work(share: slice) -> None:
            for part, projections in self._tiles(rows, share, PHASES):
                out[part] = hashes_of(projections, int(cell))

        self._share(work, rows, threads)
        return out

    def kernel(
        self, X: Any, Y: Any = None, *, mode: Mode = "matrix", threads: int | None = None
    ) -> Array:
        """The estimate φ(x)·φ(y), in blocks, so that memory is bounded by the answer.

        Args:
            X: shape (n, d).
            Y: shape (m, d); by default, X.
            mode: `matrix` gives every pair, shape (n, m); `pairs` gives row i with row i, (n,).
            threads: as in `transform`.
        """
        x, y = operands(X, Y, self._spec, mode)
        return estimated_kernel(self._spec, partial(self.transform, threads=threads), x, y, mode)

    def exact_kernel(self, X: Any, Y: Any = None, *, mode: Mode = "matrix") -> Array:
        """The kernel that `kernel` estimates, in float64. The arguments are the same."""
        return exact_kernel(self._spec, *operands(X, Y, self._spec, mode), mode)

    def summarize(self, X: Any, threads: int | None = None) -> Summary:
        """The count and mean features of a set of rows. Its features are never all held."""
        rows, shares = as_rows(X, self._expected), {}
        tiles, empty = partial(self._tiles, rows), empty_summary(self._fingerprint, self.n_features)

        def add_up(share: slice) -> None:
            shares[share.start] = summary_of(tiles, share, empty, self._method.dtype)

        with serial_blas():
            self._share(add_up, rows, threads)
        return sum((shares[start] for start in sorted(shares)), empty)

    def density(self, Q: Any, summary: Any, threads: int | None = None) -> Array:
        """For each row of Q, its mean kernel value with a set's rows, in float64.

        Args:
            Q: shape (n, d).
            summary: the set's `Summary`, or its rows.
            threads: as in `transform`.
        """
        rows, found = as_rows(Q, self._expected), self._summary(summary, threads)
        check_not_empty(found)
        out, mean = np.empty(rows.shape[0]), found.mean.astype(self._method.dtype)

        def weigh(share: slice) -> None:
            for part, features in self._tiles(rows, share):
                out[part] = features @ mean

        with serial_blas():
            self._share(weigh, rows, threads)
        return out

    def drift(self, Y: Any, summary: Any, threads: int | None = None) -> Drift:
        """Whether two sets come from one distribution. Each is a `Summary`, or rows.

        The p-value assumes that all rows are independent.
        """
        return drift_between(self._summary(Y, threads), self._summary(summary, threads), self.spec)

    def frequencies(self) -> Array:
        """W, of shape (D, d) in float64, with sigma already divided out."""
        spec = self._spec
        if not self._method.projects:
            raise SpecError(
                "this map has no frequencies, as it is no function of Wx. Use transform."
            )
        exact = spec.model_copy(update={"dtype": "float64", "center": None})
        method = method_of(spec)(exact, arrays_of(spec))
        transposed = method.phases_of_axes()
        transposed *= np.pi / method.kernel.gain() / method.kernel.sigma[:, None]
        return transposed.T

    def __repr__(self) -> str:
        return f"FeatureMap({self._spec!r})"

    def __sorfd_file__(self) -> bytes | None:
        return self._spec.__sorfd_file__()

    def __getstate__(self) -> tuple[MapSpec, int]:
        return self._spec, self._max_weight_bytes

    def __setstate__(self, state: tuple[MapSpec, int]) -> None:
        FeatureMap.__init__(self, state[0], max_weight_bytes=state[1])

    @cached_property
    def _fingerprint(self) -> str:
        return self._spec.fingerprint

    def _summary(self, given: Any, threads: int | None) -> Summary:
        if is_summary(given):
            return checked_summary(given, self._fingerprint, self.n_features)
        return self.summarize(given, threads)

    def _tiles(
        self, rows: Rows, share: slice, mode: int | None = None
    ) -> Iterator[tuple[slice, Array]]:
        """Some rows' places and features. A tile stays in cache, unless it is slow to begin one."""
        is_quick = self._method.bitwise and not is_sparse(rows)
        step = max(1, (TILE // 8 if is_quick else TILE) // self.n_features)
        shape = min(step, share.stop - share.start), self.n_features
        memory = aligned_empty(shape, self._method.dtype)
        for start in range(share.start, share.stop, step):
            checkpoint()
            tile = memory[: share.stop - start]
            part = slice(start, start + len(tile))
            done = self._method.apply_any(rows[part], self._mode if mode is None else mode, tile)
            if done < len(tile):
                refuse(self._method.kernel, rows, start + done)
            yield part, tile

    def _apply(self, rows: Rows, out: Array, share: slice) -> None:
        # The methods that are not bitwise work in tiles, and have their checkpoints between those.
        step = max(1, _STEP_COST // self._row_cost if self._method.bitwise else len(out))
        for start in range(share.start, share.stop, step):
            checkpoint()
            part = slice(start, min(start + step, share.stop))
            given = rows if part.stop - start == len(out) else rows[part]
            done = start + self._method.apply_any(given, self._mode, out[part])
            if done < part.stop:
                refuse(self._method.kernel, rows, done)

    def _apply_packed(self, rows: Rows, out: Array, share: slice) -> None:
        for part, signs in self._tiles(rows, share):
            out[part] = np.packbits(signs > 0, axis=1)

    def _transform_to_float16(self, rows: Rows, out: Array, threads: int | None) -> None:
        """For features with no bound, which the kernels' own narrowing does not expect."""
        is_lost = np.zeros(len(out), bool)

        def narrow(share: slice) -> None:
            for part, features in self._tiles(rows, share):
                largest = abs(features).max(axis=1)
                overflows = largest >= _FLOAT16_OVERFLOW
                if overflows.any():
                    raise InputError(
                        "a feature would overflow float16. Raise sigma, or leave precision out.",
                        int(part.start + overflows.argmax()),
                    )
                is_lost[part] = (largest > 0) & (largest < _FLOAT16_UNDERFLOW)
                out[part] = features

        self._share(narrow, rows, threads)
        if is_lost.any():
            warn_about_data(_LOST_IN_FLOAT16)

    def _share(self, work: Callable[[slice], None], rows: Rows, threads: int | None) -> None:
        n = rows.shape[0]
        count = thread_count(n, self._row_cost, threads)
        share_rows(in_this_context(work) if count > 1 else work, n, count)


def check_weights(spec: MapSpec, limit: int) -> None:
    needed = method_of(spec).table_size(spec) * np.dtype(spec.dtype).itemsize
    if needed > limit:
        cure = (
            "" if spec.method.startswith("sorf") else " or use method sorf, which stores no matrix"
        )
        raise LimitError(
            f"{spec.method} with d={spec.d} and D={spec.D} needs {in_bytes(needed)} of weights, "
            f"and the limit is {in_bytes(limit)}. Lower D{cure}."
        )
