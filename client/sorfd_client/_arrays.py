"""From a caller's rows to a request's body."""

import json
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sorfd_client._errors import InputError, input_error
from sorfd_client._library.tables.containers import read_rows
from sorfd_client._library.tables.matrix import as_matrix
from sorfd_client._library.tables.table import ANY_ROWS, Expected, Matrix

Array: TypeAlias = NDArray[Any]

#: A two-dimensional numpy array or a SciPy CSR matrix.
Rows: TypeAlias = Any

#: Room for a header, or for JSON's field names.
_ENVELOPE = 160
#: The most that an entry and a row of sparse JSON take.
_ENTRY_BYTES, _ROW_BYTES = 33, 11
_RAW_TYPES = {
    np.dtype("<f4"): "application/octet-stream; dtype=float32",
    np.dtype("<f8"): "application/octet-stream; dtype=float64",
}


def is_sparse(X: Any) -> bool:
    return not isinstance(X, np.ndarray) and hasattr(type(X), "tocsr")


def as_rows(X: Any, expected: Expected = ANY_ROWS, dtype: str | None = None) -> Rows:
    """Return the matrix that a map expects. One flat vector is one row."""
    return matrix_of(X, expected, dtype).rows


def matrix_of(X: Any, expected: Expected, dtype: str | None = None) -> Matrix:
    """Do as `as_rows`, and keep the names. With no dtype, the rows keep all their digits."""
    matrix = as_matrix(Matrix(_sparse(X)) if is_sparse(X) else read_rows(X, expected), expected)
    dtype = dtype or ("float32" if matrix.rows.dtype == np.float32 else "float64")
    if matrix.rows.dtype == dtype:
        return matrix
    with np.errstate(over="ignore"):  # The server names the row.
        return matrix._replace(rows=matrix.rows.astype(dtype))


def check_finite(rows: Rows) -> None:
    if not np.isfinite(rows.data if is_sparse(rows) else rows).all():
        if is_sparse(rows):
            entries = rows.tocoo()
            at = np.isfinite(entries.data).argmin()
            row, column = entries.row[at], entries.col[at]
        else:
            row, column = np.argwhere(~np.isfinite(rows))[0]
        raise input_error(
            "the value is NaN or infinite. Fill in or drop it.", int(row), int(column)
        )


def rows_that_fit(rows: Rows, start: int, size: int) -> int:
    """How many rows from `start` on fit in a body of `size` bytes. At least one is tried."""
    size -= _ENVELOPE
    if not is_sparse(rows):
        return max(1, int(size // max(1, rows.shape[1] * rows.itemsize)))
    ends = rows.indptr[start : start + max(1, size // _ROW_BYTES)].astype(np.int64)
    sizes = _ENTRY_BYTES * (ends - ends[0]) + _ROW_BYTES * np.arange(ends.size)
    return max(1, int(np.searchsorted(sizes, size)) - 1)


def stacked(parts: list[Rows]) -> Rows:
    if len(parts) == 1:
        return parts[0]
    if not any(map(is_sparse, parts)):
        return np.concatenate(parts)
    from scipy.sparse import csr_matrix, vstack  # present, since the caller has used it

    return vstack([csr_matrix(part) for part in parts], format="csr")


def encoded(rows: Rows, field: str = "vectors") -> tuple[str, bytes]:
    """A content type and a body: npy if dense, and JSON if sparse."""
    if is_sparse(rows):
        check_finite(rows)
        return "application/json", as_json({field: in_json(rows)})
    fields = f"{{'descr': '{rows.dtype.str}', 'fortran_order': False, 'shape': {rows.shape}, }}"
    header = b"\x93NUMPY\x01\x00\x76\x00" + fields.encode().ljust(0x75) + b"\n"
    return "application/x-npy", header + (np.ascontiguousarray(rows).data if rows.size else b"")


def encoded_for_map(rows: Rows) -> tuple[str, bytes]:
    """`encoded`, without npy's header where the server knows the width. That is quicker to read."""
    raw = None if is_sparse(rows) else _RAW_TYPES.get(rows.dtype)
    return (raw, rows.tobytes()) if raw else encoded(rows)


def in_json(rows: Rows) -> Any:
    if not is_sparse(rows):
        return rows
    return {"indptr": rows.indptr, "indices": rows.indices, "data": rows.data, "shape": rows.shape}


def as_json(document: Any) -> bytes:
    def plain(value: Any) -> Any:
        if isinstance(value, np.dtype | type):
            return np.dtype(value).name
        if not hasattr(value, "tolist"):
            raise InputError(f"a {type(value).__name__} cannot be sent. Give numbers or text.")
        return value.tolist()

    return json.dumps(document, default=plain, separators=(",", ":")).encode()


def _sparse(X: Any) -> Rows:
    if X.dtype.kind not in "fiub":
        raise InputError(f"the input holds {X.dtype.name} values. Pass real numbers.")
    rows = (X.reshape((1, -1)) if X.ndim == 1 else X).tocsr()
    if not rows.has_canonical_format:  # repeats add up in the caller's dtype, as in `toarray`
        rows = rows.copy()
        rows.sum_duplicates()
    return rows
