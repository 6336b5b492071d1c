"""Sets for which the usual test of drift does not hold."""

import numpy as np
import pytest
from scipy.stats import fisher_exact

import sorfd_client
from sorfd import DataWarning, FeatureMap, InputError, MapSpec, fit

RNG = np.random.default_rng(0)


def events(ones, count):
    return (np.arange(count) < ones).astype(float)[:, None]


@pytest.mark.parametrize("ones", [2, 3, 6])
def test_a_few_rare_rows_give_about_the_odds_of_fishers_test(ones):
    feature_map = FeatureMap(MapSpec(method="sorf2", d=1, D=32, sigma=1))
    exact = fisher_exact([[ones, 500 - ones], [20, 99_980]]).pvalue
    with pytest.warns(DataWarning, match="few rare rows"):
        found = feature_map.drift(events(ones, 500), events(20, 100_000))
    assert exact / 4 < found.p_value < exact * 4


def test_nystroem_refuses_to_compare_sets_that_it_cannot_see():
    feature_map = fit(RNG.standard_normal((500, 4)), "nystroem", 32)
    old, new = RNG.standard_normal((2, 200, 4)) + 12
    with pytest.raises(InputError, match="far from all that this nystroem map has learnt"):
        feature_map.drift(new, old)
    assert feature_map.drift(new, old - 12).p_value < 1e-9


@pytest.mark.parametrize("size", [1e-60, 1e60])
def test_the_p_value_does_not_depend_on_the_size_of_the_features(size):
    feature_map = FeatureMap(MapSpec(kernel="linear", d=4, D=16, dtype="float64"))
    old, new = RNG.standard_normal((2, 200, 4))
    wanted = feature_map.drift(new, old).p_value
    assert feature_map.drift(new * size, old * size).p_value == pytest.approx(wanted)


def test_a_server_refuses_such_sets_too(client, name):
    remote = client.register(name, fit(RNG.standard_normal((500, 4)), "nystroem", 32))
    old, new = RNG.standard_normal((2, 200, 4)) + 12
    remote.set_baseline(old)
    with pytest.raises(sorfd_client.InputError, match="far from all that this nystroem map"):
        remote.drift(new)
