"""With `--rejects`, every row of a text file is either answered or rejected as it was."""

import gzip
import json
import random
from pathlib import Path

import numpy as np
import pytest

from sorfd import FeatureMap
from sorfd.formats.csv import compiled
from tests.cli.rejecting import SPEC, rejected, save_mended, transformed
from tests.cli.running import run

X = np.random.default_rng(0).standard_normal((3000, 3)).round(4)
FEATURES = FeatureMap(SPEC).transform(X)

#: For each format: its header, a good row, and bad rows with a part of their reasons.
CSV_FAULTS = {
    "r{0},{1},oops,{3}": "column 3 ('b'): 'oops' is not a number",
    "r{0},{1},{2}": "found 3 values where 4",
    "r{0},{1},{2},{3},7": "found 5 values where 4",
    "r{0},,{2},{3}": "column 2 ('a'): the value is missing",
    "r{0},{1},inf,{3}": "infinite",
    "r{0},{1},1e30,{3}": "the norm of x / sigma",
    '"r{0},{1},{2},{3}': "the quoting is broken",
    'r{0},"{1}"x,{2},{3}': "the quoting is broken",
    'r{0},{1},{2},{3}"': "is not a number",
    'r{0},"1,5",{2},{3}': "another decimal mark",
    'r{0},"[1, 2]",{2},{3}': "is not a number",
    '"r\n{0}",x,{2},{3}': "'x' is not a number",
    "r{0}\0,{1},{2},{3}": "a zero byte",
    "the end": "found 1 value where",
    "id,a,b,c": "'a' is not a number",
}
OBJECT_FAULTS = {
    '{{"id": "r{0}", "a": {1}, "b":': "not a JSON object",
    '{{"id": "r{0}", "a": {1}, "c": {3}}}': "field 'b': the value is missing",
    '{{"id": "r{0}", "a": {1}, "b": "x", "c": {3}}}': "field 'b': 'x' is not a number",
    '{{"id": "r{0}", "a": [1, 2], "b": {2}, "c": {3}}}': "is not a number",
    '{{"id": "r{0}", "a": [1], "b": {2}, "c": {3}}}': "is not a number",
    '{{"id": "r{0}", "a": Infinity, "b": {2}, "c": {3}}}': "infinite",
    '{{"id": "r{0}", "a": 1e30, "b": {2}, "c": {3}}}': "the norm of x / sigma",
    '{{"id": "r{0}", "a": 1, "a": 2, "b": {2}, "c": {3}}}': "several columns",
    "[{1}, {2}, {3}]": "not a JSON object",
    "oops\0": "not a JSON object",
}
ARRAY_FAULTS = {
    "[{1}, {2}": "the JSON",
    "[{1}, {2}]": "found 2 values where 3",
    "[{1},, {2}]": "the JSON",
    "[{1}, 1.2.3, {3}]": "the JSON",
    '[{1}, "x", {3}]': "column 2: the value is not a number",
    "[{1}, NaN, {3}]": "NaN",
    "[{1}, 1e30, {3}]": "the norm of x / sigma",
    "[[{1}, {2}, {3}]]": "not a number",
    '{{"a": {1}}}': "not an array",
    "[]": "found 0 values",
}
LIBSVM_FAULTS = {
    "r{0} 1:{1} 2:x": "'2:x' is not index:number",
    "r{0} 1:{1} 9:{2}": "index 9 is outside 1 to 3",
    "r{0} 2:{1} 2:{2}": "an index is there twice",
    "r{0} 1:nan # why": "the value is missing",
    "r{0} 1:1e30": "the norm of x / sigma",
    "r{0}\0 1:1": "a zero byte",
}
FORMATS = {
    "in.csv": ("id,a,b,c", "r{0},{1},{2},{3}", CSV_FAULTS, "id"),
    "objects.ndjson": ("", '{{"id": "r{0}", "a": {1}, "b": {2}, "c": {3}}}', OBJECT_FAULTS, "id"),
    "arrays.ndjson": ("", "[{1}, {2}, {3}]", ARRAY_FAULTS, None),
    "in.libsvm": ("", "r{0} 1:{1} 2:{2} 3:{3}", LIBSVM_FAULTS, "label"),
}
CASES = [(name, fault) for name, (_, _, faults, _) in FORMATS.items() for fault in faults]


@pytest.fixture(autouse=True)
def maps(folder):
    FeatureMap(SPEC).save("map.json")
    FeatureMap(SPEC | {"columns": ["a", "b", "c"]}).save("named.json")


