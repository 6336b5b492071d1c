"""Rows whose differences are only rounding, or are very rare."""

import numpy as np
import pytest
from scipy import sparse

from sorfd import DataWarning, InputError, SpecError, estimate_sigma, fit

RNG = np.random.default_rng(0)
NORMAL = RNG.standard_normal((4000, 2))


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_a_column_that_is_constant_to_rounding_counts_as_constant(container):
    steps = np.diff(np.arange(4001) * 0.1)
    rows = container(np.column_stack([steps, NORMAL]))
    exactly = container(np.column_stack([np.full(4000, 0.1), NORMAL]))
    found = fit(rows, standardize=True).drift(rows[:2000], rows[2000:])
    wanted = fit(exactly, standardize=True).drift(exactly[:2000], exactly[2000:])
    assert found.p_value == pytest.approx(wanted.p_value, abs=1e-3)
    assert found.p_value > 0.05


def test_a_small_spread_on_a_large_offset_is_kept():
    times = 1.7e9 + RNG.random((4000, 1))
    assert fit(times, sigma=1, standardize=True).spec.sigma[0] == pytest.approx(times.std())


def test_a_constant_column_of_sparse_rows_has_a_deviation_of_one():
    rows = np.column_stack([np.full(4000, 0.1), NORMAL])
    options = {"kernel": "polynomial", "degree": 2, "sigma": 1, "standardize": True}
    found = fit(sparse.csr_array(rows), **options).spec.sigma
    assert found == pytest.approx([1, *NORMAL.std(axis=0)])


@pytest.mark.parametrize("rule", ["knn", "median"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_values_that_differ_only_by_rounding_are_one_value(rule, dtype):
    price = RNG.uniform(1, 500, (2000, 1)).round(2).astype(dtype)
    fee = RNG.choice([0.3, 0.99, 1.5, 2.49], (2000, 1)).astype(dtype)
    rows = (price + fee) - price
    assert np.unique(rows).size > 4
    assert estimate_sigma(rows, rule) == pytest.approx(estimate_sigma(fee, rule), rel=1e-3)


def test_rows_that_are_all_equal_to_rounding_are_refused():
    with pytest.raises(InputError, match="all equal, to rounding"):
        fit(np.diff(np.arange(4001) * 0.1)[:, None])


def test_dead_outputs_of_an_embedding_count_as_constant():
    rows = np.column_stack([NORMAL, 1e-33 * RNG.standard_normal((4000, 2))]).astype(np.float32)
    assert fit(rows, sigma=1, standardize=True).spec.sigma[2:] == (1, 1)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_rare_events_give_a_map_for_every_seed(container):
    rows = np.zeros((200_000, 1))
    rows[RNG.choice(200_000, 40, replace=False)] = 1
    for seed in range(8):
        kernel = fit(container(rows), D=16, seed=seed).exact_kernel([[0], [1]])
        assert kernel[0, 1] < 0.7


@pytest.mark.parametrize("d", [1, 3, 8])
def test_linear_nystroem_loses_no_dimension_of_centred_rows(d):
    rows = RNG.standard_normal((500, d))
    feature_map = fit(rows, "nystroem", 8, kernel="linear", standardize=True, dtype="float64")
    standard = (rows - rows.mean(axis=0)) / rows.std(axis=0)
    exact = standard @ standard.T
    assert np.linalg.norm(feature_map.kernel(rows) - exact) < 1e-5 * np.linalg.norm(exact)


def test_gamma_stands_for_sigma():
    assert fit(NORMAL, gamma=0.125).spec == fit(NORMAL, sigma=2).spec
    with pytest.raises(SpecError, match="gamma"):
        fit(NORMAL, sigma=2, gamma=0.125)


def test_sigma_can_be_estimated_in_standard_deviations():
    rows = 1000 * NORMAL
    sigma = estimate_sigma(rows, standardize=True)
    assert fit(rows, sigma=sigma, standardize=True).spec == fit(rows, standardize=True).spec
    with pytest.warns(DataWarning, match=r"estimate_sigma\(X, standardize=True\)"):
        fit(rows, sigma=estimate_sigma(rows), standardize=True)
