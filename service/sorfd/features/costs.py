"""How long work will take, in rough nanoseconds on one core: enough to refuse it or to route it."""

from sorfd._errors import LimitError
from sorfd.engine.arrays import Rows
from sorfd.features.fields import Fields
from sorfd.features.gram import Mode, block_rows, exact_block_rows
from sorfd.features.kernels import KERNELS
from sorfd.features.methods import method_of
from sorfd.features.spec import MapSpec
from sorfd.inputs.sparse import is_sparse


def transform_cost(spec: MapSpec, rows: Rows) -> int:
    """Return the cost of computing the features of the rows."""
    method = method_of(spec)
    # The methods with compiled kernels first make a sparse row dense, however little it holds.
    densifying = spec.d if method.bitwise and is_sparse(rows) else 0
    return int(rows.shape[0] * (method.row_cost(spec) + densifying))


def kernel_cost(spec: MapSpec, x: Rows, y: Rows, mode: Mode) -> int:
    """Return the cost of estimating the kernel between x and y from their features."""
    passes = -(-x.shape[0] // block_rows(spec)) if mode == "matrix" else 1
    products = _pair_count(x, y, mode) * (2 + spec.n_features // 32)
    return int(transform_cost(spec, x) + passes * transform_cost(spec, y) + products)


def exact_kernel_cost(spec: MapSpec, x: Rows, y: Rows, mode: Mode) -> int:
    """Return the cost of computing the exact kernel between x and y."""
    sparse = [rows for rows in (x, y) if is_sparse(rows) and spec.center is None]
    width = max(r.nnz // max(1, r.shape[0]) for r in sparse) if len(sparse) == 2 else spec.d
    by_blas = KERNELS[spec.kernel].power == 2 and not sparse
    each_pair = (200 if spec.nu else 30) * (1 + width / (400 if by_blas else 20))
    # The rows of y are converted again for each block of x, and wide rows make small blocks.
    passes = -(-x.shape[0] // exact_block_rows(spec, x, y)) if mode == "matrix" else 1
    converting = 10 * width * (x.shape[0] + passes * y.shape[0])
    return int(_pair_count(x, y, mode) * each_pair + converting)


def value_cost(spec: Fields, width: int) -> int:
    """Return the cost of an exact kernel value between rows of `width` entries.

    Any product that BLAS does is not counted.
    """
    return (200 if spec.nu else 30) + (width if KERNELS[spec.kernel].power == 1 else 0)


def check_seconds(cost: float, limit: float, cure: str) -> None:
    """Raise LimitError, ending in `cure`, if `cost` nanoseconds exceed `limit` seconds."""
    if cost > limit * 1e9:
        raise LimitError(
            f"this would take about {cost / 1e9:.3g} s, and the limit is {limit:g} s. {cure}"
        )


def _pair_count(x: Rows, y: Rows, mode: Mode) -> int:
    return int(x.shape[0] * (y.shape[0] if mode == "matrix" else 1))