def check(name, count, faults, ending="\n"):
    """Spoil some rows of a file, and compare all that is written with what was put in."""
    header, good, reasons, keep = FORMATS[name]
    texts = [faults.get(row, good).format(row, *X[row]) for row in range(count)]
    lines = np.cumsum([1 + bool(header), *(1 + text.count("\n") for text in texts)])
    Path(name).write_bytes(ending.join([header] * bool(header) + texts).encode())
    options = ["--spec", "named.json" if keep == "id" else "map.json"]
    options += ["--keep", keep] if keep else []
    features, kept, printed = transformed(name, *options)
    sound = [row for row in range(count) if row not in faults]
    np.testing.assert_array_equal(features, FEATURES[sound])
    if keep:
        assert list(kept[keep]) == [f"r{row}" for row in sound]
    records = rejected()
    assert [(each["file"], int(each["line"]), each["row"]) for each in records] == [
        (name, lines[row], texts[row].replace("\0", "\\x00")) for row in sorted(faults)
    ]
    for record, row in zip(records, sorted(faults), strict=True):
        assert reasons[faults[row]] in record["reason"]
    assert ("Wrote 1 row " if len(sound) == 1 else f"Wrote {len(sound):,} rows ") in printed
    assert f", and {len(faults):,} rejected row" in printed

    for record, row in zip(records, sorted(faults), strict=True):
        record["row"] = good.format(row, *X[row])
    features, _, _ = transformed(save_mended(records), *options)
    np.testing.assert_array_equal(features, FEATURES[sorted(faults)])
    assert rejected() == []


@pytest.mark.parametrize(("name", "fault"), CASES)
def test_a_bad_row_may_be_first_last_or_among_those_that_are_sniffed(name, fault):
    check(name, 130, dict.fromkeys([0, 50, 99, 120, 129], fault))


@pytest.mark.parametrize("name", FORMATS)
def test_one_bad_row_above_one_good_row_does_not_set_the_rule(name):
    for fault in list(FORMATS[name][2])[:3]:
        check(name, 2, {0: fault})


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("name", FORMATS)
def test_bad_rows_of_all_kinds_may_fall_on_the_borders_of_blocks(name, ending, monkeypatch):
    monkeypatch.setattr("sorfd.formats.text._BLOCK", 1500)
    monkeypatch.setattr("sorfd.formats.json.files.rows_per_batch", lambda _: 60)
    monkeypatch.setattr("sorfd.formats.libsvm._ROWS_AT_ONCE", 60)
    monkeypatch.setattr(compiled, "SHORTEST", 0)
    chance = random.Random(ending)
    # A quote at the end of a line would close one that the line above has opened.
    rows = chance.sample(range(0, 1500, 2), 150)
    check(name, 1500, {row: chance.choice(list(FORMATS[name][2])) for row in rows}, ending)


@pytest.mark.parametrize("has_pyarrow", [True, False])
def test_a_long_run_of_bad_rows_does_not_stop_the_run(has_pyarrow, monkeypatch):
    if not has_pyarrow:
        monkeypatch.setattr(compiled, "_pyarrow", lambda: None)
    check("in.csv", 3000, dict.fromkeys(range(2000), "r{0},{1},oops,{3}"))


def test_the_compiled_reader_still_reads_the_good_rows_of_a_block(monkeypatch):
    counts = []
    parse = compiled._batch
    monkeypatch.setattr(
        compiled, "_batch", lambda *given: counts.append(len(given[1])) or parse(*given)
    )
    faults = {100 * at: fault for at, fault in enumerate(CSV_FAULTS, 1) if "1e30" not in fault}
    check("in.csv", 3000, faults)
    assert counts == [3000 - len(faults)]


@pytest.mark.parametrize("is_short", [False, True])
@pytest.mark.parametrize("count", [40, 3000])
def test_two_stray_quotes_do_not_swallow_the_rows_between_them(count, is_short):
    lines = [f"r{row},{a},{b},{c}" for row, (a, b, c) in enumerate(X[:count])]
    lines[-19] = '"r' if is_short else '"' + lines[-19]
    lines[-3] = lines[-3].replace(",", '",', 1)
    Path("in.csv").write_text("\n".join(["id,a,b,c", *lines, ""]))
    features, _, _ = transformed("in.csv", "--spec", "named.json")
    np.testing.assert_array_equal(features, np.delete(FEATURES[:count], -19, axis=0))
    assert [record["row"] for record in rejected()] == [lines[-19]]


@pytest.mark.parametrize("count", [60, 3000])
def test_cells_of_several_lines_are_no_faults(count):
    notes = [f"{row} Main St, Flat 4, Rear, Left\n\n5, Bonn, NRW, DE" for row in range(count)]
    lines = [f'{a},{b},{c},"{note}"' for (a, b, c), note in zip(X, notes, strict=False)]
    lines[7] = lines[7].replace(",", "x,", 1)
    Path("in.csv").write_text("\n".join(["a,b,c,note", *lines, ""]))
    features, kept, _ = transformed("in.csv", "--spec", "named.json", "--keep", "note")
    np.testing.assert_array_equal(features, np.delete(FEATURES[:count], 7, axis=0))
    assert list(kept["note"]) == notes[:7] + notes[8:]
    assert [(each["line"], each["row"].lstrip("'")) for each in rejected()] == [("23", lines[7])]


@pytest.mark.parametrize(
    "first", ["1.5,2.5", "1.5,2.5,3.5,4.5", "x,2.5,3.5", "#DIV/0!,2.5,3.5", "oops", '"1.5,2.5,3.5']
)
def test_a_bad_first_row_is_no_header_and_no_title(first):
    Path("in.csv").write_text("\n".join([first, *(",".join(map(str, row)) for row in X[:20])]))
    features, _, _ = transformed("in.csv", "--spec", "map.json")
    np.testing.assert_array_equal(features, FEATURES[:20])
    assert [(record["line"], record["row"]) for record in rejected()] == [("1", first)]


