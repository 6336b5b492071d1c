"""Exact distances between float64 rows, dense or sparse."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from sorfd._cancellation import checkpoint
from sorfd.engine.arrays import Array, Rows, slices
from sorfd.inputs.sparse import is_sparse

#: Elements of a temporary array. A dense block is small, to stay in cache. A sparse block is
#: large, because SciPy's calls are slow to begin.
_DENSE_BLOCK = 2**15
_SPARSE_BLOCK = 2**20
#: Nanoseconds of work between checkpoints.
_STEP_COST = 50_000_000
#: Nanoseconds for a term of a distance that is summed pair by pair, and for a term of a product.
_DENSE_TERM_COST = 1
_SPARSE_TERM_COST = 8
_BLAS_TERM_COST = 0.04
_SPARSE_PRODUCT_COST = 2


def paired_distances(X: Rows, Y: Rows, power: int) -> Array:
    """Return ‖x - y‖ for each row of X and the same row of Y, in the 1-norm or the 2-norm."""
    terms = X - Y
    if is_sparse(terms):
        terms = abs(terms) ** power
    elif power == 1:
        np.abs(terms, out=terms)
    else:
        np.square(terms, out=terms)
    sums: Array = np.asarray(terms.sum(axis=1)).reshape(-1)
    return sums if power == 1 else np.sqrt(sums)


def all_distances(X: Rows, Y: Rows, power: int) -> Array:
    """Return ‖x - y‖ for every row of X and every row of Y. If Y is sparse, so is X.

    A fitted sigma, and so a fingerprint, depends on every bit of these distances.
    """
    if power == 2:
        distances, doubtful = _through_products(X, Y)
    elif not is_sparse(X):
        return _cityblock_of_dense(X, Y)
    elif not is_sparse(Y):
        return _cityblock_of_sparse(X, Y)
    else:
        distances = np.empty((X.shape[0], Y.shape[0]))
        doubtful = np.ones(distances.shape, bool)
    i, j = np.nonzero(doubtful)
    has_many = i.size > 4 * sum(distances.shape)
    measure = _distances_of_distinct_pairs if has_many else _distances_of_pairs
    distances[i, j] = measure(X, Y, i, j, power)
    return distances


def squared_norms(X: Rows) -> Array:
    """Return ‖x‖² for each row."""
    return np.asarray((X * X).sum(axis=1) if is_sparse(X) else np.einsum("ij,ij->i", X, X))


def products(X: Rows, Y: Rows) -> Array:
    """Return x·y for every row of X and every row of Y. If Y is sparse, so is X."""
    if not is_sparse(Y):
        checkpoint((X.nnz if is_sparse(X) else X.size * _BLAS_TERM_COST) * Y.shape[0])
        return np.asarray(X @ Y.T)
    columns = Y.T.tocsr()
    terms = (columns.indptr[X.indices + 1] - columns.indptr[X.indices]).sum(dtype=np.float64)
    cost = _SPARSE_PRODUCT_COST * terms
    checkpoint(cost)
    if cost <= _STEP_COST:
        return np.asarray((X @ columns).toarray())
    blocks = []
    for part in slices(X.shape[0], int(X.shape[0] * _STEP_COST / cost)):
        checkpoint()
        blocks.append((X[part] @ columns).toarray())
    return np.concatenate(blocks)


def _through_products(X: Rows, Y: Rows) -> tuple[Array, Array]:
    """Return distances from ‖x‖² + ‖y‖² - 2 x·y, and a mask of where too many digits cancel."""
    if not is_sparse(X):
        origin = X[0]
        X = X - origin
        Y = Y - origin
    norms = np.add.outer(squared_norms(X), squared_norms(Y))
    squares = norms - 2 * products(X, Y)
    return np.sqrt(np.maximum(squares, 0)), squares < 1e-5 * norms


def _distances_of_distinct_pairs(X: Rows, Y: Rows, i: Array, j: Array, power: int) -> Array:
    """Like `_distances_of_pairs`, but measure pairs that hold the same two rows only once."""
    first_in_x = _first_copies(X)
    i = first_in_x[i]
    first_in_y = first_in_x if Y is X else _first_copies(Y)
    j = first_in_y[j]
    if Y is X:
        i, j = np.minimum(i, j), np.maximum(i, j)
    is_needed = np.zeros((X.shape[0], Y.shape[0]), bool)
    is_needed[i, j] = True
    distances = np.empty(is_needed.shape)
    needed_i, needed_j = np.nonzero(is_needed)
    distances[is_needed] = _distances_of_pairs(X, Y, needed_i, needed_j, power)
    return np.asarray(distances[i, j])


def _first_copies(rows: Rows) -> Array:
    """Return, for each row, the index of the first row that has the same bytes."""
    if is_sparse(rows):
        parts = (slice(start, stop) for start, stop in pairwise(rows.indptr))
        contents = (rows.indices[part].tobytes() + rows.data[part].tobytes() for part in parts)
    else:
        contents = (row.tobytes() for row in rows)
    first: dict[bytes, int] = {}
    return np.array([first.setdefault(content, at) for at, content in enumerate(contents)])


def _distances_of_pairs(X: Rows, Y: Rows, i: Array, j: Array, power: int) -> Array:
    """Return ‖X[i[k]] - Y[j[k]]‖ for each k, summed term by term."""
    if is_sparse(Y):
        terms = 1 + np.diff(X.indptr)[i] + np.diff(Y.indptr)[j]
        checkpoint(_SPARSE_TERM_COST * terms.sum(dtype=np.float64))
        parts = _slices_of_equal_sum(terms, _SPARSE_BLOCK)
    else:
        checkpoint(_DENSE_TERM_COST * i.size * X.shape[1])
        block = _SPARSE_BLOCK if is_sparse(X) else _DENSE_BLOCK
        parts = slices(i.size, block // max(1, X.shape[1]))
    mixed = is_sparse(X) and not is_sparse(Y)
    distances = np.empty(i.size)
    for part in parts:
        checkpoint()
        x = X[i[part]].toarray() if mixed else X[i[part]]
        distances[part] = paired_distances(x, Y[j[part]], power)
    return distances


def _slices_of_equal_sum(sizes: Array, total: int) -> Iterator[slice]:
    """Cover `sizes` with slices that each add up to about `total`, or that hold one larger size."""
    block_of = np.cumsum(sizes, dtype=np.int64) // total
    starts = np.flatnonzero(np.diff(block_of, prepend=-1))
    return (slice(start, stop) for start, stop in pairwise([*starts, len(sizes)]))


def _cityblock_of_dense(X: Array, Y: Array) -> Array:
    """Return the 1-norm distances between dense rows."""
    from scipy.spatial.distance import cdist

    row_cost = _DENSE_TERM_COST * max(1, Y.size)
    checkpoint(row_cost * len(X) / 2)  # SciPy makes no temporaries, and so takes half as long
    distances = np.empty((len(X), len(Y)))
    for part in slices(len(X), max(4, _STEP_COST // row_cost)):
        checkpoint()
        distances[part] = cdist(X[part], Y, "cityblock")
    return distances


def _cityblock_of_sparse(X: Rows, Y: Array) -> Array:
    """Return the 1-norm distances as ‖y‖₁, corrected in the columns where x has entries."""
    distances = np.tile(abs(Y).sum(axis=1), (X.shape[0], 1))
    for i, (start, stop) in enumerate(pairwise(X.indptr)):
        checkpoint()
        y = Y[:, X.indices[start:stop]]
        distances[i] += (abs(y - X.data[start:stop]) - abs(y)).sum(axis=1)
    return np.asarray(np.maximum(distances, 0))
