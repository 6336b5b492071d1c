"""`sorfd predict` writes the bits of the library's answers, in any format that can hold them."""

import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner

import sorfd
from sorfd.cli import answers, main
from tests.cli.running import run
from tests.mixed import sales

pytestmark = pytest.mark.filterwarnings("ignore::sorfd.DataWarning")

FRAME = sales(80)
ROWS = FRAME.assign(id=[f"{at:03}" for at in range(80)]).iloc[:, ::-1]
STEPS = pd.DataFrame({"x": np.arange(20.0)})


@pytest.fixture(scope="module")
def models():
    return {
        "value": sorfd.train(FRAME.drop(columns="grade"), target="value", D=16),
        "grade": sorfd.train(FRAME.drop(columns="value"), target="grade", D=16),
    }


@pytest.fixture(autouse=True)
def saved(folder, models):
    for name, model in models.items():
        model.save(name)
    ROWS.to_csv("in.csv", index=False)


def predict(model, output, *options, source="in.csv", status=0):
    return run("predict", source, "--model", model, "-o", output, *options, status=status)


def read(name):
    if name.endswith(".parquet"):
        return pd.read_parquet(name)
    delimiter = "\t" if ".tsv" in name else ","
    return pd.read_csv(name, sep=delimiter, dtype={"id": str})


def with_labels(first, second):
    """Save a model that gives the first label to the first ten of `STEPS`, and those rows."""
    model = sorfd.train(STEPS, [first] * 10 + [second] * 10, D=16, task="classification")
    model.save("model")
    STEPS.to_csv("in.csv", index=False)
    return model


@pytest.mark.parametrize("output", ["out.csv", "out.tsv", "out.csv.gz", "out.parquet"])
def test_kept_columns_come_before_the_library_s_answers(output, models, monkeypatch):
    monkeypatch.setattr(answers, "_SCORES_AT_ONCE", 33)
    predict("value", output, "--keep", "id", "--interval", 0.8)
    low, high = models["value"].predict_interval(FRAME, 0.8)
    numbers = {"id": ROWS["id"], "prediction": models["value"].predict(FRAME)}
    assert read(output).equals(pd.DataFrame(numbers | {"low": low, "high": high}))

    predict("grade", output, "--probabilities")
    found = read(output)
    assert list(found) == ["prediction", "probability_low", "probability_mid", "probability_top"]
    assert found["prediction"].tolist() == models["grade"].predict(FRAME).tolist()
    assert np.array_equal(found.iloc[:, 1:], models["grade"].predict_proba(FRAME))


def test_npy_holds_a_vector_of_predictions_or_a_matrix_of_several_answers(models):
    predicted = models["value"].predict(FRAME)
    predict("value", "out.npy")
    assert np.array_equal(np.load("out.npy"), predicted)
    predict("value", "out.npy", "--interval", 0.5)
    assert np.array_equal(
        np.load("out.npy").T, [predicted, *models["value"].predict_interval(FRAME, 0.5)]
    )
    model = with_labels(3, 7)
    predict("model", "out.npy", "--probabilities")
    assert np.array_equal(
        np.load("out.npy").T, [model.predict(STEPS), *model.predict_proba(STEPS).T]
    )


@pytest.mark.parametrize(
    "labels", [(3, 7), (False, True), (0.5, 2.0), ("007", "7a"), (1, 2**63 + 1)], ids=str
)
def test_labels_keep_their_type(labels):
    predicted = with_labels(*labels).predict(STEPS)
    predict("model", "out.parquet")
    assert repr(pq.read_table("out.parquet")["prediction"].to_pylist()) == repr(predicted.tolist())
    predict("model", "out.csv")
    assert Path("out.csv").read_text().split()[1:] == list(map(str, predicted.tolist()))
    if predicted.dtype == object:
        assert "Write .csv or .parquet" in predict("model", "out.npy", status=1)
    else:
        predict("model", "out.npy")
        assert repr(np.load("out.npy")) == repr(predicted)


