import inspect
import weakref
from itertools import pairwise

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.utils import key_split

import sorfd
from sorfd import DataWarning, InputError, Model, SpecError
from sorfd.analysis.modelling.sums import Sums
from sorfd.dask import train
from tests.mixed import sales

SALES = sales(120).drop(columns="grade")
X = np.random.default_rng(0).standard_normal((150, 3))
Y = np.sin(X[:, 0]) + X[:, 1]


@pytest.fixture
def in_process():
    with dask.config.set(scheduler="sync"):
        yield


def cut(table, edges):
    """A Dask frame with just these partitions, which may be empty."""
    parts = [table[start:stop] for start, stop in pairwise([0, *edges, len(table)])]
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_map(pd.DataFrame, parts, meta=table[:0])


def assert_alike(model, expected, rows):
    assert model.feature_map.spec == expected.feature_map.spec
    assert model.report.rows == expected.report.rows
    assert model.report.error == pytest.approx(expected.report.error, abs=1e-3)
    if expected.classes is None:
        # The sums are rounded to float32 at other rows, and solving magnifies that.
        rounding = 2e-3 * expected.report.constant_error
        np.testing.assert_allclose(model.predict(rows), expected.predict(rows), atol=rounding)
    else:
        assert repr(model.classes) == repr(expected.classes)
        found = model.predict_proba(rows)
        np.testing.assert_allclose(found, expected.predict_proba(rows), atol=2e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No held-out row is of the class 'unique'")
@pytest.mark.parametrize("rows", [180, 30_000])
@pytest.mark.parametrize(("target", "other"), [("value", "grade"), ("grade", "value")])
def test_a_cluster_gives_the_model_of_one_process(cluster, monkeypatch, target, other, rows):
    if rows < 1000:
        monkeypatch.setattr("sorfd.dask.training._ROWS_FOR_A_TOTAL", 50)
    table = sales(rows).drop(columns=other).sort_values(target, ignore_index=True)
    table.loc[rows - 20 :, "town"] = "Only in the last partition"
    table.loc[:29, "photo"] = None
    if target == "grade":
        table.loc[rows - 8 :, "grade"] = "unique"
    edges = [0, 30, 30, 31, rows // 3, rows // 2, rows - 20, rows]
    model = train(cut(table, edges), target=target, D=32)
    expected = sorfd.train(table, target=target, D=32)
    assert_alike(model, expected, table[::7])
    assert model.report.warnings == expected.report.warnings


@pytest.mark.slow
def test_only_counts_and_the_model_come_back_and_no_partition_moves(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr("sorfd.dask.training._ROWS_FOR_A_TOTAL", 30)
    for start in range(0, 120, 10):
        SALES[start : start + 10].to_parquet(tmp_path / f"{start:03}.parquet")
    cluster.run(lambda dask_worker: dask_worker.transfer_incoming_log.clear())
    gathered = []
    gather = cluster.gather

    def recording(*arguments, **options):
        gathered.append(gather(*arguments, **options))
        return gathered[-1]

    monkeypatch.setattr(cluster, "gather", recording)
    model = train(tmp_path, target="value", D=16)

    sizes, ridge, last = (dask.core.flatten(each) for each in gathered)
    assert list(sizes) == [10] * 12
    assert [type(each) for each in (*ridge, *last)] == [float, Model]
    logs = cluster.run(lambda dask_worker: list(dask_worker.transfer_incoming_log))
    moved = {key_split(key) for log in logs.values() for each in log for key in each["keys"]}
    assert moved
    of_first_pass = {"count_rows", "survey_of", "merged", "result", "planned", "getattr"}
    assert moved - of_first_pass <= {"total_of", "added"}
    assert_alike(model, sorfd.train(SALES, target="value", D=16), SALES)


@pytest.mark.slow
@pytest.mark.parametrize("is_persisted", [False, True])
def test_arrays_need_not_have_the_same_chunks(cluster, is_persisted):
    labels = (Y > 0).astype(np.int8)
    lazy = da.from_array(X, (40, 2)), da.from_array(labels, 64)
    model = train(*(dask.persist(*lazy) if is_persisted else lazy), D=16)
    assert_alike(model, sorfd.train(X, labels, D=16), X)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("column", "value", "reason"),
    [("value", np.nan, "the target is missing"), ("price", np.inf, "'price' has an infinite")],
)
def test_an_error_names_the_row_of_the_whole_and_its_index(cluster, column, value, reason):
    table = SALES.set_axis(SALES.index + 1000)
    table.loc[1095, column] = value
    with pytest.raises(InputError, match=rf"^row 95: .*{reason}.* has index '1095'\.") as caught:
        train(cut(table, [40, 40, 80]), target="value")
    assert caught.value.row == 95


@pytest.mark.slow
def test_the_report_s_warnings_are_issued_at_the_client(cluster):
    table = SALES.assign(leak=SALES["value"] * 2)
    with pytest.warns(DataWarning, match="'leak'") as caught:
        model = train(dd.from_pandas(table, 3), target="value", D=16)
    assert tuple(str(each.message) for each in caught) == model.report.warnings
    assert caught[0].filename == __file__


def test_chunks_of_unknown_size_are_counted(in_process):
    rows = da.from_array(X, (40, 3))
    is_kept = rows[:, 2] > -1
    model = train(rows[is_kept], da.from_array(Y, 40)[is_kept], D=16)
    assert_alike(model, sorfd.train(X[X[:, 2] > -1], Y[X[:, 2] > -1], D=16), X)


def test_columns_kinds_and_the_type_of_labels_count_as_in_one_process(in_process):
    table = SALES.assign(dear=(SALES["value"] > 52).astype(object)).rename_axis("serial")
    options = {"columns": ["rooms", "serial", "photo", "price"], "seed": 3, "kernel": "gaussian"}
    options |= {"target": "dear", "D": 16, "kinds": {"rooms": "category", "serial": "number"}}
    model = train(dd.from_pandas(table, 4), **options)
    assert model.classes.tolist() == [False, True]
    assert_alike(model, sorfd.train(table, **options), table)


def test_a_partition_may_have_its_columns_in_another_order(in_process):
    table = pd.DataFrame(X).add_prefix("x").assign(y=Y)
    parts = map(dask.delayed, [table[:70], table.iloc[70:, ::-1]])
    model = train(dd.from_delayed(list(parts), table[:0], verify_meta=False), "y", D=16)
    assert_alike(model, sorfd.train(table, "y", D=16), table)


@pytest.mark.parametrize(("rows_for_a_total", "made"), [(1, 150), (8192, 1)])
def test_many_partitions_keep_few_totals(in_process, monkeypatch, rows_for_a_total, made):
    monkeypatch.setattr("sorfd.dask.training._ROWS_FOR_A_TOTAL", rows_for_a_total)
    totals = []
    alive = []
    total = Sums.total

    def watched(sums):
        totals.append(weakref.ref(total(sums)))
        alive.append(sum(each() is not None for each in totals))
        return totals[-1]()

    monkeypatch.setattr(Sums, "total", watched)
    assert train(da.from_array(X, (1, 3)), da.from_array(Y, 1), D=16).report.rows == 150
    assert len(totals) == made
    assert max(alive) <= 8


def test_rows_that_change_between_the_passes_are_refused(in_process):
    sizes = iter([150, 150, 140])
    table = pd.DataFrame(X).add_prefix("x").assign(y=Y)
    shrinking = dask.delayed(lambda: table[: next(sizes)])()
    with pytest.raises(InputError, match="150 rows, and the second 140"):
        train(dd.from_delayed([shrinking], table[:0]), "y", D=16)


FRAME = cut(SALES, [60])
ROWS = da.from_array(X, 50)


@pytest.mark.parametrize(
    ("arguments", "options", "error", "message"),
    [
        ((FRAME,), {}, SpecError, "give either target"),
        ((FRAME, "valeu"), {}, SpecError, "Did you mean 'value'"),
        ((FRAME, "value"), {"columns": ["prize"]}, InputError, "no column 'prize'"),
        ((FRAME, "value"), {"kinds": {"prize": "number"}}, SpecError, "no input 'prize'"),
        ((FRAME, "value"), {"sed": 1}, SpecError, "sed"),
        ((FRAME, FRAME["value"]), {}, SpecError, "must be one of its columns"),
        ((FRAME[FRAME["rooms"] > 9], "value"), {}, InputError, "no rows"),
        ((FRAME.assign(value=1), "value"), {}, InputError, "is constant"),
        ((SALES, "value"), {}, InputError, "a Dask data frame"),
        ((ROWS, Y), {}, InputError, "y: give a Dask array"),
        ((ROWS, ROWS), {}, InputError, "one value for each row"),
        ((ROWS, ROWS[1:, 0]), {}, InputError, "150 rows, and y has 149"),
    ],
)
def test_bad_input_is_refused(in_process, arguments, options, error, message):
    with pytest.raises(error, match=message):
        train(*arguments, **options)


def test_the_options_have_the_defaults_of_the_library():
    ours, theirs = (dict(inspect.signature(each).parameters) for each in (train, sorfd.train))
    del ours["data"], theirs["X"], theirs["progress"]
    assert ours == theirs
