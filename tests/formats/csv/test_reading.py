"""Delimited text gives its rows however it was saved, or is refused if it is ambiguous."""

import io

import numpy as np
import pytest

from sorfd import DataWarning, InputError
from sorfd.formats.csv.bodies import Csv
from sorfd.formats.csv.files import read_stream
from sorfd.formats.files.batches import ReadOptions
from sorfd.inputs.tables.table import ANY_ROWS, Expected

EXPECTED = [[1.5, -2, 3000.25], [4, 5.125, 6], [7.5, 8, 9]]
BODY = "1.5,-2,3000.25\n4,5.125,6\n7.5,8,9\n"
CLEAN = "länge,b,c\n" + BODY
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def quoted(text, delimiter):
    return "".join('"' + line.replace(delimiter, '","') + '"\n' for line in text.splitlines())


SAVED_AS = {
    "no header": BODY,
    "no final newline": CLEAN.strip(),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "blank lines": "\n\n" + CLEAN.replace("\n", "\n  \n"),
    "semicolons and decimal commas": EUROPEAN,
    "the same with no header": EUROPEAN.partition("\n")[2],
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "grouped thousands": EUROPEAN.replace("3000", "3.000"),
    "quoted decimal commas": quoted(EUROPEAN, ";"),
    "quoted": quoted(CLEAN, ","),
    "pipes": CLEAN.replace(",", "|"),
    "aligned": CLEAN.replace(",", "   "),
    "spaces after commas": CLEAN.replace(",", ", "),
    "title": "Measurements\n\n" + CLEAN,
    "padded title": "Measurements 2026,,\n,,\n" + CLEAN,
    "title with a comma": "Measurements, 2026\n" + CLEAN,
    "title and no header": "Measurements\n" + BODY,
    "title over semicolons": "Measurements, spring\n" + EUROPEAN,
    "declared delimiter": "sep=;\n" + EUROPEAN,
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "empty rows at the end": CLEAN + ",,\n,,\n",
    "numpy's header": "# a b c\n" + BODY.replace(",", " "),
    "comments": "# made by me\n# units: m\n# 3 rows\n# a b c\n" + BODY.replace(",", " "),
    "many comments": "# note\n" * 300 + CLEAN,
    "spaces and tabs": CLEAN.replace(",", " ", 1).replace("5,", "5 \t").replace(",", "\t"),
    "spaces and decimal commas": EUROPEAN.replace(";", " "),
    "Fortran's exponents": BODY.replace("1.5", "0.15D+01").replace(",", " "),
    "lists": 'v\n"[1.5, -2, 3000.25]"\n"[4, 5.125, 6]"\n"[7.5, 8, 9]"\n',
    "numpy's lists": 'a,v\n1.5,[-2.00000e+00  3.00025e+03]\n4,"[5.125\n 6.   ]"\n7.5,[8. 9.]\n',
    "PostgreSQL's lists": '"{1.5,-2}",3000.25\n"{4,5.125}",6\n"{7.5,8}",9\n',
    "two index levels": ",,a,b,c\nx,0,1.5,-2,3000.25\nx,1,4,5.125,6\ny,0,7.5,8,9\n",
    "header with a line break": '"a\n(mm)",b,c\n' + BODY,
    "pandas index": ",a,b,c\n0,1.5,-2,3000.25\n1,4,5.125,6\n2,7.5,8,9\n",
    "pandas defaults": ",0,1,2\n0,1.5,-2,3000.25\n1,4,5.125,6\n2,7.5,8,9\n",
    "R row names": '"a" "b" "c"\n"1" 1.5 -2 3000.25\n"2" 4 5.125 6\n"3" 7.5 8 9\n',
    "typographic minus": CLEAN.replace("-", "\u2212"),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_ordinary_ways_of_saving_give_the_clean_result(way):
    np.testing.assert_array_equal(Csv({}).decode(SAVED_AS[way].encode(), ANY_ROWS).rows, EXPECTED)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman"]
)
def test_ordinary_encodings_give_the_clean_result(encoding):
    np.testing.assert_array_equal(Csv({}).decode(CLEAN.encode(encoding), ANY_ROWS).rows, EXPECTED)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n\n3,NA\n", r"line 4, column 2 \('b'\): the value is missing. Fill it in"),
        ("a,b\n1,2\n,\n3,4\n", "line 3, column 1 .*missing"),
        ("NA,NA\n1,2\n", "line 1, column 1: the value is missing"),
        ("a,b\nx,2\ny,3\n", r"line 2, column 1 \('a'\): 'x' is not a number"),
        ("1,x\n2,3\n", "line 1, column 2: .*header=present or header=absent"),
        ("0,1,2\n0.5,1.5,2.5\n", "line 1, column 1: .*header=present"),
        ("1,2\n3,4\n5\n6,7\n", "line 3: found 1 value where"),
        ("1,2\n3,4\n5,6,7\n", "line 3: found 3 values"),
        ("1,2,3\n4,5\n6,7\n", "line 2: found 2 values"),
        ("1,2\n3,1_0\n", "line 2, column 2: '1_0' is not a number"),
        ("1,2\n3,inf\n", "line 2, column 2: the value is infinite"),
        ("1,234\t2\n3\t4\n", "line 1, column 1: .*decimal=comma"),
        ("1,5;2\n3.5;4\n", "line 2, column 1: .*another decimal mark"),
        ("x\n1,5\n2,5\n", "line 1: .*delimiter="),
        ('1,2\n3,"4\n', "line 2: the quoting is broken"),
        ("0,1,kind\n1.5,2.5,cat\n", "line 1, column 1: 0, 1... may be a row of data or a header"),
        ("land,2019,2020\nx,1.5,2.5\n", "line 1, column 2: .*header=present"),
        ("400,410,420\n" + "0.5,0.25,0.5\n" * 4, "line 1, column 1: .*header=present"),
        ("12 345\t1\n67 890\t0\n", "at tabs or at spaces.*delimiter="),
        ("1,5 200\n2,5 300\n", "at commas or at spaces"),
        ("1.234;2\n", "line 1, column 1: .*decimal=comma"),
        ("My data\n1.5 2 3\n4.5 5 6\n", "line 1: this has one cell fewer.*skip=N"),
        ("words\n" * 12 + "a,b\n1,2\n", "line 11: over 10 lines of text.*skip=N"),
        ("kind\ncat\ndog\n", "line 2, column 1 .*'cat' is not a number"),
        ("3\n1,2,3\n4,5,6\n", "line 2: found 3 values.*skip=N"),
        ('v\n"[1, 2]"\n[3]\n', "line 3, column 1 .*not a list of 2 numbers"),
        ("v\n[1. 2. ... 3.]\n", "line 2, column 1 .*cut short"),
        ("%%MatrixMarket matrix\n2 2 1\n1 1 5\n", "this is Matrix Market"),
        ('{"a": [1, 2, 3]}', "this is JSON"),
        ("Report, 2026\n\ncat,1\ndog,2\n", "line 1: this stands apart.*skip=N"),
        ("x\nNA\n1\n2\n", r"line 2, column 1 \('x'\): the value is missing"),
        ("x,x\nx,x\n", "line 1, column 1: 'x' is not a number"),
    ],
)
def test_faults_and_doubts_are_named_with_their_cure(text, message):
    with pytest.raises(InputError, match=message):
        Csv({}).decode(text.encode(), ANY_ROWS)


