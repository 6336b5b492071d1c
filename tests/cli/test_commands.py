"""The commands write what the library computes, or say why they cannot."""

import csv
import gzip
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.datasets import dump_svmlight_file

from sorfd import FeatureMap, MapSpec, estimate_sigma
from tests.cli.running import run
from tests.servers import SORFD

X = np.random.default_rng(0).standard_normal((9000, 3)).round(4)
FRAME = pd.DataFrame(X, columns=["a", "b", "c"])
MAP = ["--D", "8", "--sigma", "2"]
EXPECTED = FeatureMap(MapSpec(d=3, D=8, sigma=2)).transform(X)

WRITERS = {
    "in.csv": FRAME.to_csv,
    "in.tsv": lambda name: FRAME.to_csv(
        name, sep="\t", decimal=",", index=False, encoding="utf-16"
    ),
    "in.txt": lambda name: np.savetxt(name, X),
    "in.npy": lambda name: np.save(name, X),
    "fortran.npy": lambda name: np.save(name, np.asfortranarray(X)),
    "in.parquet": lambda name: FRAME.set_axis(FRAME.index.astype(str)).to_parquet(name),
    "lists.parquet": pd.DataFrame({"v": list(X)}).to_parquet,
    "in.ndjson": lambda name: Path(name).write_text("\r\n".join(map(str, X.tolist())), "utf-8-sig"),
    "objects.jsonl": lambda name: FRAME.to_json(name, orient="records", lines=True),
    "in.libsvm": lambda name: dump_svmlight_file(
        sparse.csr_matrix(X), X[:, 0], name, zero_based=False
    ),
    "zero.svm": lambda name: dump_svmlight_file(X, X[:, 0], name, comment="from zero"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_bits_named_or_gzipped_without_a_name(name):
    WRITERS[name](name)
    Path("data").write_bytes(gzip.compress(Path(name).read_bytes(), 1))
    for source in (name, "data"):
        run("transform", source, "-o", "out.npy", *MAP)
        assert np.load("out.npy").tobytes() == EXPECTED.tobytes()


def test_a_pipe_can_be_sampled_and_then_transformed():
    command = [*SORFD, "transform", "-", "-o", "-", "--D", "8", "--sigma", "auto"]
    piped = gzip.compress(FRAME.to_csv().encode())
    ended = subprocess.run(command, input=piped, capture_output=True, check=True)
    sigma = estimate_sigma(X)
    assert repr(sigma) in ended.stderr.decode()
    found = np.loadtxt(ended.stdout.splitlines(), np.float32, delimiter=",", skiprows=1)
    np.testing.assert_array_equal(found, FeatureMap(MapSpec(d=3, D=8, sigma=sigma)).transform(X))


def test_a_served_spec_gives_the_served_features(http, client, name, local):
    Path("spec.json").write_bytes(http.get(f"/v1/maps/{name}").content)
    np.save("in.npy", X)
    run(
        "transform",
        "in.npy",
        "-o",
        "out.csv.gz",
        "--spec",
        "spec.json",
        "--save-spec",
        "again.json",
    )
    np.testing.assert_array_equal(
        pd.read_csv("out.csv.gz", dtype="f4"), client.map(name).transform(X)
    )
    assert json.loads(Path("again.json").read_text()) == client.map(name).spec


@pytest.mark.parametrize("source", ["in.csv", "in.parquet", "in.jsonl"])
def test_kept_text_stays_with_its_row_and_stays_text(source):
    ids = ["007", "dropped", "=1+1", 'a,"b"\nc', "-1", "é"]
    frame = FRAME[:6].assign(id=ids, other="x")[["id", "c", "b", "a", "other"]]
    frame.loc[1, "b"] = None
    frame.to_csv("in.csv", index=False, encoding="cp1252")
    frame.to_parquet("in.parquet")
    frame.to_json("in.jsonl", orient="records", lines=True)
    options = [*MAP, "--columns", "a,b", "--columns", "2", "--keep", "id", "--drop-missing"]
    assert "Skipped 1 row " in run("transform", source, "-o", "out.parquet", *options)
    found = pd.read_parquet("out.parquet")
    assert list(found["id"]) == [ids[0], *ids[2:]]
    np.testing.assert_array_equal(np.stack(found["features"]), EXPECTED[[0, 2, 3, 4, 5]])
    run("transform", source, "-o", "out.csv", *options)
    with Path("out.csv").open(newline="", encoding="utf-8") as file:
        assert [row[0] for row in csv.reader(file)] == ["id", "007", "'=1+1", *ids[3:]]


def test_a_guessed_code_page_is_mentioned_and_can_be_corrected():
    Path("in.csv").write_text("ID,a\nщи,1\n", "cp1251")
    command = ["transform", "in.csv", "-o", "out.parquet", *MAP, "--keep", "id"]
    assert "--encoding" in run(*command)
    run(*command, "--encoding", "cp1251")
    assert list(pd.read_parquet("out.parquet")["ID"]) == ["щи"]


def test_libsvm_labels_can_be_kept():
    Path("in.svm").write_text("+1 qid:4 1:1 3:2 # note\n-1\n2:.5e1\n")
    run("transform", "in.svm", "-o", "out.parquet", *MAP, "--keep", "label")
    assert list(pd.read_parquet("out.parquet")["label"]) == ["+1", "-1", ""]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (
            FRAME.to_csv(index=False) + "1,NA,3\n",
            MAP,
            "line 9002, column 2 ('b'): the value is missing",
        ),
        ("kind,a\nx,1\n", MAP, "column 1 ('kind'): 'x' is not a number. Correct it, pick"),
        ("a\n1\n\n1e9\n", MAP, "line 4: the norm of x / sigma"),
        ("[1, 2]\n\n[1, null]\n", MAP, "line 3, column 2: the value is not a number"),
        ('{"a": 1}\n{"a": "x"}\n', MAP, "line 2, field 'a': the value is not a number"),
        ('{"a": 1}\n{"a": 1, "b": 2}\n', MAP, "line 2: line 1 has no field 'b'"),
        ("[[1, 2], [3, 4]]", MAP, "one JSON array"),
        ("1 1:2\n1 2:x\n", MAP, "line 2: '2:x' is not index:number"),
        ("1 1:2 9:1\n", [*MAP, "--d", "3"], "line 1: index 9 is outside 1 to 3"),
        ("", MAP, "there are no rows"),
        ("PK\3\4", MAP, "save the sheet as CSV"),
        ("PAR1", MAP, "not a whole Parquet file"),
        ("length,b\n1,2\n", [*MAP, "--columns", "lenght"], "Try 'length'"),
        ("a,b\n1,2\n", [*MAP, "--keep", "a"], "no room for --keep"),
        ("1,2\n", ["--D", "8"], "--sigma"),
        ("1,2\n1,2\n", ["--D", "8", "--sigma", "auto"], "all equal"),
        ("1,2\n", [*MAP, "--spec", "in"], "Leave out --D"),
        ("1,2\n", [*MAP, "--save-spec", "in"], "named twice"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_failed_run_says_why_and_harms_nothing(content, options, message):
    Path("in").write_text(content)
    Path("out.npy").write_text("precious")
    assert message in run("transform", "in", "-o", "out.npy", *options, status=1)
    assert {path.name: path.read_text() for path in Path().iterdir()} == {
        "in": content,
        "out.npy": "precious",
    }


def test_evaluate_prints_draws_and_recommends():
    FRAME.to_csv("in.csv", index=False)
    options = ["--methods", "sorf,qmc", "--D", "64,1024", "--plot", "plot.png"]
    printed = run(
        "evaluate", "in.csv", *options, "--target-rmse", "0.03", "--save-spec", "spec.json"
    )
    columns, recommendation, _, _, _, *table = printed.split("\n\nIts spec")[0].splitlines()
    assert columns.endswith("Columns: 'a', 'b', 'c'")
    assert recommendation.startswith("Recommended: ")
    assert (len(table), "".join(table).count("<- recommended")) == (2, 1)
    assert Path("plot.png").read_bytes().startswith(b"\x89PNG")
    spec = MapSpec.from_document(json.loads(Path("spec.json").read_text()))
    assert (spec.D, spec.sigma) == (1024, pytest.approx(estimate_sigma(X)))
    assert spec.columns == ("a", "b", "c")
    assert "try D near" in run("evaluate", "in.csv", *options, "--target-rmse", "1e-6", status=1)


def test_export_invents_no_registry():
    assert "there is no registry" in run("export", "--registry", "typo.db", status=1)
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    "arguments", ["--version", "--help", "serve --help", "transform --help", "fit --help"]
)
def test_help_loads_no_numba(arguments):
    command = [sys.executable, "-X", "importtime", *SORFD[1:], *arguments.split()]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "click" in imports
    assert "numba" not in imports
