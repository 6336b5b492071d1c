import time
import warnings

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import sorfd
from sorfd import DataWarning, InputError, SpecError
from sorfd.dask import predict
from tests.mixed import sales

TABLE = sales(150)
INPUTS = ["price", "rooms", "town", "sold", "photo"]
X = np.random.default_rng(0).standard_normal((150, 3))
Y = np.sin(X[:, 0]) + X[:, 1]


@pytest.fixture(scope="module")
def values():
    return sorfd.train(TABLE, target="value", columns=INPUTS, D=16)


@pytest.fixture(scope="module")
def grades():
    return sorfd.train(TABLE, target="grade", columns=INPUTS, D=16)


@pytest.mark.slow
def test_a_frame_gets_its_kept_columns_and_the_model_s_bits(cluster, values):
    table = TABLE.set_axis(np.arange(150) // 2).iloc[:, ::-1]
    lazy = predict(dd.from_pandas(table, 4), values, keep=["lift", "rooms"], interval=0.8)
    low, high = values.predict_interval(TABLE, 0.8)
    expected = table[["lift", "rooms"]].assign(prediction=values.predict(TABLE), low=low, high=high)
    pd.testing.assert_frame_equal(lazy.compute(), expected, check_exact=True)
    assert lazy.dtypes.equals(expected.dtypes)


@pytest.mark.slow
def test_labels_go_from_parquet_to_parquet_past_an_empty_file(cluster, grades, tmp_path):
    (tmp_path / "in").mkdir()
    for number, part in enumerate([TABLE[:70], TABLE[:0], TABLE[70:]]):
        part.to_parquet(tmp_path / "in" / f"{number}.parquet")
    predict(tmp_path / "in", grades, keep="rooms", probabilities=True).to_parquet(tmp_path / "out")
    found = pd.read_parquet(tmp_path / "out")
    probabilities = ["probability_low", "probability_mid", "probability_top"]
    assert list(found) == ["rooms", "prediction", *probabilities]
    assert found["prediction"].tolist() == grades.predict(TABLE).tolist()
    np.testing.assert_array_equal(found[probabilities], grades.predict_proba(TABLE))


@pytest.mark.slow
def test_an_array_gets_an_array(cluster):
    rows = da.from_array(X, ((70, 0, 80), (2, 1)))
    numbers = sorfd.train(X, Y, D=16)
    signs = sorfd.train(X, Y > 0, D=16)
    for lazy, expected in [
        (predict(rows, numbers), numbers.predict(X)),
        (predict(rows, numbers, interval=0.9), np.column_stack(numbers.predict_interval(X))),
        (predict(rows, signs), signs.predict(X)),
        (predict(rows, signs, probabilities=True), signs.predict_proba(X)),
    ]:
        assert (lazy.shape, lazy.dtype) == (expected.shape, expected.dtype)
        np.testing.assert_array_equal(lazy.compute(), expected, strict=True)
    filtered = predict(rows[rows[:, 0] > 0], numbers).compute()
    np.testing.assert_array_equal(filtered, numbers.predict(X[X[:, 0] > 0]))

    bad = X.copy()
    bad[120, 1] = np.inf
    with pytest.raises(InputError, match=r"^row 120, column 1: "):
        predict(da.from_array(bad, 50), numbers).compute()


@pytest.mark.slow
def test_a_bad_row_is_found_only_on_computing_and_is_named_by_its_index(cluster, values):
    table = TABLE.copy()
    table.loc[120, "price"] = np.inf
    lazy = predict(dd.from_pandas(table, 3), values)
    with pytest.raises(InputError, match=r"^row 20.*infinite.*has index 120"):
        lazy.compute()


def test_a_task_warns_of_an_unseen_level(values):
    lazy = predict(dd.from_pandas(TABLE.assign(town="Wien"), 1), values)
    with pytest.warns(DataWarning, match="'Wien'"):
        lazy.compute(scheduler="sync")


@pytest.mark.slow
@pytest.mark.parametrize("call", ["predict", "transform", "summarize"])
def test_a_worker_s_warning_reaches_the_client(cluster, values, call):
    town = f"Town of {call}"
    frame = dd.from_pandas(TABLE.assign(town=town), 1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        subject = values if call == "predict" else values.feature_map
        dask.compute(getattr(sorfd.dask, call)(frame, subject))
        # The warning travels apart from the result.
        deadline = time.monotonic() + 20
        while not any(town in str(each.message) for each in caught):
            assert time.monotonic() < deadline
            time.sleep(0.01)
    assert {each.category for each in caught if town in str(each.message)} == {DataWarning}


def test_what_cannot_be_answered_is_refused_at_once(values, grades):
    frame = dd.from_pandas(TABLE.assign(low=0), 2)
    with pytest.raises(SpecError, match="has no probabilities"):
        predict(frame, values, probabilities=True)
    with pytest.raises(SpecError, match="has no interval"):
        predict(frame, grades, interval=0.9)
    with pytest.raises(SpecError, match="between 0 and 1"):
        predict(frame, values, interval=90)
    with pytest.raises(SpecError, match="kept column 'low' has an answer's name"):
        predict(frame, values, keep=["low"], interval=0.9)
    with pytest.raises(SpecError, match="no column 'di'"):
        predict(frame, values, keep=["di"])
    with pytest.raises(InputError, match="no column 'town'"):
        predict(frame.drop(columns="town"), values)
    with pytest.raises(InputError, match="takes its columns by name"):
        predict(da.ones((5, 7)), values)
    with pytest.raises(SpecError, match=r"Model\.load"):
        predict(frame, "value.safetensors")