@pytest.mark.parametrize(
    ("text", "parameters", "expected"),
    [
        ("0,1\n2,3\n", {"header": "absent"}, [[0, 1], [2, 3]]),
        ("0,1\n2,3\n", {"header": "present"}, [[2, 3]]),
        ("1,234\t2\n", {"decimal": "point"}, [[1234, 2]]),
        ("1.234;2\n", {"decimal": "comma"}, [[1234, 2]]),
        ("12 345\t1\n", {"delimiter": "tab"}, [[12345, 1]]),
        ("12 345\t1\n", {"delimiter": "space"}, [[12, 345, 1]]),
        ("My data\n1.5 2 3\n", {"skip": "1"}, [[1.5, 2, 3]]),
        ("a b\n7 2 3\n3 4 5\n", {"header": "present"}, [[2, 3], [4, 5]]),
        ("# units: m\n1 2 3\n", {"header": "absent"}, [[1, 2, 3]]),
        ("x\n1,5\n", {"delimiter": "semicolon"}, [[1.5]]),
    ],
)
def test_each_cure_works(text, parameters, expected):
    assert Csv(parameters).decode(text.encode(), ANY_ROWS).rows.tolist() == expected


def test_decimal_commas_in_the_one_column_of_a_map_are_refused_with_their_cure():
    body = b"1,5\n2\n3,25\n"
    with pytest.raises(InputError, match=r"line 1: found 2 columns.*delimiter=semicolon"):
        Csv({}).decode(body, Expected(1))
    found = Csv({"delimiter": "semicolon"}).decode(body, Expected(1))
    assert found.rows.tolist() == [[1.5], [2], [3.25]]


