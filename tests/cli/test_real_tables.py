"""Categories, times, vectors and missing values give the library's map and bits from any file."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from openpyxl import Workbook
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

import sorfd
from sorfd.cli import main
from tests.cli.running import run

ROWS = 60
RANDOM = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "city": RANDOM.choice(np.array(["Köln", "New York", "a, b; c", None]), ROWS),
        "mass": np.where(np.arange(ROWS) % 7, RANDOM.normal(50, 9, ROWS).round(2), np.nan),
        "when": pd.Timestamp("2024-01-01") + pd.to_timedelta(RANDOM.integers(0, 9000, ROWS), "h"),
        "zip": RANDOM.choice([10115, 80331, 1067], ROWS),
        "size": RANDOM.choice([0.5, 1.5], ROWS),
        "paid": RANDOM.choice([True, False], ROWS),
        "shape": RANDOM.normal(size=(ROWS, 2)).round(3).tolist(),
    }
)
KINDS = {"zip": "category", "size": "category"}
ENCODE = ["--encode", "--D", 16, "--kind", "zip=category", "--kind", "size=category"]
SAVED_AS = {
    "in.csv": FRAME.to_csv,
    "in.tsv": lambda path: FRAME.to_csv(path, sep="\t", index=False),
    "german.csv": lambda path: FRAME.to_csv(path, sep=";", decimal=",", encoding="cp1252"),
    "r.csv": lambda path: FRAME.to_csv(path, na_rep="NA", index_label=False),
    "in.xlsx": FRAME.to_excel,
    "in.csv.gz": FRAME.to_csv,
    "in.csv.zip": FRAME.to_csv,
    "in.parquet": FRAME.to_parquet,
    "in.arrow": FRAME.to_feather,
    "in.ndjson": lambda path: FRAME.to_json(path, orient="records", lines=True, date_format="iso"),
    "in.json": lambda path: FRAME.to_json(path, orient="records", date_format="iso", indent=1),
}


@pytest.fixture(scope="module")
def fitted():
    return sorfd.fit(FRAME, D=16, encode=True, kinds=KINDS)


@pytest.fixture
def small_map():
    table = {"colour": ["red", "blue", "NA", "red"], "mass": [1.0, 2.0, 4.0, 8.0]}
    feature_map = sorfd.fit(table, D=16, encode=True)
    feature_map.save("map.json")
    return feature_map


def inputs():
    return sorfd.FeatureMap.load("map.json").spec.inputs


def fit(text, *options, status=0):
    Path("in").write_text(text)
    return run("fit", "in", "-o", "map.json", "--encode", "--D", 16, *options, status=status)


def transform(text, *options, status=0):
    Path("in").write_text(text)
    return run("transform", "in", "-o", "out.npy", "--spec", "map.json", *options, status=status)


@pytest.mark.parametrize("name", SAVED_AS)
def test_a_saved_table_gives_the_map_and_the_bits_of_its_frame(name, fitted):
    SAVED_AS[name](name)
    run("fit", name, "-o", "map.json", *ENCODE)
    assert sorfd.FeatureMap.load("map.json").spec == fitted.spec
    assert "training" not in run("transform", name, "-o", "out.npy", "--spec", "map.json")
    assert np.array_equal(np.load("out.npy"), fitted.transform(FRAME))


def test_fit_reads_standard_input_and_describes_the_columns_on_standard_error(fitted):
    result = CliRunner().invoke(main, ["fit", "-", "-o", "-", *map(str, ENCODE)], FRAME.to_csv())
    assert sorfd.FeatureMap(json.loads(result.stdout)).spec == fitted.spec
    assert "'mass'   number      15.0%" in result.stderr
    assert "number" not in fit("a,b\nx,1\ny,2\n", "--quiet")


def test_transform_evaluate_and_drift_learn_the_same_encoding(fitted):
    FRAME.to_csv("in.csv")
    run("transform", "in.csv", "-o", "out.npy", "--save-spec", "map.json", *ENCODE)
    assert inputs() == fitted.spec.inputs
    assert np.array_equal(np.load("out.npy"), sorfd.FeatureMap.load("map.json").transform(FRAME))
    quick = ["--methods", "sorf2", "--target-rmse", 1, "--save-spec", "map.json"]
    run("evaluate", "in.csv", *ENCODE, *quick)
    assert inputs() == fitted.spec.inputs
    FRAME.assign(city="Oslo").iloc[:, ::-1].to_parquet("new.parquet")
    printed = run("drift", "in.csv", "new.parquet", *ENCODE)
    assert "new.parquet: In column 'city', 60 rows have a level" in printed
    assert fitted.spec.fingerprint in printed


def test_surprises_are_added_up_over_batches_and_printed_even_if_quiet(small_map):
    printed = transform("colour,mass\n" + "green,1\nred,\n" * 90_000, "--quiet")
    assert len(printed.splitlines()) == 2
    assert "90,000 rows have a level that training lacked, such as 'green'" in printed
    assert "'mass', 90,000 rows have a missing value" in printed


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("colour,mass\nred,1\n\nred,heavy\n", "line 4, column 2 ('mass'): the value is not a"),
        ("MASS,COLOUR\nheavy,red\n", "line 2, column 1 ('MASS'): the value is not a"),
        ('{"colour": "red", "mass": "heavy"}\n', "line 1, field 'mass': the value is not a"),
        ('colour,mass\nred,"1,000"\n', "line 2, column 2 ('mass'): '1,000' may have decimals"),
        ("colour,mass\nred,inf\n", "line 2, column 2 ('mass'): the value is infinite"),
        ("color,mass\nred,1\n", "there is no column 'colour'"),
        ("red,1\nblue,2\n", "the rows have no names"),
        ('["red", 1]\n', "the rows have no names"),
        ('{"colour": "red", "mass": 1}\n{"mass": 2}\n', "line 2: there is no column 'colour'"),
    ],
)
def test_rows_that_do_not_fit_the_map_are_refused_with_their_line(small_map, text, message):
    assert message in transform(text, status=1)


@pytest.mark.parametrize(
    "text",
    [
        "colour,mass\nNA,1\n,2\nred,NA\nn/a,3\n",
        '{"colour": "NA", "mass": 1}\n{"colour": "", "mass": 2}\n'
        '{"colour": null, "mass": 2}\n{"colour": "red", "mass": "NA"}\n',
    ],
)
def test_drop_missing_skips_holes_but_not_a_level_that_looks_like_one(small_map, text):
    assert "Skipped 3 rows" in transform(text, "--drop-missing")
    assert np.array_equal(np.load("out.npy"), small_map.transform({"colour": "NA", "mass": 1}))


def test_drop_missing_does_not_hide_a_misspelt_key(small_map):
    text = '{"colour": "red", "mass": 1}\n{"color": "red", "mass": 2}\n'
    assert "line 2: there is no column 'colour'" in transform(text, "--drop-missing", status=1)


def test_kept_columns_stay_with_their_rows_and_a_bare_header_gives_no_rows(small_map):
    Path("in").write_text("id,colour,mass\n007,,1\n008,red,2\n")
    options = ["--spec", "map.json", "--keep", "id,colour", "--drop-missing"]
    run("transform", "in", "-o", "out.csv", *options)
    assert Path("out.csv").read_text().splitlines()[1].startswith("008,red,")
    transform("colour,mass\n")
    assert np.load("out.npy").shape == (0, 32)


@pytest.mark.parametrize("text", ["a,b\nx,1\ny,2\n", "a,b\n,1\n3,2\n", "[1, null]\n[1, 2]\n"])
def test_without_encode_the_refusal_names_it(text):
    Path("in").write_text(text)
    assert "--encode" in run("fit", "in", "-o", "map.json", status=1)


def test_a_kind_is_given_by_a_name_or_by_a_position_in_the_file():
    fit("a=b,c\n1,2\n3,4\n", "--kind", "a=b=category")
    assert [column.kind for column in inputs()] == ["category", "number"]
    printed = fit("7,1,2\n8,3,4\n", "--keep", 1, "--kind", "2=category")
    assert [column.kind for column in inputs()] == ["category", "number"]
    assert "'column 2'  category" in printed
    assert "In column 2, a row has a level" in transform("9,5,2\n", "--columns", "2-3")


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        (["--kind", "zip"], 2, "as in zip=category"),
        (["--kind", "zip=text"], 1, "category"),
        (["--kind", "zipp=category"], 1, "Try 'zip'"),
        (["--kind", "zip=category", "--kind", "1=number"], 1, "has two kinds"),
        (["--kind", "zip=category", "--keep", "zip"], 1, "is no input"),
        (["--d", 2], 1, "Leave out --d"),
    ],
)
def test_a_wrong_option_is_refused(options, status, message):
    assert message in fit("zip,b\n1,2\n3,4\n", *options, status=status)


@pytest.mark.parametrize("template", ["k\n{}\n{}\n", '{{"k": {}}}\n{{"k": {}}}\n', "[{}]\n[{}]\n"])
def test_long_integers_keep_every_digit_as_levels(template):
    levels = (str(10**22 + 1), str(10**22 + 2))
    fit(template.format(*levels), "--kind", "1=category")
    assert inputs()[0].levels == levels


def test_the_partitions_of_a_folder_have_the_kinds_that_they_had_in_the_frame():
    table = pd.DataFrame({"x": [1.0, 2.0, 4.0, 8.0], "shop": [7, 7, 12, 12], "town": [*"aabb"]})
    table.to_parquet("folder", partition_cols=["shop", "town"])
    run("transform", "folder", "-o", "out.npy", "--encode", "--D", 16, "--save-spec", "map.json")
    assert inputs() == sorfd.fit(table, D=16, encode=True).spec.inputs
    assert np.array_equal(np.load("out.npy"), sorfd.FeatureMap.load("map.json").transform(table))


def test_an_array_serves_a_map_without_names_or_with_one_vector():
    rows = np.array(FRAME["shape"].tolist())
    np.save("in.npy", rows)
    for table in (rows, FRAME[["shape"]]):
        feature_map = sorfd.fit(table, D=16, encode=True)
        feature_map.save("map.json")
        run("transform", "in.npy", "-o", "out.npy", "--spec", "map.json")
        assert np.array_equal(np.load("out.npy"), feature_map.transform(table))


def test_names_and_levels_are_printed_as_quoted_text():
    printed = fit('"=a\x1b[2J",b\n=1+1,1\n"x\ny\x07",2\n')
    printed += transform('"=a\x1b[2J",b\n"@z\x1b[0m\r",1\n')
    assert all(line.isprintable() and line[0] not in "=@" for line in printed.splitlines())
    assert r"'=a\x1b[2J'" in printed
    assert r"'@z\x1b[0m'" in printed


@pytest.mark.parametrize("style", ["mm-dd-yy", "dd/mm/yyyy", "d-mmm-yy", "yyyy-mm-dd h:mm"])
@pytest.mark.parametrize("epoch", [WINDOWS_EPOCH, MAC_EPOCH])
def test_a_serial_number_that_a_workbook_formats_as_a_date_is_a_time(style, epoch):
    book = Workbook()
    book.epoch = epoch
    book.active.append(["when"])
    for moment in FRAME["when"]:
        book.active.append([(moment - epoch) / pd.Timedelta(days=1)])
        book.active.cell(book.active.max_row, 1).number_format = style
    book.save("in.xlsx")
    run("fit", "in.xlsx", "-o", "map.json", "--encode", "--D", 16)
    assert inputs()[0].kind == "time"
    assert inputs() == sorfd.fit(FRAME[["when"]], D=16, encode=True).spec.inputs


@pytest.mark.parametrize(
    ("sound", "bad", "options", "message"),
    [
        ('{"a": 1}', '{"a": Infinity}', [], "column 'a' has an infinite value"),
        ('{"a": 1}', '{"a": -1e999}', ["--drop-missing"], "column 'a' has an infinite value"),
        ('{"a": [1, 2]}', '{"a": [1, 1e999]}', [], "column 'a' has an infinite value"),
        ("[1, 2]", "[1, 1e999]", [], "column 2 has an infinite value"),
        ('{"a": 1}', '{"a": "x"}', ["--kind", "a=number"], "column 'a' has 'x', which is no"),
    ],
)
def test_fit_names_the_line_of_a_value_that_it_refuses(sound, bad, options, message):
    lines = [sound] * 9000 + ["", sound.replace("1", "null"), bad, sound]
    assert f"line 9003: {message}" in fit("\n".join(lines), *options, status=1)


def test_fit_names_the_row_of_an_infinite_value_in_parquet():
    pd.DataFrame({"a": [1.0, 2.0, np.inf]}).to_parquet("in.parquet")
    printed = run("fit", "in.parquet", "-o", "map.json", "--encode", status=1)
    assert "row 3: column 'a' has an infinite value" in printed


def test_one_vector_of_another_length_does_not_make_its_whole_batch_missing():
    feature_map = sorfd.fit(FRAME[["shape", "size"]], D=16, encode=True)
    feature_map.save("map.json")
    table = pd.DataFrame({"shape": [[1, 2], None, [1, 2, 3], [4, 5]], "size": 0.5})
    command = ["transform", "in.parquet", "-o", "out.npy", "--spec", "map.json", "--drop-missing"]
    table.to_parquet("in.parquet")
    assert "row 3, column 1 ('shape'): found 3 values" in run(*command, status=1)
    assert "of 2 and of 3 values" in run("fit", "in.parquet", "-o", "-", "--encode", status=1)
    table.assign(size=[0.5, 0.5, None, 0.5]).to_parquet("in.parquet")
    assert "Skipped 2 rows" in run(*command)
    assert np.array_equal(np.load("out.npy"), feature_map.transform(table.iloc[[0, 3]]))


def test_an_empty_list_is_refused_wherever_it_stands():
    text = '{"a": [1, 2]}\n{"a": [3, 5]}\n{"a": []}\n'
    assert "line 3: column 'a' has an empty list" in fit(text, status=1)