def test_labels_that_a_format_would_change_are_refused():
    with_labels(1, "one")
    assert "labels mix types" in predict("model", "out.parquet", status=1)
    with_labels(1, 2**53 + 1)
    assert "would lose digits" in predict("model", "out.npy", "--probabilities", status=1)


def test_labels_and_names_stay_text_in_csv():
    with_labels("=1+1", 'a,"b"\rc')
    STEPS.assign(**{"@id": "+x"}).to_csv("in.csv", index=False)
    assert "leading '" in predict("model", "out.csv", "--probabilities", "--keep", "@id")
    with Path("out.csv").open(newline="") as file:
        header, first, *_, last = csv.reader(file)
    assert header == ["'@id", "prediction", "probability_=1+1", 'probability_a,"b"\rc']
    assert first[:2] == ["'+x", "'=1+1"]
    assert last[1] == 'a,"b"\rc'


@pytest.mark.parametrize("name", ["prediction", "probability_mid"])
def test_a_kept_column_may_not_have_an_answer_s_name(name):
    ROWS.rename(columns={"id": name}).to_csv("in.csv")
    printed = predict("grade", "out.csv", "--probabilities", "--keep", name, status=1)
    assert f"'{name}' has the name of an answer" in printed
    assert not Path("out.csv").exists()


def test_rows_go_from_standard_input_to_standard_output(models):
    command = ["predict", "-", "--model", "grade", "-o", "-", "--keep", "grade"]
    lines = ROWS.to_json(orient="records", lines=True, date_format="iso")
    result = CliRunner().invoke(main, command, lines)
    pairs = zip(FRAME["grade"], models["grade"].predict(FRAME), strict=True)
    assert result.stdout.split() == ["grade,prediction", *map(",".join, pairs)]
    assert f"Wrote 80 rows with the model {models['grade'].fingerprint}." in result.stderr


def test_a_file_without_names_leaves_its_target_out_by_position():
    table = np.random.default_rng(0).standard_normal((30, 3))
    model = sorfd.train(table[:, 1:], table[:, 0], D=16)
    model.save("model")
    np.save("in.npy", table)
    assert "3 values where 2" in predict("model", "out.csv", source="in.npy", status=1)
    predict("model", "out.csv", "--keep", 1, source="in.npy")
    assert np.array_equal(read("out.csv")["prediction"], model.predict(table[:, 1:]))


@pytest.mark.parametrize("output", ["out.csv", "out.parquet"])
def test_a_header_alone_gives_the_columns_and_no_rows(output):
    ROWS[:0].to_csv("in.csv", index=False)
    predict("grade", output, "--probabilities", "--keep", "id")
    assert read(output).shape == (0, 5)


def test_surprises_are_added_up_over_batches():
    ROWS.assign(town="Oslo").to_parquet("in.parquet", row_group_size=9)
    printed = predict("value", "out.csv", "--quiet", source="in.parquet")
    assert len(printed.splitlines()) == 1
    assert "'town', 80 rows have a level that training lacked, such as 'Oslo'" in printed


def test_a_fault_is_refused_with_its_line_and_leaves_no_output():
    ROWS.assign(rooms=["2"] * 50 + ["many"] * 30).to_csv("in.csv", index=False)
    assert "in.csv: line 52, column 8 ('rooms')" in predict("value", "out.csv", status=1)
    assert not Path("out.csv").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("value out.csv --probabilities", "has no probabilities"),
        ("grade out.csv --interval 0.9", "has no interval"),
        ("value out.csv --interval 90", "give a share between 0 and 1"),
        ("value out.csv --interval 0.9999", "vouch for at most"),
        ("value out.npy --keep id", "no room for --keep"),
        ("grade out.npy", "no labels such as 'low'"),
        ("value out.xlsx", "format is not known"),
        ("value value", "named twice"),
        ("short out.csv", "short: this is not a model's file, or it is cut short"),
    ],
)
def test_what_cannot_be_answered_is_refused_before_the_file_is_read(arguments, message):
    Path("in.csv").write_text("\0")
    Path("short").write_bytes(Path("value").read_bytes()[:-9])
    assert message in predict(*arguments.split(), status=1)
