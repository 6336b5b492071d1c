"""Every kind of file gives its rows, or a refusal whose cure works."""

import bz2
import io
import json
import lzma
import pickle
import subprocess
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import feather
from scipy import sparse
from scipy.io import mmwrite

from sorfd import FeatureMap, MapSpec
from sorfd.formats.files.source import zstd
from tests.cli.running import run
from tests.servers import SORFD

X = np.random.default_rng(0).standard_normal((300, 3)).round(4)
FRAME = pd.DataFrame(X, columns=["a", "b", "c"])
INDEXED = FRAME.set_axis(pd.Index(np.arange(300) ** 2, name="id"))
CSV = FRAME.to_csv(index=False).encode()
MAP = ["--D", "8", "--sigma", "2"]


def features(rows):
    return FeatureMap(MapSpec(d=np.shape(rows)[1], D=8, sigma=2)).transform(rows)


def assert_reads_as(rows, *arguments):
    printed = run("transform", *arguments, "-o", "out.parquet", *MAP)
    found = pd.read_parquet("out.parquet")
    np.testing.assert_array_equal(np.stack(found.pop("features")), features(rows))
    return found, printed


def refusal(*arguments):
    return run("transform", *arguments, "-o", "out.parquet", *MAP, status=1)


def written(content, name="in"):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def zipped(name, members):
    with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED) as archive:
        for member, content in members.items():
            archive.writestr(member, content)


def arrow_stream(name):
    table = pa.Table.from_pandas(INDEXED)
    with pa.ipc.new_stream(name, table.schema) as writer:
        writer.write_table(table, 128)


