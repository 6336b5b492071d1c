"""`sorfd train` gives the library's model from any file, and names the line of a fault."""

import gzip
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from tqdm import tqdm

import sorfd
from sorfd.cli import main, training_file
from tests.cli.running import run
from tests.mixed import sales

pytestmark = pytest.mark.filterwarnings("ignore::sorfd.DataWarning")

# A workbook would take the town =1+1 for a formula.
FRAME = sales(60).round({"value": 3}).replace({"town": {"=1+1": "Jena"}})
SAVED_AS = {
    "in.csv": FRAME.to_csv,
    "in.tsv": lambda path: FRAME.to_csv(path, sep="\t", index=False),
    "german.csv": lambda path: FRAME.to_csv(path, sep=";", decimal=",", encoding="cp1252"),
    "in.xlsx": FRAME.to_excel,
    "in.csv.zip": FRAME.to_csv,
    "in.parquet": lambda path: FRAME.to_parquet(path, row_group_size=7),
    "in.arrow": FRAME.to_feather,
    "in.ndjson": lambda path: FRAME.to_json(path, orient="records", lines=True, date_format="iso"),
    "in.json": lambda path: FRAME.to_json(path, orient="records", date_format="iso", indent=1),
}
X = np.random.default_rng(0).standard_normal((40, 2)).round(3)


def train(name, *options, target="y", status=0):
    return run("train", name, "--target", target, "-o", "model", "--D", 16, *options, status=status)


def model():
    return sorfd.Model.load("model")


def fingerprint_of(frame, target="y", **options):
    return sorfd.train(frame, target=target, D=16, **options).fingerprint


def write_targets(cells, delimiter=","):
    """Save a table whose line 2 has the first cell as its target."""
    rows = [f"{at % 7}{delimiter}{cell}\n" for at, cell in enumerate(cells)]
    Path("in").write_text(f"x{delimiter}y\n" + "".join(rows))


@pytest.fixture(scope="module")
def expected():
    return {
        "value": fingerprint_of(FRAME.drop(columns="grade"), "value"),
        "grade": fingerprint_of(FRAME.drop(columns="value"), "grade"),
    }


@pytest.mark.parametrize("name", SAVED_AS)
@pytest.mark.parametrize(("target", "other"), [("value", "grade"), ("grade", "value")])
def test_a_saved_table_gives_the_model_of_its_frame(name, target, other, expected):
    SAVED_AS[name](name)
    train(name, "--keep", other, target=target)
    assert model().fingerprint == expected[target]


@pytest.mark.slow
def test_a_long_file_gives_the_model_of_its_frame_however_it_is_cut_into_batches():
    frame = sales(9000).drop(columns="grade")
    fingerprint = fingerprint_of(frame, "value")
    frame.to_csv("in.csv")
    Path("parts").mkdir()
    frame[:5000].to_parquet("parts/0.parquet", row_group_size=777)
    frame[5000:].to_parquet("parts/1.parquet")
    for name in ("in.csv", "parts"):
        train(name, target="value")
        assert model().fingerprint == fingerprint


def test_every_option_reaches_the_library():
    FRAME.to_csv("in.csv", index=False)
    options = {"task": "regression", "method": "orf", "kernel": "gaussian", "seed": 3}
    flags = [f"--{name}={value}" for name, value in options.items()]
    train("in.csv", *flags, "--columns", "value,1,lift", "--kind", "lift=category", target=2)
    assert model().fingerprint == fingerprint_of(
        FRAME, "rooms", columns=["value", "price", "lift"], kinds={"lift": "category"}, **options
    )


def test_with_the_model_on_standard_output_the_report_goes_to_standard_error(expected):
    command = ["train", "-", "--target", "value", "--keep", "grade", "--D", "16", "-o"]
    piped = CliRunner().invoke(main, [*command, "-"], gzip.compress(FRAME.to_csv().encode()))
    Path("model").write_bytes(piped.stdout_bytes)
    assert model().fingerprint == expected["value"]
    assert "Regression of 'value', learnt from 60 rows." in piped.stderr
    saved = CliRunner().invoke(main, [*command, "model", "--quiet"], FRAME.to_csv())
    assert saved.stdout.strip() == str(model().report).partition("Warning")[0].strip()
    assert "Wrote" not in saved.stderr


@pytest.mark.parametrize("name", ["in.npy", "in.csv"])
def test_columns_without_names_are_reported_by_their_places_in_the_file(name):
    table = np.column_stack([2 * X[:, 1], X])
    np.save("in.npy", table)
    np.savetxt("in.csv", table, delimiter=",")
    printed = train(name, target=1)
    assert model().fingerprint == sorfd.train(X, table[:, 0], D=16).fingerprint
    assert "Regression of 'column 1'" in printed
    assert printed.index("'column 3'") < printed.index("'column 2'")
    assert printed.count("Warning: Column 3 alone gives the target away") == 1


@pytest.mark.parametrize(
    ("cells", "delimiter", "classes"),
    [
        (["007", "010"], ",", ["007", "010"]),
        (["10", "9"], ",", [9, 10]),
        (["1.0", "2.0"], ",", [1.0, 2.0]),
        (["1,0", "2,5"], ";", [1.0, 2.5]),
        (["1", "1,2"], ";", ["1", "1,2"]),
        (["TRUE", "FALSE"], ",", [False, True]),
        (["9007199254740993", "9007199254740992"], ",", [2**53, 2**53 + 1]),
    ],
)
def test_labels_in_text_are_read_as_written(cells, delimiter, classes):
    write_targets(cells * 10, delimiter)
    train("in", "--task", "classification")
    assert repr(model().classes.tolist()) == repr(classes)