def test_a_word_below_the_name_of_a_single_column_is_a_bad_row():
    FeatureMap(SPEC | {"d": 1, "columns": ["a"]}).save("one.json")
    Path("in.csv").write_text("a\noops\n1.5\n2.5\n")
    features, _, _ = transformed("in.csv", "--spec", "one.json")
    assert len(features) == 2
    assert [record["row"] for record in rejected()] == ["oops"]


def test_a_header_with_broken_quotes_stops_the_run():
    Path("in.csv").write_text('"c,b,a\n1,2,3\n4,5,6\n7,8,9\n')
    command = ["transform", "in.csv", "-o", "out.npy", "--spec", "named.json", "--rejects", "bad"]
    assert "line 1: the quoting is broken" in run(*command, status=1)


def test_mended_rows_are_read_by_the_conventions_of_their_file():
    lines = ["Prices", "", "c;b;a", "2.5;1;1", "1,5;2;3", "1.234;x;2", "0,5;2,5;3"]
    Path("in.csv").write_bytes("\r\n".join(lines).encode("utf-16"))
    options = ["--spec", "named.json", "--skip-lines", 2, "--encoding", "utf-16"]
    features, _, _ = transformed("in.csv", *options)
    np.testing.assert_array_equal(
        features, FeatureMap(SPEC).transform([[3, 2, 1.5], [3, 2.5, 0.5]])
    )
    records = rejected(delimiter=";")
    assert [(each["line"], each["row"]) for each in records] == [("4", lines[3]), ("6", lines[5])]
    records[1]["row"] = "1.234;7;2"
    features, _, _ = transformed(save_mended(records, delimiter=";"), *options)
    np.testing.assert_array_equal(features, FeatureMap(SPEC).transform([[2, 7, 1234]]))
    assert [(each["line"], each["row"]) for each in rejected(delimiter=";")] == [("2", lines[3])]


def test_a_ragged_row_that_was_not_mended_is_rejected_again():
    Path("in.csv").write_text("a,b,c\n1,2,3,4\n2,2,3,4\n5,6,7\n5,6,7\n5,x,7\n")
    transformed("in.csv", "--spec", "named.json")
    records = rejected()
    records[2]["row"] = "5,6,7"
    features, _, _ = transformed(save_mended(records), "--spec", "named.json")
    assert len(features) == 1
    assert [record["row"] for record in rejected()] == ["1,2,3,4", "2,2,3,4"]


@pytest.mark.parametrize("name", ["in.csv", "objects.ndjson", "in.libsvm"])
def test_bytes_that_are_not_in_the_stated_encoding_cost_their_row(name):
    header, good, _, keep = FORMATS[name]
    lines = [good.format(row, *X[row]).encode() for row in range(3000)]
    lines[2000] = lines[2000].replace(b"r2000", b"r\xff")
    Path(name).write_bytes(gzip.compress(b"\n".join([header.encode(), *lines])))
    features, _, _ = transformed(name, "--spec", "map.json", "--keep", keep, "--encoding", "utf-8")
    np.testing.assert_array_equal(features, np.delete(FEATURES, 2000, axis=0))
    (record,) = rejected()
    assert record["row"] == lines[2000].decode(errors="backslashreplace")


@pytest.mark.parametrize("name", ["objects.ndjson", "in.libsvm"])
def test_a_broken_first_line_does_not_hide_the_format(name):
    _, good, _, keep = FORMATS[name]
    lines = [good.format(row, *X[row]) for row in range(5)]
    Path("in").write_text("\n".join(["cut off: 3.5}", *lines]))
    features, _, _ = transformed("in", "--spec", "map.json", "--keep", keep)
    np.testing.assert_array_equal(features, FEATURES[:5])


def test_a_stray_index_0_does_not_shift_the_other_rows():
    Path("in.libsvm").write_text("a 1:1 2:2\nb 0:1\nc 1:1 3:2\n")
    command = ["transform", "in.libsvm", "-o", "out.npy", "--spec", "map.json", "--rejects", "bad"]
    assert "--first-index" in run(*command, status=1)
    assert "Wrote 2 rows" in run(*command, "--first-index", 1)


def test_the_rows_of_a_document_are_rejected_but_its_syntax_is_the_file_s():
    rows = [dict(zip("abc", row, strict=True)) for row in X[:4].tolist()]
    rows[1]["b"] = "x"
    Path("in.json").write_text(json.dumps(rows, indent=2))
    features, _, _ = transformed("in.json", "--spec", "named.json")
    np.testing.assert_array_equal(features, FEATURES[[0, 2, 3]])
    (record,) = rejected()
    assert (record["line"], json.loads(record["row"])) == ("2", rows[1])
    Path("in.json").write_text(json.dumps(rows).replace('"x"', "x"))
    command = ["transform", "in.json", "-o", "out.npy", "--spec", "named.json", "--rejects", "bad"]
    assert "row 2: the JSON is malformed" in run(*command, status=1)
