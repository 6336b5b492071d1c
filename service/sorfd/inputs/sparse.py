"""SciPy's sparse matrices as rows. SciPy is imported only once a caller has used it."""

import sys
from typing import Any

import numpy as np

from sorfd._errors import InputError
from sorfd.engine.arrays import Rows


def is_sparse(X: Any) -> bool:
    if isinstance(X, np.ndarray):
        return False
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and sparse.issparse(X)


def sparse_rows(X: Any) -> Rows:
    """Return a sparse matrix of any format as a CSR array that has each entry once."""
    from scipy.sparse import csr_array

    if X.dtype.kind not in "fiub" or X.ndim > 2:
        raise InputError("a sparse input must be a matrix of real numbers.")
    try:
        rows = csr_array(X.reshape((1, -1)) if X.ndim == 1 else X)
        rows.check_format(full_check=True)
    except ValueError as error:
        raise InputError(f"the sparse matrix is malformed ({error}). Build it again.") from None
    if not rows.has_canonical_format:
        rows = _without_repeats(rows)
    return rows


def _without_repeats(rows: Rows) -> Rows:
    """Sum repeated entries in the order that they are stored, as `toarray` does."""
    entries = rows.tocoo()
    d = rows.shape[1]
    cells, cell_of = np.unique(entries.row.astype(np.int64) * d + entries.col, return_inverse=True)
    sums = np.zeros(cells.size, rows.dtype)
    with np.errstate(over="ignore", invalid="ignore"):  # Such a row is refused later.
        np.add.at(sums, cell_of, entries.data)
    return type(rows)((sums, np.divmod(cells, d)), shape=rows.shape)
