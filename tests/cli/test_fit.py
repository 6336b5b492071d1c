"""`sorfd fit` learns a map from a file, and the other commands can use that map."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sorfd
from sorfd import FeatureMap
from tests.cli.running import run

X = np.random.default_rng(0).standard_normal((40_000, 3)) * [1, 900, 2] + [0, 4000, 0]
FRAME = pd.DataFrame(X, columns=["length", "mass", "depth"])


def test_a_file_gives_the_library_s_map_however_it_is_cut_into_batches():
    expected = sorfd.fit(FRAME, D=16, standardize=True, seed=5)
    FRAME.assign(id="x").to_csv("in.csv")
    FRAME.assign(id="x").to_parquet("in.parquet", row_group_size=777)
    options = ["--D", 16, "--standardize", "--seed", 5, "--keep", "id"]
    for name in ("in.csv", "in.parquet"):
        printed = run("fit", name, "-o", "map.json", *options)
        assert "Columns: 'length', 'mass', 'depth'" in printed
        assert "Warning" not in printed
        assert FeatureMap.load("map.json").spec == expected.spec
    run(
        "transform",
        name,
        "-o",
        "out.parquet",
        "--save-spec",
        "again.json",
        "--method",
        "sorf2",
        *options,
    )
    assert Path("again.json").read_text() == Path("map.json").read_text()
    found = np.stack(pd.read_parquet("out.parquet")["features"])
    np.testing.assert_array_equal(found, expected.transform(X))


@pytest.mark.parametrize(
    "command",
    ["fit -o -", "transform -o out.npy --D 1 --sigma auto", "evaluate --D 64 --methods sorf"],
)
def test_a_dominant_column_draws_a_warning_whose_cure_works(command):
    FRAME[:300].to_csv("in.csv", index=False)
    printed = run(*command.split(), "in.csv")
    assert "of the variance is in column 'mass'" in printed
    assert "--standardize" in printed
    assert "variance" not in run(*command.split(), "in.csv", "--standardize")


def test_a_saved_spec_matches_by_name_unless_columns_are_given():
    FRAME[:9].to_csv("train.csv", index=False)
    FRAME[:9].iloc[:, ::-1].assign(age=3).to_csv("test.csv", index=False)
    run("transform", "train.csv", "-o", "train.npy", "--D", 4, "--sigma", 900, "--save-spec", "m")
    assert json.loads(Path("m").read_text())["columns"] == list(FRAME)
    command = ["transform", "test.csv", "-o", "test.npy", "--spec", "m"]
    run(*command)
    np.testing.assert_array_equal(np.load("test.npy"), np.load("train.npy"))
    assert "in another order" in run(*command, "--columns", "1-3")
    np.testing.assert_array_equal(np.load("test.npy"), FeatureMap.load("m").transform(X[:9, ::-1]))


def test_a_bad_option_is_refused_before_the_file_is_read():
    Path("in").write_text("\0")
    assert "kernel has no sigma" in run(
        "fit", "in", "-o", "m", "--standardize", "--kernel", "angular", status=1
    )
    assert "named twice" in run("fit", "in", "-o", "in", status=1)
    assert [path.name for path in Path().iterdir()] == ["in"]


@pytest.mark.parametrize("options", [[], ["--standardize"]])
def test_one_outlier_does_not_hide_drift(options):
    rng = np.random.default_rng(0)
    np.savetxt("old.csv", np.append(rng.normal(50, 10, 799), 2147483647))
    np.savetxt("new.csv", rng.normal(80, 10, 800))
    printed = run("drift", "old.csv", "new.csv", *options)
    assert "outliers" in printed
    [answer] = [line for line in printed.splitlines() if line.startswith("{")]
    assert json.loads(answer)["mmd"] == pytest.approx(0.95, abs=0.03)