def test_the_compiled_reader_also_keeps_labels_as_written():
    Path("in").write_text("x,y\n" + f"0.5{'0' * 400},007\n1.5{'0' * 400},010\n" * 50)
    train("in")
    assert model().classes.tolist() == ["007", "010"]


def test_typed_labels_keep_their_type_and_a_partition_s_are_read_as_text():
    frame = pd.DataFrame({"x": X[:, 0], "y": ["1", "2"] * 20})
    frame.to_parquet("in.parquet")
    train("in.parquet")
    assert model().classes.tolist() == ["1", "2"]
    frame.to_parquet("parts", partition_cols=["y"])
    train("parts")
    assert model().classes.tolist() == [1, 2]


def test_a_target_may_have_decimal_commas_and_groups_of_thousands():
    write_targets([f"{at}.250,5" for at in range(1, 21)], ";")
    train("in")
    frame = {"x": np.arange(20) % 7, "y": np.arange(1, 21) * 1000 + 250.5}
    assert model().fingerprint == fingerprint_of(frame)


@pytest.mark.parametrize("name", ["in.csv", "in.parquet", "in.ndjson"])
def test_drop_missing_skips_only_the_rows_without_a_target(name):
    frame = FRAME.drop(columns="grade")
    frame.loc[[2, 40], "value"] = np.nan
    frame.to_csv("in.csv")
    frame.to_parquet("in.parquet")
    frame.to_json("in.ndjson", orient="records", lines=True, date_format="iso")
    place = {"in.csv": "line 4", "in.parquet": "row 3", "in.ndjson": "line 3"}[name]
    assert f"{name}: {place}: the target is missing" in train(name, target="value", status=1)
    printed = train(name, "--drop-missing", target="value")
    assert printed.count("Skipped 2 rows whose target is missing.") == 1
    assert model().fingerprint == fingerprint_of(frame.dropna(subset="value"), "value")


def test_drop_missing_names_the_words_that_it_skips_and_keeps_none_among_labels():
    write_targets(["None", "Mild", "NA", ""] * 6)
    assert "Skipped 12 rows whose target is missing or is 'NA'." in train("in", "--drop-missing")
    assert model().classes.tolist() == ["Mild", "None"]
    write_targets(["None", "0.5", "1.5"] * 6)
    assert "Skipped 6 rows" in train("in", "--drop-missing")
    write_targets(["NA"] * 12)
    assert "missing in all 12 rows" in train("in", "--drop-missing", status=1)


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("NA", "line 42: in some rows, written 'NA', the target is missing"),
        ("ask", "line 42: the target 'y' holds 'ask', which is no number"),
        ("inf", "line 42, column 2 ('y'): the value is infinite"),
        ('"1,5"', "line 42, column 2 ('y'): '1,5' has another decimal mark"),
    ],
)
def test_a_fault_in_the_target_is_refused_with_its_line(cell, message):
    write_targets([*X[:, 0], cell, 0.5])
    assert message in train("in", status=1)
    assert not Path("model").exists()


def test_a_fault_far_into_a_folder_names_its_file_and_row():
    Path("parts").mkdir()
    frame = pd.DataFrame({"x": np.arange(5000.0), "y": np.arange(5000) % 2})
    frame.to_parquet("parts/0.parquet")
    frame.replace(4500.0, np.inf).to_parquet("parts/1.parquet", row_group_size=1000)
    assert "1.parquet, row 4501: column 'x' has an infinite value" in train("parts", status=1)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("x,why\n1,2\n", [], "there is no column 'y'"),
        ("y\n1\n2\n", [], "the target is the only column"),
        ("x,y\n", [], "found only 0 rows"),
        ("x,y\n1,2\n", ["--columns", "1-2"], "column 2 ('y') is the target. Leave it out"),
        ("x,y\n1,2\n", ["--kind", "y=category"], "is the target. Give --task"),
        ("x,y,z\n1,2,3\n", ["--target", "y,z"], "name one column"),
        ("x,y\n" + "1,a\n" * 12, [], "the target 'y' is constant"),
        ("1 1:0.5 3:2\n0 2:1\n", [], "a model takes no sparse rows"),
    ],
)
def test_a_table_that_gives_no_model_is_refused(text, options, message):
    Path("in").write_text(text)
    assert message in train("in", *options, status=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--task", "ranking"], "task:"),
        (["--kernel", "angular"], "kernel:"),
        (["--plot", "plot.gif"], "end the name in .png"),
        (["--plot", "nowhere/plot.png"], "cannot write nowhere/plot.png"),
        (["-o", "nowhere/model"], "cannot write nowhere/model"),
        (["-o", "in"], "named twice"),
        (["-o", "a.png", "--plot", "a.png"], "named twice"),
    ],
)
def test_a_bad_option_is_refused_before_the_file_is_read(options, message):
    Path("in").write_text("\0")
    assert message in train("in", *options, status=1)
    assert [path.name for path in Path().iterdir()] == ["in"]


def test_the_plot_s_extra_is_asked_for_before_the_file_is_read(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    Path("in").write_text("\0")
    assert "--plot needs sorfd's 'plot' extra" in train("in", "--plot", "plot.png", status=1)


def test_the_progress_of_training_rises_to_the_end(monkeypatch):
    shown = []

    class Bar(tqdm):
        def update(self, n):
            shown.append(self.n + n)
            super().update(n)

    monkeypatch.setattr(training_file, "progress_bar", lambda *_, **style: Bar(**style))
    write_targets(X[:, 0])
    train("in")
    assert shown == sorted(shown)
    assert len(set(shown)) > 3
    assert shown[-1] == 100
