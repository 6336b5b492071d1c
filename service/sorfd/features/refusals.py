"""Why a row was refused. A compiled kernel says only which row, so the cause is found here."""

import math
from typing import NoReturn

from sorfd._errors import InputError, quoted, rows_from
from sorfd.engine.arrays import Rows
from sorfd.features.kernels import Form, Kernel
from sorfd.features.kernels.spherical_polynomial import NO_DIRECTION
from sorfd.inputs.rows import check_finite

#: Encoding bounds every input but those of a vector.
FAR_VECTOR = (
    "a vector lies so far from the usual ones that its features would be noise. "
    "Correct it, or make it missing."
)


def refuse(kernel: Kernel, rows: Rows, row: int) -> NoReturn:
    """Raise the InputError that explains why the row has no features."""
    spec = kernel.spec
    try:
        with rows_from(row):
            check_finite(rows[row : row + 1])
    except InputError as error:
        names = spec.columns or ()
        if len(names) == spec.d and not spec.inputs and error.column is not None:
            error.reason = f"in {quoted(names[error.column])}, {error.reason}"
        raise
    if kernel.spherical:
        raise InputError(NO_DIRECTION, row)
    limit = f"2^{math.log2(kernel.max_norm()):.3g}"
    if kernel.form is Form.SIGNS:
        raise InputError(f"its norm is above {limit} and would overflow. Scale it down.", row)
    if kernel.form is not Form.WAVES:
        cure = "Raise sigma, or use dtype float64." if spec.dtype == "float32" else "Raise sigma."
        raise InputError(f"the norm of x / sigma is above {limit} and would overflow. {cure}", row)
    if any(column.kind == "vector" for column in spec.inputs or ()):
        raise InputError(FAR_VECTOR, row)
    cures = "raise sigma, or use dtype float64" if spec.dtype == "float32" else "or raise sigma"
    raise InputError(
        f"the norm of x / sigma is above {limit}, where {spec.dtype} loses the phases. "
        f"Centre the data, as standardize does, {cures}.",
        row,
    )
