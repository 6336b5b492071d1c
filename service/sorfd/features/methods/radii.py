"""Lengths for frequencies that come in orthogonal bases of p.

Independent lengths would undo much of what the bases gain, so these are spread evenly over their
distribution. They fall from first to last: a partial last basis errs most, and least when short.
"""

import numpy as np

from sorfd.engine.arrays import Array
from sorfd.features.kernels import Form, Kernel
from sorfd.features.randomness import Stream, chis


def stratified_lengths(kernel: Kernel, p: int) -> tuple[Array, Array]:
    """Return a radius for each basis and a scale for each frequency. A length is their product."""
    D = kernel.spec.D
    seed = kernel.spec.seed
    if kernel.form is not Form.WAVES:  # nothing else gains from a spread of lengths
        return np.full(-(-D // p), np.sqrt(p)), np.ones(D)
    every = oversampling(D)
    scales = kernel.scales(every * D)
    low, high = np.sort(scales)[[scales.size // 4, 3 * scales.size // 4]]
    if high <= low * (1 + 1 / np.sqrt(p)):  # the scales vary less than chi does
        return _basis_radii(p, D), scales[:D]
    lengths = scales * (chis(seed, Stream.RADII, scales.size, p) if p < D else np.sqrt(p))
    return np.ones(-(-D // p)), np.sort(lengths)[::-1][every // 2 :: every]


def oversampling(D: int) -> int:
    """Return how many draws are sorted for each length that is kept."""
    return 15 if D <= 2**15 else 1


def _basis_radii(p: int, D: int) -> Array:
    """Return a radius for each basis.

    Over the D frequencies, the squared radii have chi-square's mean and variance. Their shape is
    Wilson and Hilferty's cube of a normal quantile. Tukey's lambda stands in for that quantile,
    because square roots round alike everywhere.
    """
    if p >= D:
        return np.sqrt([p])
    edges = np.minimum(np.arange(0, D + p, p), D)
    shares = np.diff(edges) / D
    u = (edges[:-1] + edges[1:]) / (2 * D)
    normal = 5.35 * (_eighth_root(1 - u) - _eighth_root(u))
    root = 1 - 2 / (9 * p) + normal * np.sqrt(2 / (9 * p))
    squares = p * root * root * root
    deviations = squares - np.cumsum(shares * squares)[-1]  # Unlike sum, cumsum has a fixed order.
    variance = np.cumsum(shares * deviations * deviations)[-1]
    # With a nearly empty second basis, the full variance would take a negative square.
    return np.asarray(np.sqrt(p + deviations * min(2, np.sqrt(2 * p / variance))))


def _eighth_root(x: Array) -> Array:
    return np.asarray(np.sqrt(np.sqrt(np.sqrt(x))))
