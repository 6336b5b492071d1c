"""The SDK sends only a sample of the rows, and the server must learn from it what `fit` would."""

import numpy as np
import pytest

import sorfd
import sorfd_client

RNG = np.random.default_rng(0)


def test_a_fitted_map_has_the_librarys_sigma_however_many_rows_there_are(client, name):
    rows = RNG.standard_normal((20_000, 3))
    remote = client.fit(name, rows, method="nystroem", D=8)
    assert remote["sigma"] == sorfd.fit(rows, "nystroem", 8).spec.sigma


@pytest.mark.parametrize("seed", range(4))
def test_rare_events_are_among_the_rows_that_are_sent(client, seed):
    rows = np.zeros((200_000, 1))
    rows[RNG.choice(len(rows), 40, replace=False)] = 1
    assert client.estimate_sigma(rows, seed=seed) == sorfd.estimate_sigma(rows, seed=seed)


def test_sigma_can_be_measured_in_standard_deviations(client):
    rows = RNG.standard_normal((1500, 3)) * [1, 100, 0.01]
    expected = sorfd.estimate_sigma(rows, standardize=True)
    assert client.estimate_sigma(rows, standardize=True) == expected


def test_outliers_that_decide_sigma_are_warned_of(client):
    rows = RNG.normal(50, 10, (800, 1))
    rows[0] = 2**31 - 1
    with pytest.warns(sorfd_client.DataWarning, match="outliers"):
        assert client.estimate_sigma(rows) < 20