WRITERS = {
    "in.csv.bz2": lambda name: written(bz2.compress(CSV), name),
    "in.csv.xz": lambda name: written(lzma.compress(CSV), name),
    "in.csv.zst": lambda name: written(zstd.compress(CSV[:99]) + zstd.compress(CSV[99:]), name),
    "in.zip": lambda name: zipped(name, {"d/in.csv": CSV, "__MACOSX/d/._in.csv": "x"}),
    "index.parquet": INDEXED.to_parquet,
    "levels.parquet": INDEXED.set_index(INDEXED.index * 2.5, append=True).to_parquet,
    "in.feather": lambda name: feather.write_feather(pa.Table.from_pandas(INDEXED), name),
    "polars.arrow": lambda name: pl.DataFrame({"v": X}).write_ipc(name, compression="zstd"),
    "in.arrows": arrow_stream,
    "in.npz": lambda name: np.savez_compressed(name, X=np.asfortranarray(X), y=X[:, 0]),
    "sparse.npz": lambda name: sparse.save_npz(name, sparse.csc_array(X)),
    "in.mtx": lambda name: mmwrite(name, sparse.coo_array(X)),
    "dense.mtx": lambda name: mmwrite(name, X),
    "in.xlsx": FRAME.to_excel,
    "offset.xlsx": lambda name: FRAME.to_excel(name, index=False, startrow=2, startcol=2),
    "in.json": lambda name: FRAME.to_json(name, orient="records", indent=2),
    "values.json": lambda name: FRAME.to_json(name, orient="values"),
    "lines.json": lambda name: FRAME.to_json(name, orient="records", lines=True),
    "body": lambda name: written(json.dumps({"vectors": X.tolist()}), name),
    "lists.csv": lambda name: pd.DataFrame({"v": X.tolist()}).to_csv(name, index=False),
    "in.txt": lambda name: np.savetxt(name, X, header="made by me\nin metres\na b c"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", WRITERS)
def test_every_kind_of_file_gives_its_rows_and_can_be_read_twice(name):
    WRITERS[name](name)
    assert_reads_as(X, name)
    if name not in ("in.json", "values.json") and ".csv." not in name:
        assert_reads_as(X, written(lzma.compress(Path(name).read_bytes(), preset=0)))
    assert "Wrote 300 rows" in run("transform", name, "-o", "out.npy", "--D", 1, "--standardize")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["in.csv.zst", "in.xlsx"])
def test_standard_input_may_be_packed(name):
    WRITERS[name](name)
    command = [*SORFD, "transform", "-", "-o", "out.npy", *MAP]
    subprocess.run(command, input=Path(name).read_bytes(), check=True, capture_output=True)
    np.testing.assert_array_equal(np.load("out.npy"), features(X))


@pytest.mark.parametrize("name", [name for name in WRITERS if name not in ("lists.csv", "in.txt")])
def test_a_file_that_is_cut_short_is_never_taken_for_whole(name):
    WRITERS[name](name)
    assert "Error: " in refusal(written(Path(name).read_bytes()[:-30], name))


def test_an_index_is_an_input_or_kept_only_by_name():
    (INDEXED / 1).set_axis(INDEXED.index / 1000).to_parquet("in.parquet")
    kept, _ = assert_reads_as(X, "in.parquet", "--keep", "id")
    assert_reads_as(np.c_[kept["id"], X[:, 0]], "in.parquet", "--columns", "id,a")


def test_a_folder_s_files_are_read_in_order_and_matched_by_name():
    for index, part in enumerate(np.split(np.arange(300), 12)):
        folder = Path("in", f"day=00{index // 6}")
        folder.mkdir(parents=True, exist_ok=True)
        FRAME.iloc[part, :: -1 if index % 2 else 1].to_parquet(folder / f"part.{index}.parquet")
    written("", "in/_SUCCESS")
    kept, _ = assert_reads_as(X, "in", "--keep", "day")
    assert list(kept["day"]) == ["000"] * 150 + ["001"] * 150
    assert_reads_as(np.c_[X, np.arange(300) // 150], "in")
    assert "inside the input" in run("transform", "in", "-o", "in/out.parquet", *MAP, status=1)
    FRAME.assign(b=np.nan).to_parquet(folder / "z.parquet")
    assert "z.parquet, row 1, column 2 ('b'): the value is missing" in refusal("in")
    FRAME.assign(more=1).to_parquet(folder / "z.parquet")
    assert "z.parquet: the first file has no column 'more'" in refusal("in")
    FRAME[["a", "c"]].to_parquet(folder / "z.parquet")
    assert "z.parquet: there is no column 'b'" in refusal("in")


def test_one_of_several_sheets_arrays_or_files_must_be_named():
    with pd.ExcelWriter("in.xlsx") as book:
        FRAME[:5].to_excel(book, sheet_name="train")
        FRAME[5:9].to_excel(book, sheet_name="test")
    np.savez("in.npz", train=X[:5], test=X[5:9])
    zipped("in.zip", {"train": FRAME[:5].to_csv(), "test": FRAME[5:9].to_csv()})
    for name in ("in.xlsx", "in.npz", "in.zip"):
        assert "'train', 'test'. Say which to read with --member" in refusal(name)
        assert_reads_as(X[5:9], name, "--member", "test")


def test_a_sheet_s_faults_have_its_row_numbers():
    book = openpyxl.Workbook()
    for row in (["Birds"], [], ["id", "a"], ["007", 1.5], ["x", True], ["y", "1,234"], ["z"]):
        book.active.append(row)
    book.save("in.xlsx")
    assert "row 6, column 2 ('a'): '1,234' may have decimals" in refusal("in.xlsx", "--keep", "id")
    options = ["in.xlsx", "--keep", "id", "--decimal", ","]
    assert "row 7, column 2 ('a'): the value is missing" in refusal(*options)
    kept, _ = assert_reads_as([[1.5], [1], [1.234]], *options, "--drop-missing")
    assert list(kept["id"]) == ["007", "x", "y"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["zst", "bz2", "zip", "xlsx", "npz", "feather"])
def test_what_inflates_past_the_limit_is_refused(kind):
    text = b"0,0\n" * 2**20
    match kind:
        case "zst" | "bz2":
            written({"zst": zstd, "bz2": bz2}[kind].compress(text[: 2**16]) * 700)
        case "zip" | "xlsx":
            zipped("in", {"xl/workbook.xml" if kind == "xlsx" else "in.csv": text * 10})
        case "npz":
            with Path("in").open("wb") as file:
                np.savez_compressed(file, np.zeros((5000, 1000)))
        case "feather":
            feather.write_feather(pa.table({"a": np.zeros(5_000_000)}), "in", "zstd")
    assert "raise --max-inflation" in refusal("in")
    if kind == "npz":
        assert_reads_as(np.zeros((5000, 1000)), "in", "--max-inflation", 2000)


def tar():
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("in.csv"))
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "message", "cure", "rows"),
    [
        ('{"a": [1, 2], "b": [3, 4]}', "--format json", "--format json", [[1, 3], [2, 4]]),
        ('{"a": [1, 2], "b": [3, 4]}', "--format ndjson", "--format ndjson", [[1, 2, 3, 4]]),
        ("[[1, 2], [3, 4]]", "--format json", "--format json", [[1, 2], [3, 4]]),
        ("2 2\nowl 1 2\nemu 3 4\n", "'owl' is not a number", "--keep 1", [[1, 2], [3, 4]]),
        ('a 1\n" 2\nb 3\n" 4\n', "'a' is not a number", "--keep 1", [[1], [2], [3], [4]]),
        ('t\tx\n"Hi" he said\t1\n', "is not a number", "--keep t", [[1]]),
        ('1.5   2.\t"a b"\n3.0  40.\t"c"\n', "'a b' is not", "--keep 3", [[1.5, 2], [3, 40]]),
        ("1\t09:30\n2\t10:15\n", "'09:30' is not a number", "--keep 2", [[1], [2]]),
        ("0,1,y\n1.5,2.5,owl\n", "--header", "--header --keep y", [[1.5, 2.5]]),
        ("[1, 2]\n[3, null]\n[NaN, 1]\n", "--drop-missing", "--drop-missing", [[1, 2]]),
        ("// rows\n[1, 2]\n", "--skip-lines", "--skip-lines 1", [[1, 2]]),
        ('["x", 2]\n', "not a number", "--keep 1", [[2]]),
        ('{"v": null}\n{"v": [1, 2]}\n{}\n', "--drop-missing", "--drop-missing", [[1, 2]]),
        ('{"a": NaN}\n{"a": true}\n', "--drop-missing", "--drop-missing", [[1]]),
        ('v,a\nNA,1\n"[1, 2]",3\n', "--drop-missing", "--drop-missing", [[1, 2, 3]]),
        ('{"a": 1, "b": 2, "a": 3}\n', "several columns", "--columns b", [[2]]),
        ("0 1:5 2:6\n", "--first-index", "--first-index 0", [[0, 5, 6]]),
    ],
    ids=lambda value: str(value)[:20],
)
def test_each_refusal_has_a_cure_that_works(content, message, cure, rows):
    width = ["--d", 3] if "--first-index" in cure else []
    name = written(content, "in.jsonl" if content.startswith("//") else "in")
    assert message in refusal(name, *width)
    assert_reads_as(rows, name, *cure.split(), *width)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (tar(), "", "an archive. Unpack it"),
        (bz2.compress(lzma.compress(CSV)), "", "packed twice"),
        (pickle.dumps(X), "", "a pickle"),
        (FRAME.to_json(), "", "the value is not a number"),
        (FRAME.to_json(indent=1), "", 'orient="records"'),
        ("%%MatrixMarket matrix array real general\n99999 99999\n1\n", "", "it promises"),
        ("a,b\n1,NA\n2,NA\n", "--drop-missing", "all 2 rows have a missing value"),
        ("1 1:2 1:3\n", "", "line 1: an index is there twice"),
        ("k,a,k\n1,2,3\n", "--keep 1,3", "two kept columns have the same name"),
        ('{"k": 1e1, "a": 1}\n{"k": "x", "a": 1}\n', "--keep k", "Write CSV instead"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",  # gzip holds the time
)
def test_what_cannot_be_read_is_named(content, options, message):
    assert message in refusal(written(content), *options.split())


