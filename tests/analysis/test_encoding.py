"""What `encode` learns of a table, and what it refuses."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import sorfd
import sorfd.dask
from sorfd import DataWarning, InputError, SpecError
from sorfd.analysis.encoding import TableSurvey
from sorfd.inputs.rows import inputs_of
from sorfd.inputs.tables.table import Expected
from sorfd.sklearn import RandomFeatures
from tests.features.sets.comparing import assert_alike
from tests.mixed import json_rows, mixed_table

TABLE = mixed_table()
FITTED = sorfd.fit(TABLE, D=16, encode=True)
GUESS = Expected(kinds={})
NOISE = np.random.default_rng(0).standard_normal(200)


def learn_encoding(batches):
    survey = TableSurvey(GUESS, seed=0)
    for batch in batches:
        survey.add(batch)
    return survey.encoding("float32")


def learnt(**columns):
    return learn_encoding([inputs_of(columns, GUESS)])


def test_each_column_gets_its_kind_its_levels_and_its_share_of_holes():
    encoding = learn_encoding([inputs_of(TABLE, GUESS)])
    price, _, lift, town, sold, photo = encoding.inputs
    assert [each.kind for each in encoding.inputs] == ["number"] * 3 + [
        "category",
        "time",
        "vector",
    ]
    assert (town.levels, town.rare) == (("=1+1", "Bonn", "Köln", "NA", 'a, "b"'), ("Ulm",))
    assert (price.size, lift.size, town.size, sold.size, photo.size) == (3, 1, 7, 8, 3)
    assert price.center == TABLE["price"].quantile(0.5, "lower")
    np.testing.assert_allclose(encoding.missing_shares, TABLE.isna().mean())
    assert "'town'   category     4.3%  6 levels (1 rare): '=1+1'" in encoding.lines()[4]


def test_the_way_that_rows_are_cut_into_batches_changes_nothing():
    table = mixed_table(20_000).sort_values("price")
    whole = learn_encoding([inputs_of(table, GUESS)])
    parts = [table[:9000], json_rows(table[9000:9100]), table[9100:17_000], table[17_000:]]
    batches = (inputs_of(part, GUESS) for part in parts)
    assert learn_encoding(batches).inputs == whole.inputs


@pytest.mark.parametrize(
    ("step", "count", "cycles"),
    [
        ("1min", 600, ()),
        ("1h", 72, ("day",)),
        ("1D", 60, ("week",)),
        ("7D", 60, ("year",)),
        ("13h", 700, ("day", "week", "year")),
    ],
)
def test_a_time_has_the_cycles_that_its_rows_span(step, count, cycles):
    moments = pd.Series(pd.date_range("2020-01-01", periods=count, freq=step))
    assert learnt(x=moments).inputs[0].cycles == cycles


def test_a_word_that_marks_holes_among_numbers_marks_them_among_levels_too():
    in_r = learnt(x=["1.5", "NA", "2"], y=["a", "NA", "b"])
    assert in_r.inputs == learnt(x=[1.5, None, 2], y=["a", None, "b"]).inputs


def test_a_few_numbers_beside_text_are_levels():
    assert learnt(x=["1", 2, "4+"] * 30).inputs[0].levels == ("1", "2", "4+")


def test_a_value_too_rare_for_the_sample_still_sets_the_scale():
    values = np.zeros(200_000)
    values[7] = 1000
    assert learnt(x=values).inputs[0].scale == 1000


@pytest.mark.parametrize(
    ("name", "values", "words"),
    [
        ("code", [f"u{at}" for at in range(200)], "an id or free text. Leave it out"),
        ("customer_id", np.arange(200) * 7, "looks like an id. Leave it out"),
        ("OrderId", np.arange(200), "looks like an id"),
        ("x", ["word " * 300] * 200, "over 1,000 characters"),
        ("x", [*NOISE[1:], "12 kg"], "holds numbers, but also '12 kg'"),
        ("x", [*NOISE[1:], np.inf], "infinite"),
        ("x", ["2020-01-01"] * 199 + ["soon"], "holds times, but also 'soon'"),
        ("x", ["01/02/2020", "03/04/2020"] * 100, "day and month could be swapped"),
        ("x", ["13/02/2020", "02/13/2020"] * 100, "others written otherwise"),
        ("x", ["2020-01-01T10:00", "2020-01-01T10:00Z"] * 100, "a zone and times without"),
        ("x", [[1, 2], [1, 2, 3]] * 100, "vectors of 2 and of 3 values"),
        ("x", [["a"], ["b"]] * 100, "more than numbers"),
        ("x", pd.to_timedelta(NOISE, "s"), "holds timedelta"),
        ("x", ["a", "\ud800"] * 100, "must be a valid string"),
    ],
)
def test_a_column_that_cannot_be_encoded_is_refused_by_name(name, values, words):
    with pytest.raises(InputError, match=f"column '{name}' .*{words}"):
        learnt(**{name: values, "y": NOISE})


def test_too_many_levels_are_refused_even_if_the_kind_is_stated():
    with pytest.raises(InputError, match="over 100,000 levels"):
        sorfd.fit({"x": np.arange(100_001)}, encode=True, kinds={"x": "category"})


def test_a_stated_kind_overrides_the_guess():
    table = {"zip": [501, 10001] * 100, "id": np.arange(200), "day": [20200101, 20200315] * 100}
    kinds = {"zip": "category", "id": "number", "day": "time"}
    feature_map = sorfd.fit(table, encode=True, kinds=kinds)
    assert {each.name: each.kind for each in feature_map.spec.inputs} == kinds
    respelt = feature_map.transform({"zip": "00501", "id": 0, "day": "2020-01-01"})
    np.testing.assert_array_equal(respelt, feature_map.transform(table)[:1])


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (np.arange(200), "count the rows"),
        ([None] * 200, "is missing"),
        (["1/13/20", "2/3/21"] * 100, "read as MM/DD/YY, with years from 1969"),
    ],
)
def test_a_doubtful_column_draws_a_warning(values, words):
    with pytest.warns(DataWarning, match=words):
        sorfd.fit({"x": values, "y": NOISE}, encode=True)


@pytest.mark.parametrize("written", ["${:.2f}", "{:.1f} %", "{:,.0f},000"])
def test_amounts_that_are_written_as_text_draw_a_warning(written):
    (warning,) = learnt(x=[written.format(n % 40) for n in range(200)]).warnings
    assert "If they are amounts, write them as plain numbers" in warning


def test_wrong_options_name_their_cure():
    with pytest.raises(SpecError, match=r"no input 'twon'\. Did you mean 'town'"):
        sorfd.fit(TABLE, encode=True, kinds={"twon": "category"})
    with pytest.raises(SpecError, match="give one of vector, number, time, category"):
        sorfd.fit(TABLE, encode=True, kinds={"town": "text"})
    with pytest.raises(SpecError, match="Add encode"):
        sorfd.fit(TABLE, kinds={"town": "category"})
    with pytest.raises(InputError, match="Leave out encode"):
        sorfd.fit(sparse.eye_array(9), encode=True)
    for column in ("town", "sold", "price"):
        with pytest.raises(InputError, match="with encode"):
            sorfd.fit(TABLE[[column]])


def test_kernels_summaries_and_drift_take_tables():
    np.testing.assert_allclose(FITTED.kernel(TABLE[:9]), FITTED.exact_kernel(TABLE[:9]), atol=0.5)
    summary = FITTED.summarize(TABLE)
    np.testing.assert_allclose(summary.mean, FITTED.transform(TABLE).mean(axis=0), atol=1e-6)
    later = mixed_table(seed=1)
    assert FITTED.drift(later, summary).p_value > 0.01
    assert FITTED.drift(later.assign(town="Bonn"), summary).p_value < 1e-4


@pytest.mark.parametrize("method", ["nystroem", "cnm"])
def test_a_fitted_map_encodes_and_keeps_its_inputs(method, tmp_path):
    feature_map = sorfd.fit(TABLE, method=method, D=64, encode=True)
    error = feature_map.kernel(TABLE) - feature_map.exact_kernel(TABLE)
    assert np.sqrt(np.square(error).mean()) < 0.05
    feature_map.save(tmp_path / "map")
    loaded = sorfd.FeatureMap.load(tmp_path / "map")
    np.testing.assert_array_equal(loaded.transform(TABLE), feature_map.transform(TABLE))
    with pytest.raises(SpecError, match="learnt with others"):
        feature_map.spec.replace(inputs=None)


def test_evaluate_recommends_a_map_that_encodes():
    found = sorfd.evaluate(TABLE, encode=True, methods="sorf2", D=256, target_rmse=0.1)
    assert found.recommended.inputs == FITTED.spec.inputs
    assert found.sigma == FITTED.spec.sigma


def test_scikit_learn_encodes_and_keeps_a_served_map_s_inputs():
    transformer = RandomFeatures(16, method="sorf2", encode=True)
    pipeline = make_pipeline(transformer, Ridge()).fit(TABLE, TABLE["rooms"])
    assert (transformer.spec_, transformer.n_features_in_) == (FITTED.spec, 6)
    assert pipeline.score(TABLE.iloc[:, ::-1], TABLE["rooms"]) > 0.5
    refitted = clone(RandomFeatures.from_spec(FITTED)).fit(mixed_table(seed=1))
    np.testing.assert_array_equal(refitted.transform(TABLE), FITTED.transform(TABLE))


def test_dask_gives_the_same_bits(tmp_path):
    TABLE.to_parquet(tmp_path / "table.parquet")
    for data in (dd.from_pandas(TABLE, 3), tmp_path / "table.parquet"):
        features = sorfd.dask.transform(data, FITTED).compute(scheduler="sync").to_numpy()
        np.testing.assert_array_equal(features, FITTED.transform(TABLE))
    assert_alike(sorfd.dask.summarize(dd.from_pandas(TABLE, 3), FITTED), FITTED.summarize(TABLE))
