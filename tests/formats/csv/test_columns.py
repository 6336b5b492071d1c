"""For a map that encodes, delimited text gives typed columns, even if it holds no numbers."""

import pytest

from sorfd import DataWarning, InputError
from sorfd.formats.csv.bodies import Csv
from sorfd.inputs.tables.cells import number_of
from sorfd.inputs.tables.columns import Numbers, Values, Vectors
from sorfd.inputs.tables.table import Expected

TO_FIT = Expected(kinds={})
NAMED = Expected(2, ("a", "b"), (1, 1), {"a": "category", "b": "number"})
NAMELESS = Expected(2, None, (1, 1), {"0": "category", "1": "category"})


def decode(text, expected=TO_FIT):
    return Csv({}).decode(text.encode(), expected)


def cells(table):
    return [list(column.cells()) for column in table.columns]


@pytest.mark.parametrize(
    "text",
    [
        "a,b\n12 Main St,x\n7 High St,y\n",
        "a;b\n12 Main St;x\n7 High St;y\n",
        "a\tb\n12 Main St\tx\n7 High St\ty\n",
        'a b\n"12 Main St" "x"\n"7 High St" "y"\n',
        ",a,b\n0,12 Main St,x\n1,7 High St,y\n",
        "Our shops,\na,b\n12 Main St,x\n7 High St,y\n",
        "# A note\na,b\n12 Main St,x\n7 High St,y\n",
    ],
)
def test_a_table_of_words_has_its_delimiter_and_header_found(text):
    table = decode(text)
    assert table.names == ("a", "b")
    assert cells(table) == [["12 Main St", "7 High St"], ["x", "y"]]


def test_spaces_within_a_single_column_end_no_cells():
    assert cells(decode("road\nRoute 66\nRoute 1\n")) == [["Route 66", "Route 1"]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("red,small\nblue,large\nred,large\n", TO_FIT),
        ("land,2019,2020\nPeru,7,9\nChad,3,4\n", TO_FIT),
        ("full name\nAda King\nMary Shelley\n", TO_FIT),
        ("Report\nx\n1\n2\n", TO_FIT),
        ("colour,size\nred,small\n", NAMELESS),
    ],
)
def test_what_can_be_read_in_two_ways_is_refused(text, expected):
    with pytest.raises(InputError, match=r"Add (header|delimiter|skip)="):
        decode(text, expected)


def test_a_body_may_have_one_row():
    assert cells(decode("b,other,a\n2,,x\n", NAMED)) == [["x"], [2]]
    assert cells(decode("red,\n", NAMELESS)) == [["red"], [""]]
    assert len(decode("a,b\n", NAMED)) == len(decode("", NAMED)) == 0


def test_a_column_is_numbers_only_if_that_loses_nothing():
    table = decode('a,b,c,d,e\n1,1,true,1,"[1,2]"\n,NA,false,1234567890123456,\n')
    assert list(map(type, table.columns)) == [Numbers, Values, Values, Values, Vectors]


def test_only_columns_of_numbers_bear_on_the_decimal_mark():
    assert cells(decode('a,b\n"1,5",1.234\n"1,000",2\n', NAMED)) == [["1,5", "1,000"], [1.234, 2]]
    assert cells(decode('a,b\nx,1\ny,2\n"1,000",3\n'))[0] == ["x", "y", "1,000"]
    _, numbers = cells(decode("a;b\nx;1,5\ny;1.000\nz;\u22122\nw;NA\n"))
    assert list(map(number_of, numbers[:3])) == [1.5, 1000, -2]


def test_the_batches_of_a_long_body_are_joined():
    table = decode("a,b\n" + "a long level of text,1.5\n" * 50_000 + "y,NA\n")
    assert len(table) == 50_001
    assert cells(table)[1][-2:] in ([1.5, "NA"], ["1.5", "NA"])


@pytest.mark.parametrize(
    ("body", "message"), [(b"a,b\nK\xf6ln,1\n", "cp1252"), (b"a,b\nx,1\n,\n", "empty rows")]
)
def test_a_guess_that_may_change_a_level_or_drop_a_row_is_a_warning(body, message):
    with pytest.warns(DataWarning, match=message):
        Csv({}).decode(body, NAMED)
