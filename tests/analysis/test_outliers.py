"""A few rows must not decide a map's scale unannounced."""

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import pdist

from sorfd import DataWarning, estimate_sigma, evaluate, fit

RNG = np.random.default_rng(0)
USUAL = RNG.normal(50, 10, (800, 1))
SHIFTED = RNG.normal(80, 10, (800, 1))
SPOILT = np.vstack([USUAL[:-1], [[2147483647]]])


@pytest.mark.parametrize("rule", ["knn", "scale"])
@pytest.mark.parametrize("container", [np.asarray, np.float32, sparse.csr_array])
def test_an_outlier_that_would_make_all_rows_alike_is_left_out_of_sigma(rule, container):
    with pytest.warns(DataWarning, match="outliers would make sigma"):
        sigma = estimate_sigma(container(SPOILT), rule)
    assert sigma == pytest.approx(np.median(pdist(USUAL)), rel=0.02)


@pytest.mark.parametrize("standardize", [False, True])
def test_an_outlier_does_not_hide_drift(standardize):
    with pytest.warns(DataWarning, match="outliers"):
        feature_map = fit(SPOILT, standardize=standardize)
    found = feature_map.drift(SHIFTED, SPOILT)
    assert found.mmd > 0.4
    assert found.p_value < 1e-9


def test_a_column_is_standardized_without_its_outliers():
    rows = np.column_stack([SPOILT, SHIFTED])
    with pytest.warns(DataWarning, match="spread of column 'age'"):
        spec = fit(rows, sigma=1, standardize=True, columns=["age", "mass"]).spec
    assert spec.center == pytest.approx([USUAL[:-1].mean(), SHIFTED.mean()])
    assert spec.sigma == pytest.approx([USUAL[:-1].std(), SHIFTED.std()])


def test_an_outlier_that_the_sample_missed_is_found_too():
    rows = RNG.normal(50, 10, (50_000, 1))
    rows[12_345] = 2147483647
    with pytest.warns(DataWarning, match="outliers"):
        feature_map = fit(rows, sigma=1, standardize=True)
    assert feature_map.spec.sigma[0] == pytest.approx(10, rel=0.1)
    assert np.isfinite(feature_map.transform(rows[12_345])).all()


def test_a_milder_outlier_draws_a_warning_and_changes_nothing():
    rows = np.vstack([USUAL[:-1], [[2000]]])
    with pytest.warns(DataWarning, match="outliers decide the spread"):
        spec = fit(rows, sigma=0.2, standardize=True).spec
    assert spec.sigma[0] == pytest.approx(0.2 * rows.std())


def test_long_tails_and_rare_events_are_no_outliers():
    rows = np.column_stack([RNG.lognormal(size=5000), RNG.random(5000) < 0.002])
    assert fit(rows, sigma=1, standardize=True).spec.sigma == pytest.approx(rows.std(axis=0))


def test_evaluate_tells_of_outliers():
    assert "outliers" in " ".join(evaluate(SPOILT, methods="sorf2", D=64).warnings)
