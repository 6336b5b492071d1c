"""Rows times a constant matrix, where a row's result does not depend on the rows around it.

BLAS adds a row's terms in an order that varies with the row's place in the batch. That is harmless
unless the matrix magnifies rounding, as the mixing of `nystroem` does.
"""

from typing import Any

import numpy as np

from sorfd.engine.arrays import Array, aligned_empty, kernel_input, slices
from sorfd.engine.jit import inline, kernel
from sorfd.engine.simd import NO_WRAP, fma, lanes, load, splat, store
from sorfd.engine.vector_type import REGISTER_BITS

#: A panel is this many registers wide. With four rows at once, that fills AVX2's sixteen.
_REGISTERS = 3
#: This many terms are added in registers. That part of a panel stays in the first-level cache.
_TERMS_AT_ONCE = 256
#: This many rows stay in the second-level cache while every panel passes over them.
_ROWS_AT_ONCE = 128


class ConstantMatrix:
    """A matrix that is cut into narrow panels, each of which lies together in memory."""

    def __init__(self, matrix: Array) -> None:
        depth, width = matrix.shape
        panel_width = _REGISTERS * REGISTER_BITS // (8 * matrix.itemsize)
        count = -(-width // panel_width)
        self._panels = aligned_empty((count, depth, panel_width), matrix.dtype)
        self._panels[-1] = 0
        #: For each panel, how many rows come before those that are all zero.
        self._depths = np.zeros(count, np.int64)
        for index, part in enumerate(slices(width, panel_width)):
            columns = matrix[:, part]
            self._panels[index, :, : columns.shape[1]] = columns
            self._depths[index] = np.flatnonzero(columns.any(axis=1)).max(initial=-1) + 1

    def times(self, rows: Array) -> Array:
        """Return `rows @ matrix` in the matrix's dtype, plus zero columns to fill the last panel.

        `rows` may be such a result: columns past the matrix's depth are ignored.
        """
        count, _, panel_width = self._panels.shape
        padded = np.zeros((len(rows), count * panel_width), self._panels.dtype)
        _add_products(kernel_input(rows, padded.dtype), self._panels, self._depths, padded)
        return padded


@kernel
def _add_products(rows: Array, panels: Array, depths: Array, out: Array) -> None:
    """Add `rows @ matrix` to `out`, in blocks that stay in the caches."""
    for first_row in range(0, len(rows), _ROWS_AT_ONCE):
        end_row = min(first_row + _ROWS_AT_ONCE, len(rows))
        end_of_fours = end_row - (end_row - first_row) % 4
        for first in range(0, panels.shape[1], _TERMS_AT_ONCE):
            for index in range(len(panels)):
                end = min(first + _TERMS_AT_ONCE, depths[index])
                if end <= first:
                    continue
                panel = panels[index, first:end]
                column = index * panel.shape[1]
                for i in range(first_row, end_of_fours, 4):
                    _add_four_rows(rows[i:, first:], panel, out, i, column)
                for i in range(end_of_fours, end_row):
                    _add_one_row(rows[i, first:], panel, out, i, column)


@inline
def _add_four_rows(rows: Array, panel: Array, out: Array, i: int, column: int) -> None:
    """Add the first four rows times the panel to out[i : i + 4, column:]."""
    values = _panel_row(panel, 0)
    a = values * splat(out, np.float64(rows[0, 0]))
    b = values * splat(out, np.float64(rows[1, 0]))
    c = values * splat(out, np.float64(rows[2, 0]))
    d = values * splat(out, np.float64(rows[3, 0]))
    for term in range(1, len(panel)):
        values = _panel_row(panel, term)
        a = fma(values, splat(out, np.float64(rows[0, term])), a)
        b = fma(values, splat(out, np.float64(rows[1, term])), b)
        c = fma(values, splat(out, np.float64(rows[2, term])), c)
        d = fma(values, splat(out, np.float64(rows[3, term])), d)
    _add_to(out, i, column, a)
    _add_to(out, i + 1, column, b)
    _add_to(out, i + 2, column, c)
    _add_to(out, i + 3, column, d)


@inline
def _add_one_row(row: Array, panel: Array, out: Array, i: int, column: int) -> None:
    """Add one row times the panel to out[i, column:]."""
    total = _panel_row(panel, 0) * splat(out, np.float64(row[0]))
    for term in range(1, len(panel)):
        total = fma(_panel_row(panel, term), splat(out, np.float64(row[term])), total)
    _add_to(out, i, column, total)


@inline
def _panel_row(panel: Array, term: int) -> Any:
    width = lanes(panel)
    return load(panel, term * _REGISTERS * width, width, _REGISTERS, NO_WRAP)


@inline
def _add_to(out: Array, i: int, column: int, values: Any) -> None:
    at = i * out.shape[1] + column
    width = lanes(out)
    store(out, at, width, load(out, at, width, _REGISTERS, NO_WRAP) + values)
