"""The angular kernel, whose features are signs."""

import numpy as np

from sorfd.engine.arrays import Array, Rows
from sorfd.features.kernels.base import Form, OfDistance
from sorfd.inputs.sparse import is_sparse


class Angular(OfDistance):
    """1 - 2θ/π for rows at an angle θ: the mean of sign(w·x) sign(w·y) (Charikar, 2002)."""

    parameters = ()
    form = Form.SIGNS
    stationary = False

    def prepared(self, rows: Rows) -> Rows:
        """Return unit rows, with one more column that is 1 for a zero row.

        A zero row has no angle. The extra column puts such a row at a right angle to all other
        rows, which is what its features, all positive, estimate.
        """
        norms = np.sqrt((rows * rows).sum(axis=1)).reshape(-1, 1)
        zero = (norms == 0).astype(np.float64)
        if is_sparse(rows):
            from scipy.sparse import csr_array, hstack

            return csr_array(hstack([rows.multiply(1 / (norms + zero)), csr_array(zero)]))
        return np.hstack([rows / (norms + zero), zero])

    def profile(self, z: Array) -> Array:
        angle = 2 * np.arcsin(np.minimum(z / 2, 1))
        return np.asarray(1 - 2 * angle / np.pi)
