"""Fitting Nyström's method: where the landmarks go, and how their kernel values are mixed."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse

from sorfd.engine.arrays import Array, Rows, slices
from sorfd.features.costs import value_cost
from sorfd.features.fields import Fields
from sorfd.features.kernels import KERNELS, Form, Kernel
from sorfd.features.kernels.distances import products, squared_norms
from sorfd.features.methods import method_of
from sorfd.features.methods.base import TILE
from sorfd.inputs.sparse import is_sparse

#: Pivots are proposed in about this many blocks.
_BLOCKS = 16
#: The rounds of k-means.
_ROUNDS = 6
#: Added to the landmarks' kernel matrix, as a share of its mean diagonal. The ridge bounds how
#: far the mixing can magnify rounding, and a pivot that adds less than the ridge is no use.
_RIDGE = {"float32": 1e-6, "float64": 1e-12}
#: Directions that the rows hardly have are left as they are by least squares.
_DAMPING = 0.03
#: The most rows that the pivots are drawn from, unless there are many landmarks.
_POOL = 4096
#: This many rows decide whether k-means has lost a direction.
_JUDGES = 256


def work(spec: Fields, n: int, width: int) -> tuple[float, int]:
    """Return the nanoseconds and the bytes that `learn` takes for n rows of `width` values."""
    m = min(n, spec.landmarks or spec.D)
    refining = _refining_rows(spec, n)
    pool = min(n, max(_POOL, 2 * m))
    values = (n + 2 * pool) * m + refining * refining
    terms = (_ROUNDS * n * m + values) * width + (2 * pool + 2 * n + 12 * m) * m * m
    cost = terms / 12 + values * value_cost(spec, width) + 8 * _ROUNDS * m * spec.d
    stored = method_of(spec).table_size(spec)
    return cost, 8 * (pool * m + 6 * m * m + 3 * stored + 3 * m * spec.d + 3 * n * width + 8 * TILE)


def learn(spec: Fields, rows: Rows, report: Callable[[float], None]) -> dict[str, Array]:
    """Return the landmarks and the mixing, by the names under which they are stored.

    `rows` are float64 in units of sigma. `report` is told the share that is done.
    """
    kernel = KERNELS[spec.kernel](spec)
    rng = np.random.default_rng(spec.seed)
    wanted = spec.landmarks or spec.D
    prepared = kernel.prepared(rows)
    pool = np.sort(rng.permutation(rows.shape[0])[: max(_POOL, 2 * wanted)])
    seeds = pool[_pivots(kernel, prepared[pool], wanted, rng, lambda share: report(0.3 * share))]
    points = prepared if prepared is rows else prepared[:, : spec.d]  # unit rows, if angular
    found = _k_means(points, seeds, lambda share: report(0.3 + 0.5 * share))
    if kernel.form in (Form.PROJECTIONS, Form.PRODUCTS):
        judges = prepared[pool[:: max(1, len(pool) // _JUDGES)]]
        found = _centres_or_seeds(kernel, judges, found, points[seeds])
    found = found.astype(spec.dtype).astype(np.float64)  # the mixing must fit what is stored
    landmarks = np.asfortranarray(kernel.prepared(found))
    mixing = _mixing(kernel, prepared, landmarks, spec.D)
    refining = _refining_rows(spec, rows.shape[0])
    if refining:
        report(0.85)
        drawn = rng.permutation(rows.shape[0])[:refining]
        mixing = _refined(kernel, prepared[drawn], landmarks, mixing)
    # Too few distinct rows leave copies of a landmark, and columns of zeros.
    spare = wanted - len(found)
    unused = spec.D - mixing.shape[1]
    return {
        "landmarks": np.pad(found, [(0, spare), (0, 0)], "edge"),
        "mixing": np.pad(mixing, [(0, spare), (0, unused)]),
    }


def _pivots(
    kernel: Kernel,
    rows: Rows,
    count: int,
    rng: np.random.Generator,
    report: Callable[[float], None],
) -> Array:
    """Return the indices of up to `count` rows, chosen by randomly pivoted Cholesky.

    The worse the earlier pivots explain a row, the likelier that row is to be drawn.

    Pivots are proposed a block at a time, and thinned by rejection so that the odds stay exact
    (Epperly, Tropp and Webber, 2024).
    """
    count = min(count, rows.shape[0])
    residual = kernel.pairs(rows, rows)
    factor = np.empty((count, rows.shape[0]))
    least = _RIDGE[kernel.spec.dtype] * residual.mean()
    chosen = np.empty(0, int)
    while len(chosen) < count:
        odds = np.where(residual > least, residual, 0)
        if not odds.any():
            break
        proposed = rng.choice(len(odds), max(8, count // _BLOCKS), p=odds / odds.sum())
        done = factor[: len(chosen)]
        block = kernel.matrix(rows[proposed], rows[proposed])
        block -= done[:, proposed].T @ done[:, proposed]
        kept = _accepted(block.copy(), least, rng)[: count - len(chosen)]
        if kept:
            new = proposed[kept]
            columns = kernel.matrix(rows[new], rows) - done[:, new].T @ done
            lower = linalg.cholesky(block[np.ix_(kept, kept)], lower=True)
            columns = linalg.solve_triangular(lower, columns, lower=True)
            factor[len(chosen) :][: len(new)] = columns
            chosen = np.append(chosen, new)
            residual = residual - squared_norms(columns.T)
        # If rounding has rejected every proposal, the first is ruled out, so that the loop ends.
        residual[proposed[kept or [0]]] = 0
        report(len(chosen) / count)
    return chosen if len(chosen) else np.zeros(1, int)


def _accepted(block: Array, least: float, rng: np.random.Generator) -> list[int]:
    """Return which proposed pivots survive rejection. `block` is overwritten."""
    kept = []
    thresholds = np.maximum(block.diagonal() * rng.random(len(block)), least)
    for i, threshold in enumerate(thresholds):
        if block[i, i] > threshold:
            kept.append(i)
            block[i:, i:] -= np.outer(block[i:, i], block[i, i:] / block[i, i])
    return kept


def _k_means(rows: Rows, seeds: Array, report: Callable[[float], None]) -> Array:
    """Return centres after Lloyd's rounds from the seed rows. A centre with no rows stays put."""
    origin = np.zeros(rows.shape[1]) if is_sparse(rows) else np.median(rows[seeds], axis=0)
    points = rows if is_sparse(rows) else rows - origin
    centres = np.asfortranarray(points[seeds].toarray() if is_sparse(rows) else points[seeds])
    n = rows.shape[0]
    for done in range(_ROUNDS):
        half_norms = squared_norms(centres) / 2
        nearest = np.empty(n, int)
        for part in slices(n, TILE // len(centres)):
            nearest[part] = (products(points[part], centres) - half_norms).argmax(axis=1)
        members = sparse.csr_array((np.ones(n), (nearest, np.arange(n))), (len(centres), n))
        sums = members @ points
        sizes = np.bincount(nearest, minlength=len(centres))[:, None]
        np.divide(sums.toarray() if is_sparse(sums) else sums, sizes, centres, where=sizes > 0)
        report((done + 1) / _ROUNDS)
    return np.asarray(centres + origin)


def _centres_or_seeds(kernel: Kernel, rows: Rows, centres: Array, seeds: Rows) -> Array:
    """Return the centres, or their seeds if the centres have lost a direction that those had.

    A kernel of dot products sees only directions. The centres of centred rows average to zero,
    so they span one direction fewer than there are centres, and a single centre spans none.
    """
    seeds = seeds.toarray() if is_sparse(seeds) else seeds
    by_centres, rank_of_centres = _unexplained(kernel, rows, centres)
    by_seeds, rank_of_seeds = _unexplained(kernel, rows, seeds)
    allowed = by_seeds if rank_of_centres < rank_of_seeds else 2 * by_seeds
    return np.asarray(seeds) if by_centres > allowed + 1e-5 else centres


def _unexplained(kernel: Kernel, rows: Rows, landmarks: Array) -> tuple[float, int]:
    """Return the share of the rows' own kernel values that the landmarks miss, and their rank."""
    size = kernel.pairs(rows, rows).mean()
    least = _RIDGE[kernel.spec.dtype] * size
    values, vectors = linalg.eigh(kernel.matrix(landmarks, landmarks))
    kept = values > least
    features = kernel.matrix(rows, landmarks) @ (vectors[:, kept] / np.sqrt(values[kept] + least))
    missed = float(1 - squared_norms(features).mean() / size) if size else 0.0
    return missed, int(kept.sum())


def _mixing(kernel: Kernel, rows: Rows, landmarks: Array, D: int) -> Array:
    """Return the matrix that whitens the landmarks' kernel values.

    With more than D landmarks, it keeps the D directions in which the rows' features are largest.
    """
    m = len(landmarks)
    gram = kernel.matrix(landmarks, landmarks)
    ridge = max(_RIDGE[kernel.spec.dtype] * gram.diagonal().mean(), 1e-24)
    while True:
        try:
            upper = linalg.cholesky(gram + ridge * np.eye(m))
            break
        except linalg.LinAlgError:  # the kernel's own rounding was larger
            ridge *= 10
    whitening = linalg.solve_triangular(upper, np.eye(m))
    if m <= D:
        return np.asarray(whitening)
    moments = np.zeros((m, m))
    for part in slices(rows.shape[0], max(256, TILE // m)):
        features = kernel.matrix(rows[part], landmarks) @ whitening
        moments += features.T @ features
    _, directions = linalg.eigh(moments, subset_by_index=(m - D, m - 1))
    return np.asarray(whitening @ directions[:, ::-1])


def _refining_rows(spec: Fields, n: int) -> int:
    """Return how many of n rows are used to refine the mixing, or 0 to skip that step.

    With few rows to a landmark, their errors are no guide to those of other rows.
    """
    needed = max(6 * spec.D, 3 * (spec.landmarks or spec.D))
    if needed > min(n, 8192):
        return 0
    return min(n, max(2048, 8 * spec.D), 8192)


def _refined(kernel: Kernel, rows: Rows, landmarks: Array, mixing: Array) -> Array:
    """Return the mixing, corrected by least squares over pairs of rows.

    Nyström's estimate falls short on the whole, and the correction adds that shortfall back.

    The features F become F B, where B Bᵀ = I + F⁺ R F⁺ᵀ for the residuals R. B is upper triangular.
    """
    n = rows.shape[0]
    identity = np.eye(mixing.shape[1])
    features = kernel.matrix(rows, landmarks) @ mixing
    damping = _DAMPING * squared_norms(features).mean() + 1e-24
    inverse = linalg.solve(features.T @ features + damping * identity, features.T, assume_a="pos")
    core = identity.copy()
    for part in slices(n, 1024):
        residuals = kernel.matrix(rows[part], rows) - features[part] @ features.T
        np.fill_diagonal(residuals[:, part], 0)
        core += inverse[:, part] @ (residuals @ inverse.T)
    values, vectors = linalg.eigh(core)
    return np.asarray(mixing @ linalg.rq(vectors * np.sqrt(values.clip(0.25, 4)), mode="r"))
