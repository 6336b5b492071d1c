"""How well some scales explain a few hundred rows, and which way to change them.

Ridge regression on a kernel is the mean of a Gaussian process, whose marginal likelihood judges the
kernel's scales (Rasmussen and Williams, 2006, section 5.4). Here the kernel is exact, and it is the
sum of a kernel of distance, a linear kernel and noise.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, lapack

from sorfd.engine.arrays import Array

#: A rank input runs from -1.5 to 1.5. That range is cut into this many pieces to be stretched.
PIECES = 16
_RANK_RANGE = 3.0
#: This share of the kernel's diagonal is always added to the ridge, to outweigh rounding.
_JITTER = 1e-5

#: From squared distances, it gives the kernel's values and twice their derivatives.
Shape = Callable[[Array], tuple[Array, Array]]


class Logs(NamedTuple):
    """The logarithms of what is learnt. A gradient has the same form."""

    #: The factor on each group of inputs.
    scales: Array
    #: For each rank input, the factor on the length of each of its pieces.
    stretches: Array
    #: The one factor that makes the linear kernel's inputs from the scaled ones.
    slope: Array
    #: The noise's variance, with that of the kernel of distance as the unit.
    ridge: Array


class Process(NamedTuple):
    """What stays the same while the logs are learnt."""

    shape: Shape
    #: For each input, which of the scales it has.
    groups: Array
    #: The positions of the rank inputs that are stretched.
    ranks: Array

    def scaled(self, logs: Logs, inputs: Array) -> Array:
        """Return the inputs as the kernels see them, centred."""
        inputs = inputs.copy()
        inputs[:, self.ranks] = stretched(inputs[:, self.ranks], logs.stretches)
        inputs -= inputs.mean(axis=0)
        inputs *= np.exp(logs.scales)[self.groups]
        return inputs

    def gradient(self, logs: Logs, inputs: Array, targets: Array) -> Logs:
        """Return the gradient of -2 log likelihood, for each value of `targets`.

        The kernel's overall size is set to its best value, so the loss is
        log det K / n + log trace(Yᵀ K⁻¹ Y), up to a constant.
        """
        scaled = self.scaled(logs, inputs)
        products = scaled @ scaled.T
        matrix, derivatives = self._kernel(logs, products, np.diag(products))
        inverse = _inverse(_with_noise(matrix, logs)).astype(inputs.dtype)
        weights = inverse @ targets
        by_matrix = inverse / len(inputs) - weights / np.vdot(weights, targets) @ weights.T
        squared_slope = math.exp(2 * logs.slope[0])
        by_distance = by_matrix * derivatives
        by_scaled = (by_matrix * squared_slope - by_distance) @ scaled
        by_scaled += by_distance.sum(axis=1)[:, None] * scaled
        by_scaled *= 2
        by_ranks = by_scaled[:, self.ranks] * np.exp(logs.scales)[self.groups[self.ranks]]
        pieces = _pieces(inputs[:, self.ranks])
        by_stretches = np.einsum("nj,njk->jk", by_ranks - by_ranks.mean(axis=0), pieces)
        return Logs(
            np.bincount(self.groups, (by_scaled * scaled).sum(axis=0)),
            by_stretches * np.exp(logs.stretches),
            np.array([2 * squared_slope * np.vdot(by_matrix, products)]),
            np.trace(by_matrix) * np.exp(logs.ridge),
        )

    def predict(self, logs: Logs, inputs: Array, targets: Array) -> Array:
        """Predict the later rows of `inputs` from the first ones, whose `targets` are given."""
        n = len(targets)
        scaled = self.scaled(logs, inputs)
        matrix, _ = self._kernel(logs, scaled @ scaled[:n].T, (scaled * scaled).sum(axis=1))
        factor = cho_factor(_with_noise(matrix[:n], logs), overwrite_a=True, check_finite=False)
        return np.asarray(matrix[n:] @ cho_solve(factor, targets, check_finite=False))

    def _kernel(self, logs: Logs, products: Array, norms: Array) -> tuple[Array, Array]:
        """`norms` are the rows' squared lengths, and the columns are the first of the rows."""
        squares = norms[:, None] + norms[: products.shape[1]] - 2 * products
        values, derivatives = self.shape(np.maximum(squares, 0, out=squares))
        return values + math.exp(2 * logs.slope[0]) * products, derivatives


def matern_shape(squares: Array) -> tuple[Array, Array]:
    """The Matérn kernel with ν = 3/2."""
    distances = np.sqrt(3 * squares)
    decay = np.exp(-np.minimum(distances, 40))  # Smaller values would be subnormal, and slow.
    return (1 + distances) * decay, -3 * decay


def gaussian_shape(squares: Array) -> tuple[Array, Array]:
    values = np.exp(-np.minimum(squares / 2, 40))
    return values, -values


def rational_shape(squares: Array) -> tuple[Array, Array]:
    """The rational quadratic kernel with α = 1."""
    values = 1 / (1 + squares / 2)
    return values, -values * values


def stretched(ranks: Array, stretches: Array) -> Array:
    """Return each rank input after its pieces have been stretched. It then starts from 0."""
    lengths = np.exp(stretches).astype(ranks.dtype)
    return np.asarray(np.einsum("njk,jk->nj", _pieces(ranks), lengths))


def _pieces(ranks: Array) -> Array:
    """Return how much of each piece lies below each value, in a last axis."""
    length = _RANK_RANGE / PIECES
    starts = (length * np.arange(PIECES) - _RANK_RANGE / 2).astype(ranks.dtype)
    return np.asarray(np.clip(ranks[:, :, None] - starts, 0, length))


def _with_noise(matrix: Array, logs: Logs) -> Array:
    """Return a copy in float64 and in LAPACK's order, with the ridge on its diagonal."""
    noisy = matrix.astype(np.float64).T
    noise = math.exp(logs.ridge[0]) + _JITTER * noisy.diagonal().mean()
    noisy[np.diag_indices(len(noisy))] += noise
    return noisy


def _inverse(matrix: Array) -> Array:
    """Invert a positive definite matrix, or raise LinAlgError."""
    factor, _ = cho_factor(matrix, lower=True, overwrite_a=True, check_finite=False)
    lower, _ = lapack.dpotri(factor, lower=1, overwrite_c=1)
    return np.asarray(np.where(np.tri(len(lower), dtype=bool), lower, lower.T))
