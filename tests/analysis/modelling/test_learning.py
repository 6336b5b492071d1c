"""What `train` learns, on rows whose truth is known."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.datasets import load_digits

import sorfd
from tests.mixed import json_rows, sales

NEW = sales(3000, seed=1)


@pytest.fixture(scope="module")
def model():
    return sorfd.train(sales(1200).drop(columns="grade"), target="value", D=512)


def rmse(model, rows=NEW):
    return np.sqrt(np.mean((model.predict(rows) - rows["value"]) ** 2))


def test_a_curve_and_an_interaction_are_learnt_nearly_down_to_the_noise(model):
    assert rmse(model) < 1.15


def test_the_report_foretells_the_error_and_names_the_columns_that_matter(model):
    report = model.report
    assert report.error == pytest.approx(rmse(model), rel=0.12)
    assert report.constant_error == pytest.approx(NEW["value"].std(), rel=0.12)
    assert 2 * report.error < report.linear_error < report.constant_error
    assert {column.name for column in report.columns[:3]} == {"price", "town", "rooms"}
    assert sum(column.importance for column in report.columns[3:]) < 0.06
    document = json.loads(json.dumps(report.to_document()))
    assert (document["task"], document["rows"]) == ("regression", 1200)
    assert "Regression of 'value', learnt from 1,200 rows." in str(report)
    assert "'sold'   time" in str(report)


def test_intervals_hold_their_share_and_widen_with_the_noise():
    x = np.random.default_rng(0).uniform(1, 10, (9000, 1))
    y = x[:, 0] ** 2 + x[:, 0] * np.random.default_rng(1).standard_normal(9000)
    model = sorfd.train(x[:4000], y[:4000], D=64)
    for level in (0.5, 0.9):
        low, high = model.predict_interval(x[4000:], level)
        holds = (low <= y[4000:]) & (y[4000:] <= high)
        for rows in (x[4000:, 0] < 5, x[4000:, 0] >= 5):
            assert holds[rows].mean() == pytest.approx(level, abs=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("offset", [0, -4])
def test_probabilities_are_near_the_true_ones_also_for_a_rare_class(offset):
    random = np.random.default_rng(0)
    x = random.standard_normal((6000, 2))
    truth = 1 / (1 + np.exp(-offset - 1.5 * x[:, 0] * x[:, 1]))
    model = sorfd.train(x[:4000], (random.random(6000) < truth)[:4000], D=128)
    found = model.predict_proba(x[4000:])[:, 1]
    assert found.mean() == pytest.approx(truth.mean(), rel=0.15)
    assert abs(found - truth[4000:]).mean() < 0.5 * abs(truth - truth.mean()).mean()


@pytest.mark.slow
def test_rows_that_are_sorted_by_their_target_train_as_well(model):
    rows = sales(1200).drop(columns="grade").sort_values("value")
    assert rmse(sorfd.train(rows, target="value", D=512)) < 1.03 * rmse(model)


@pytest.mark.slow
def test_pixels_keep_one_unit():
    X, y = load_digits(return_X_y=True)
    model = sorfd.train(X[:800], y[:800], D=512)
    assert [column.kind for column in model.feature_map.spec.inputs] == ["vector"]
    assert np.mean(model.predict(X[800:]) == y[800:]) > 0.93


def test_every_container_gives_the_same_model():
    rows = sales(80).drop(columns="grade")
    arrow = pa.Table.from_pandas(rows)
    forms = [rows, pl.from_arrow(arrow), arrow, json_rows(rows), arrow.to_pydict()]
    models = [sorfd.train(form, target="value", D=16) for form in forms]
    models.append(sorfd.train(rows.drop(columns="value"), rows["value"], D=16))
    models.append(sorfd.train(rows.assign(note="x"), "value", D=16, columns=list(rows)[:-1]))
    assert len({model.fingerprint for model in models}) == 1
    assert sorfd.train(rows, target="value", D=16, seed=1).fingerprint != models[0].fingerprint


@pytest.mark.parametrize(("factor", "offset"), [(1e-12, 0), (1e15, 0), (1, 1.7e9)])
def test_the_unit_of_the_target_does_not_matter(factor, offset):
    rows = sales(80)
    X = rows[["price", "rooms"]]
    plain = sorfd.train(X, rows["value"], D=32).predict(X)
    other = sorfd.train(X, rows["value"] * factor + offset, D=32).predict(X)
    np.testing.assert_allclose((other - offset) / factor, plain, atol=0.01)


def test_a_target_without_noise_is_fitted_closely():
    x = np.random.default_rng(0).uniform(-2, 2, (900, 2))
    y = np.sin(2 * x[:, 0]) + x[:, 1] ** 2
    model = sorfd.train(x[:600], y[:600], D=512)
    error = np.sqrt(np.mean((model.predict(x[600:]) - y[600:]) ** 2))
    assert error < 0.02
    assert model.report.error < 0.03


def test_progress_rises_to_a_hundred():
    seen = []
    sorfd.train(
        sales(200)[["price", "value"]], target="value", D=32, progress=lambda *p: seen.append(p)
    )
    assert seen == sorted(seen)
    assert seen[-1] == (100, 100)


@pytest.mark.parametrize(
    ("target", "leak"),
    [
        ("value", lambda rows: (rows["value"] * 1.19).round(2)),
        ("value", lambda rows: -np.exp(rows["value"] / 5)),
        ("grade", lambda rows: rows["grade"].map({"low": "z", "mid": "a", "top": "m"})),
        ("grade", lambda rows: rows["value"]),
    ],
)
def test_a_column_that_gives_the_target_away_is_named(target, leak):
    rows = sales(100)
    table = rows[["price", "town", target]].assign(leak=leak(rows))
    with pytest.warns(sorfd.DataWarning, match="'leak' alone gives the target away"):
        model = sorfd.train(table, target=target, D=16)
    assert "Warning: Column 'leak'" in str(model.report)


def test_a_model_of_noise_says_that_it_has_learnt_nothing():
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.standard_normal((400, 3)), columns=["a", "b", "c"])
    for y in (random.standard_normal(400), random.random(400) < 0.3):
        with pytest.warns(sorfd.DataWarning, match="not clearly better than a constant"):
            sorfd.train(table, y, D=32)
