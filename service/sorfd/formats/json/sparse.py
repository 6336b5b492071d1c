"""Sparse rows in JSON, as the fields of a CSR matrix."""

from typing import Any

import numpy as np

from sorfd._errors import InputError, LimitError, SpecError
from sorfd.engine.arrays import Rows


def sparse_rows(name: str, fields: dict[str, Any], d: int | None) -> Rows:
    """Check the request's field `name`, and return it as a CSR array with `d` columns.

    Without `d`, the width comes from the field's shape, or else from its highest index.
    """
    from scipy.sparse import csr_array

    shape = fields.pop("shape", None)
    flat = all(isinstance(value, np.ndarray) and value.ndim == 1 for value in fields.values())
    if fields.keys() != {"indptr", "indices", "data"} or not flat:
        raise SpecError(f"{name}: give sparse rows as three flat arrays: indptr, indices and data.")
    indptr = fields["indptr"]
    indices = fields["indices"]
    data = fields["data"]
    rises_from_zero = indptr.size and indptr[0] == 0 and (np.diff(indptr) >= 0).all()
    covers_values = rises_from_zero and indptr[-1] == indices.size == data.size
    if not covers_values or (indptr % 1).any():
        raise InputError(
            f"in {name}, indptr must rise in whole numbers from 0 to the length of indices, "
            "and data must be as long as indices. Send the fields of a CSR matrix."
        )
    n = indptr.size - 1
    match shape:
        case None:
            width = d or int(indices.max(initial=0)) + 1
        case [int(rows), int(width)] if rows == n and width > 0 and d in (None, width):
            pass
        case _:
            raise SpecError(f"shape: give [{n}, {d or 'columns'}], or leave it out.")
    if width >= 2**31:
        raise LimitError(f"in {name}, an index or the shape is past 2^31. Hash the columns first.")
    is_no_column = (indices < 0) | (indices >= width) | (indices % 1 != 0)
    if is_no_column.any():
        at = is_no_column.argmax()
        raise InputError(
            f"index {indices[at]:.15g} is not a column. Use whole numbers from 0 to {width - 1}.",
            int(np.searchsorted(indptr, at, side="right")) - 1,
        )
    return csr_array((data, indices.astype(np.int32), indptr.astype(np.int64)), shape=(n, width))
