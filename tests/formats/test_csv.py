import numpy as np
import pytest

from sorfd import InputError
from sorfd.formats.csv import Csv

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
    "header with a line break": '"a\n(mm)",b,c\n' + BODY,
    "pandas index": ",a,b,c\n0,1.5,-2,3000.25\n1,4,5.125,6\n2,7.5,8,9\n",
    "pandas defaults": ",0,1,2\n0,1.5,-2,3000.25\n1,4,5.125,6\n2,7.5,8,9\n",
    "R row names": '"a" "b" "c"\n"1" 1.5 -2 3000.25\n"2" 4 5.125 6\n"3" 7.5 8 9\n',
    "typographic minus": CLEAN.replace("-", "\u2212"),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_ordinary_ways_of_saving_give_the_clean_result(way):
    np.testing.assert_array_equal(Csv({}).decode(SAVED_AS[way].encode(), None), EXPECTED)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman"]
)
def test_ordinary_encodings_give_the_clean_result(encoding):
    np.testing.assert_array_equal(Csv({}).decode(CLEAN.encode(encoding), None), EXPECTED)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n\n3,NA\n", r"line 4, column 2 \('b'\): the value is missing. Fill it in"),
        ("a,b\n1,2\n,\n3,4\n", "line 3, column 1 .*missing"),
        ("NA,NA\n1,2\n", "line 1, column 1: the value is missing"),
        ("a,b\nx,2\ny,3\n", r"line 2, column 1 \('a'\): 'x' is not a number"),
        ("1,x\n2,3\n", "line 1, column 2: .*header=present or header=absent"),
        ("0,1,2\n0.5,1.5,2.5\n", "line 1, column 1: .*header=present"),
        ("1,2\n3,4\n5\n6,7\n", "line 3: found 1 values"),
        ("1,2\n3,4\n5,6,7\n", "line 3: found 3 values"),
        ("1,2,3\n4,5\n6,7\n", "line 2: found 2 values"),
        ("1,2\n3,1_0\n", "line 2, column 2: '1_0' is not a number"),
        ("1,2\n3,inf\n", "line 2, column 2: the value is infinite"),
        ("1,234\t2\n3\t4\n", "line 1, column 1: .*decimal=comma"),
        ("1,5;2\n3.5;4\n", "line 2, column 1: .*another decimal mark"),
        ("x\n1,5\n2,5\n", "line 1: .*delimiter="),
        ('1,2\n3,"4\n', "line 2: the quoting is broken"),
        ("x,x\nx,x\n", "line 1, column 1: 'x' is not a number"),
    ],
)
def test_faults_and_doubts_are_named_with_their_cure(text, message):
    with pytest.raises(InputError, match=message):
        Csv({}).decode(text.encode(), None)


@pytest.mark.parametrize(
    ("text", "parameters", "expected"),
    [
        ("0,1\n2,3\n", {"header": "absent"}, [[0, 1], [2, 3]]),
        ("0,1\n2,3\n", {"header": "present"}, [[2, 3]]),
        ("1,234\t2\n", {"decimal": "point"}, [[1234, 2]]),
        ("x\n1,5\n", {"delimiter": "semicolon"}, [[1.5]]),
    ],
)
def test_each_cure_works(text, parameters, expected):
    assert Csv(parameters).decode(text.encode(), None).tolist() == expected