def test_booleans_are_one_and_zero():
    found = Csv({}).decode(b"a,b\nTrue,FALSE\nfalse,2\n", ANY_ROWS)
    assert (found.rows.tolist(), found.names) == ([[1, 0], [0, 2]], ("a", "b"))


def test_quotes_never_swallow_rows_unasked():
    lines = ["w\tx", *["word\t1"] * 200, '"open\t2', "inside\t3", 'shut"\t4']
    body = "\n".join(lines).encode()
    with pytest.raises(InputError, match=r"line 202: .*swallow whole rows.*quotes=absent"):
        Csv({}).decode(body, Expected(1, ("x",)))
    assert Csv({"quotes": "absent"}).decode(body, Expected(1, ("x",))).rows[-3:, 0].tolist() == [
        2,
        3,
        4,
    ]
    assert Csv({"quotes": "present"}).decode(body, Expected(1, ("x",))).rows[-2:, 0].tolist() == [
        1,
        4,
    ]


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("b a\n1,2,3\n", ("a", "b"), "line 1: this names the map's columns"),
        ("a,B\n1,2\n", ("a", "b"), "no column 'b'.*rename 'B'"),
        ("a,b,a\n1,2,3\n", ("a", "b"), "several columns are called 'a'"),
    ],
)
def test_a_header_is_never_passed_over_to_count_by_position(text, columns, message):
    with pytest.raises(InputError, match=message):
        Csv({}).decode(text.encode(), Expected(2, columns))


def test_a_single_column_s_first_row_is_not_taken_for_its_header_in_silence():
    body = b"x\noops\n1\n2\n"
    with pytest.warns(DataWarning, match="Line 2 is taken for the header, but may be a row"):
        assert Csv({}).decode(body, Expected(1)).rows.tolist() == [[1], [2]]
    with pytest.raises(InputError, match=r"line 2, column 1 \('x'\): 'oops' is not a number"):
        Csv({}).decode(body, Expected(1, ("x",)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "parameters", "expected"),
    [
        ("Report\n\nx\n1\n2\n", {}, ANY_ROWS),
        ("# Report\nx\n1\n2\n", {}, ANY_ROWS),
        ("Report\nx\n1\n2\n", {"skip": "1"}, ANY_ROWS),
        ("Report\nx\n1\n2\n", {}, Expected(1, ("x",))),
    ],
)
def test_a_sure_title_above_a_single_column_is_skipped(text, parameters, expected):
    found = Csv(parameters).decode(text.encode(), expected)
    assert (found.names, found.rows.tolist()) == (("x",), [[1], [2]])


def test_a_line_that_holds_all_the_maps_names_is_the_header_even_if_they_are_numbers():
    with pytest.warns(DataWarning, match="Line 1 has all the map's names"):
        matrix = Csv({}).decode(b"7,3\n1,2\n", Expected(2, ("3", "7")))
    assert matrix.rows.tolist() == [[2, 1]]


@pytest.mark.parametrize(
    "text",
    [
        "Report, 2026\nroom 7\t1.5\nroom 12\t2\n",
        "Report, 2026\ncolour,x,y\n#fff,1.5,0\n#000,2,0\n",
        "#fff,1.5\n#000,2\n",
        "# a note\nx,1.5\ny,2\n",
    ],
)
def test_labels_are_not_taken_for_comments_or_split(text):
    stream = io.BufferedReader(io.BytesIO(text.encode()))
    batches = read_stream(stream, ReadOptions(columns=["2"]))
    assert np.concatenate([batch.rows for batch in batches]).tolist() == [[1.5], [2]]
