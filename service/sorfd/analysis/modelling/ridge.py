"""Ridge regression from the sums alone, with a strength learnt for each group of columns.

The groups are bands of frequencies, from slow to fast, and the linear part. Their strengths follow
MacKay's updates toward the greatest evidence (MacKay, 1992). So all the rows, and not only the
sample, decide how smooth the model is, and fast features that would only add noise are damped.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from sorfd.engine.arrays import Array

_UPDATES = 3
#: A weaker ridge would not outweigh the rounding in float32: absolutely, and for a column's sum.
_LEAST = 1e-4
_LEAST_SHARE = 3e-5
#: A row that alone decides its own fit has a leverage of 1, which rounding may pass.
_LEAST_FREEDOM = 1e-4


class Solution(NamedTuple):
    """A row's fitted targets are (columns - means) @ weights + target_means."""

    weights: Array
    means: Array
    target_means: Array
    rows: float
    #: The inverse of the Cholesky factor of the system that was solved.
    inverse_factor: Array

    def left_out(self, vectors: Array) -> Array:
        """Return what each of these training rows would get, had it been left out of the sums."""
        count = len(self.means)
        columns = vectors[:, :count] - self.means
        targets = vectors[:, count:-1].astype(np.float64)
        residuals = targets - columns @ self.weights - self.target_means
        whitened = blas.strmm(1, self.inverse_factor, columns.T, lower=1, overwrite_b=1)
        leverage = 1 / self.rows + np.einsum("ij,ij->j", whitened, whitened)
        return np.asarray(targets - residuals / np.maximum(1 - leverage, _LEAST_FREEDOM)[:, None])


def solve(
    total: Array, width: int, groups: Array, ridge: float, report: Callable[[float], None]
) -> Solution:
    """Fit the targets, and an intercept that has no penalty.

    Args:
        total: the result of `Sums.total`, for vectors of this `width`.
        groups: the group of each column that is no target, counted from 0.
        ridge: the strength to start from.
        report: is told the share of the work that is done.
    """
    count = len(groups)
    products, means, rows = _centred(total, width)
    right = np.ascontiguousarray(products[count:-1, :count].T)
    target_squares = float(products.diagonal()[count:-1].sum())
    least = np.maximum(_LEAST, _LEAST_SHARE * products.diagonal()[:count])
    strengths = np.full(groups.max() + 1, 2 * ridge)
    inverse = np.empty((count, count), np.float32, order="F")
    for update in range(_UPDATES + 1):
        report(update / (_UPDATES + 1))
        penalties = np.maximum(strengths[groups], least)
        while not _invert_factor(products, penalties, inverse):
            least = 10 * least
            penalties = np.maximum(penalties, least)
        weights = inverse.T @ (inverse @ right)
        if update < _UPDATES:
            # How far the rows, and not the penalty, decide each weight.
            decided = 1 - penalties * np.einsum("ij,ij->j", inverse, inverse)
            squares = np.square(weights, dtype=np.float64).sum(axis=1)
            explained = np.vdot(weights.astype(np.float64), right) + penalties @ squares
            residual = max(target_squares - explained, 1e-6 * target_squares)
            noise = residual / max(1, rows - 1 - decided.sum())
            strengths = _updated(strengths, groups, np.maximum(decided, 0), squares / noise)
    return Solution(weights, means[:count], means[count:-1], rows, inverse)


def _centred(total: Array, width: int) -> tuple[Array, Array, float]:
    """Return the sums about the true means, as a lower triangle, and those means, and the rows."""
    products, _ = lapack.stpttr(width, total.astype(np.float32), uplo="L")
    rows = float(total[-1])
    means = (products[-1] / rows).astype(np.float32)
    blas.ssyr(-rows, means, a=products, lower=1, overwrite_a=1)
    return products, means, rows


def _invert_factor(products: Array, penalties: Array, out: Array) -> bool:
    """Write the inverse Cholesky factor. Returns False if rounding has left it without one."""
    count = len(out)
    out[:] = products[:count, :count]
    out[np.diag_indices(count)] += penalties
    _, fault = lapack.spotrf(out, lower=1, overwrite_a=1)
    if not fault:
        lapack.strtri(out, lower=1, overwrite_c=1)
    return not fault


def _updated(strengths: Array, groups: Array, decided: Array, squares: Array) -> Array:
    """Each group counts one more weight, of its old size, so that no strength runs away."""
    found = np.bincount(groups, decided) + 1
    return np.asarray(found / (np.bincount(groups, squares) + 1 / strengths))