def test_kept_values_stay_as_written():
    values = ["12345678901234567890123", "1.10", "true", '{"k":[1.0,null]}']
    lines = [f'{{"k": {value}, "a": 1}}' for value in values]
    run("transform", written("\n".join(lines)), "-o", "out.csv", *MAP, "--keep", "k")
    assert list(pd.read_csv("out.csv", dtype=str)["k"]) == values
    kept, _ = assert_reads_as([[1.5]], written(f"[{2**62 + 1}, 1.5]"), "--keep", "1")
    assert kept["column1"].tolist() == [2**62 + 1]
    pd.DataFrame({"k": [{"on": True}], "f1": 0, "a": 1}).to_parquet("in")
    assert '"{""on"":true}"' in run("transform", "in", "-o", "-", *MAP, "--keep", "k")
    assert "a feature's name" in run("transform", "in", "-o", "-", *MAP, "--keep", "k,f1", status=1)


@pytest.mark.parametrize(("train", "row"), [("1 0:1 2:2", [0, 5, 0]), ("1 1:1 3:2", [5, 0, 0])])
def test_a_saved_spec_remembers_where_libsvm_s_indices_start(train, row):
    run("transform", written(train), "-o", "out.npy", *MAP, "--save-spec", "map.json")
    run("transform", written("0 1:5"), "-o", "out.npy", "--spec", "map.json")
    np.testing.assert_array_equal(np.load("out.npy"), features([row]))
    np.testing.assert_array_equal(FeatureMap.load("map.json").transform(row), features([row]))


def test_a_row_of_totals_draws_a_warning():
    _, printed = assert_reads_as(
        [[1], [2], [3]], written("k,a\nx,1\ny,2\nTotal,3\n"), "--keep", "k"
    )
    assert "the last row looks like a total" in printed


@pytest.mark.parametrize("name", ["in.npz", "in.mtx", "in.libsvm"])
def test_drop_missing_skips_sparse_rows_that_have_nan(name):
    rows = np.array([[1, 0], [0, 0], [np.nan, 2], [0, 3], [0, np.nan]])
    sparse.save_npz("in.npz", sparse.csr_array(rows))
    mmwrite("in.mtx", sparse.coo_array(rows))
    Path("in.libsvm").write_text("a 1:1\nb\nc 1:nan 2:2\nd 2:3\ne 2:NaN\n")
    command = ["transform", name, "-o", "out.npy", "--D", 4, "--sigma", 1]
    assert "3, column 1: the value is missing" in run(*command, status=1)
    assert "Skipped 2 rows" in run(*command, "--drop-missing")
    expected = FeatureMap(MapSpec(d=2, D=4, sigma=1)).transform(sparse.csr_array(rows[[0, 1, 3]]))
    assert np.array_equal(np.load("out.npy"), expected)


@pytest.mark.parametrize("name", ["in.json", "in"])
@pytest.mark.parametrize("wrapped", ["// rows\n{}", "/* a, b */\n{}", "```json\n{}\n```\n"])
def test_json_below_a_comment_or_a_code_fence_is_refused_as_such(name, wrapped):
    Path(name).write_text(wrapped.format('[\n{"a": 1, "b": 2},\n{"a": 3, "b": 5}\n]'))
    assert "opens with a comment or a code fence" in run("fit", name, "-o", "map.json", status=1)
