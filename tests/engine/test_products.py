import numpy as np
import pytest

from sorfd.engine.products import ConstantMatrix

RNG = np.random.default_rng(0)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("shape", [(1, 1), (5, 24), (300, 301), (600, 50)])
@pytest.mark.parametrize("form", [np.asarray, np.triu, np.zeros_like])
def test_it_is_the_product_and_no_bit_depends_on_the_batch(dtype, shape, form):
    matrix = form(RNG.standard_normal(shape).astype(dtype))
    rows = RNG.standard_normal((135, shape[0] + 2)).astype(dtype)
    constant = ConstantMatrix(matrix)
    found = constant.times(rows)
    expected = rows[:, :-2].astype(float) @ matrix
    np.testing.assert_allclose(found[:, : shape[1]], expected, atol=600 * np.finfo(dtype).eps)
    assert not found[:, shape[1] :].any()
    parts = [constant.times(part) for part in np.split(rows, [1, 4, 11])]
    np.testing.assert_array_equal(np.vstack(parts), found)
