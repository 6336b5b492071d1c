"""The rule for a table's inputs, in the library and in the SDK."""

from collections import deque, namedtuple
from decimal import Decimal

import ml_dtypes
import narwhals
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray

import sorfd
import sorfd_client

X = np.array([[1, 2.5, 3], [4, 5.5, 6]])
NAMES = ("a", "b", "c")
SHUFFLED = {"c": X[:, 2], "note": ["x", "y"], "a": [1, 4], "b": X[:, 1]}
FRAME = pd.DataFrame(SHUFFLED)
VECTORS = {"v": X[:, 1:].tolist(), "a": [1, 4]}

LABELLED = xarray.DataArray(X[:, ::-1], {"name": ["c", "b", "a"]}, ["row", "name"])


class WithColumns:
    """An array of a library that sorfd does not know."""

    def __init__(self, values, columns):
        self.values = values
        self.columns = columns

    def __array__(self, dtype=None, copy=None):
        return self.values


class Tensor:
    """Behaves as a torch tensor in bfloat16 that requires grad."""

    def __init__(self, values, attached=True, size=2):
        self.values, self.attached, self.size = values, attached, size

    def detach(self):
        return Tensor(self.values, False, self.size)

    def cpu(self):
        return self

    def float(self):
        return Tensor(self.values, self.attached, 4)

    def is_floating_point(self):
        return True

    def element_size(self):
        return self.size

    def __array__(self, dtype=None, copy=None):
        if self.attached or self.size == 2:
            raise RuntimeError("cannot call numpy()")
        return self.values


@pytest.mark.parametrize(
    "given",
    [
        FRAME,
        FRAME.convert_dtypes(dtype_backend="pyarrow"),
        FRAME.convert_dtypes(),
        FRAME.set_index("a"),
        FRAME.assign(a=[Decimal(1), Decimal(4)]),
        FRAME.rename(columns={"a": " a\u00a0"}),
        pd.concat([FRAME, FRAME["note"]], axis=1),
        FRAME.rename(columns=str.upper),
        pl.DataFrame(SHUFFLED),
        pa.table(SHUFFLED),
        pa.record_batch(SHUFFLED),
        FRAME.to_records(),
        FRAME.to_dict("records"),
        list(FRAME.itertuples()),
        [row for _, row in FRAME.iterrows()],
        [{"a": True, "b": 2.5, "c": 3}, {"c": 6, "b": 5.5, "a": 4, "more": None}],
        pl.DataFrame(SHUFFLED).select(pl.struct("c", "a", "b")).to_series(),
        pa.table(SHUFFLED).to_struct_array(),
        deque(FRAME.itertuples()),
        np.array(FRAME.to_dict("records")),
        pd.Series(FRAME.to_dict("records")),
        list(FRAME.to_records()),
        LABELLED,
        list(LABELLED),
        LABELLED.swap_dims(name="other"),
        FRAME.to_xarray(),
        WithColumns(X[:, ::-1], ["c", "b", "a"]),
        narwhals.from_native(FRAME),
        SHUFFLED,
        {name: FRAME[name] for name in FRAME},
        {name: pl.Series(values) for name, values in SHUFFLED.items()},
        FRAME.astype(str),
        FRAME.astype("category"),
        pl.DataFrame(SHUFFLED).cast({"a": pl.Int128}),
        pl.DataFrame(SHUFFLED).cast({"b": pl.Decimal(9, 2)}),
        pa.table(SHUFFLED | {"a": pa.RunEndEncodedArray.from_arrays([1, 2], [1, 4])}),
        pa.table(SHUFFLED | {"a": pa.RunEndEncodedArray.from_arrays([1, 2], ["1", "4"])}),
        # These have no names.
        pa.array(X.tolist(), pa.list_view(pa.float64())),
        xarray.DataArray(X),
        pd.Series(list(X), ["p", "q"], name="other"),
        pl.Series(X),
        pl.Series(X.tolist()),
        pa.chunked_array([X[:1].tolist(), X[1:].tolist()]),
        X.astype(ml_dtypes.bfloat16),
        Tensor(X),
        list(map(Tensor, X)),
    ],
    ids=lambda given: type(given).__name__,
)
def test_every_form_of_a_table_gives_its_rows(table, given):
    assert table(given, 3, NAMES).rows.tolist() == X.tolist()


@pytest.mark.parametrize(
    "row",
    [FRAME.iloc[0], FRAME.to_records()[0], FRAME.iloc[0].to_dict(), LABELLED[0]],
    ids=lambda given: type(given).__name__,
)
def test_one_row_is_matched_by_name_too(table, row):
    assert table(row, 3, NAMES).rows.tolist() == X[:1].tolist()


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_column_of_vectors_has_one_name(table, kind):
    assert table(kind(VECTORS), 3, ("a", "v")).rows.tolist() == X.tolist()
    assert table(kind(VECTORS)[:0], 3, ("a", "v")).rows.shape == (0, 3)
    assert table(kind(VECTORS)).names == ("v", "a")


def test_without_columns_a_table_counts_by_position_less_its_index(table):
    frame = pd.DataFrame(X, pd.Index([7, 9], name="id"), list("cba"))
    unnamed = frame.rename_axis("Unnamed: 0").reset_index()
    for given in (frame, pa.Table.from_pandas(frame), unnamed):
        for d in (3, None):
            rows, names, _ = table(given, d)
            assert (rows.tolist(), names) == (X.tolist(), ("c", "b", "a"))
    assert table(unnamed, 4).rows.shape == (2, 4)
    assert table(pd.DataFrame(X)).names is None
    assert table([namedtuple("Row", "c b a")(*X[0])], 3).rows.tolist() == X[:1].tolist()


def test_numbered_columns_are_names_where_the_map_has_them(table):
    for frame in (pd.DataFrame(X), pd.DataFrame(X)[[1, 2, 0]]):
        assert table(frame, 2, ("2", "0")).rows.tolist() == X[:, [2, 0]].tolist()


@pytest.mark.parametrize(
    ("given", "columns", "message"),
    [
        (FRAME.rename(columns={"b": "B"}), NAMES, "no column 'b', .*rename 'B'"),
        (FRAME.iloc[0][["a", "b"]], NAMES, "no column 'c'"),
        (pd.DataFrame(X)[[2, 1, 0]], NAMES, "no column 'a', 'b', 'c'"),
        (pd.concat([FRAME, FRAME["a"]], axis=1), NAMES, "several columns are called 'a'"),
        ([{"a": 1, "b": 2, "c": 3}, {"a": 1, "b": 2}], NAMES, "row 1: there is no column 'c'"),
        ([{"a": 1, "b": 2, "c": 3}, [1, 2, 3]], NAMES, "row 1: it has no names"),
        (
            [{"a": 1, "b": "2,5", "c": 3}],
            NAMES,
            "row 0, column 1: in 'b', the value is not a number",
        ),
        ([{"a": 1, "b": 2, "c": 3}], None, "the map has no columns"),
        (FRAME, ("a", "b", "note"), "row 0, column 2: in 'note', the value is not a number"),
        (pl.DataFrame(SHUFFLED).cast({"a": pl.Date}), NAMES, "in 'a', the values are datetime"),
        (pl.LazyFrame(SHUFFLED), NAMES, "collect"),
        (pd.DataFrame({"v": [[1, 2, 3], [4]]}), ("v",), "row 1: in 'v', found 1 value where"),
        (pa.table({"v": [[1, 2, 3], [4]]}), ("v",), "row 1: in 'v', found 1 value where"),
        (pd.DataFrame({"v": [[1, 2, 3], 4]}), ("v",), "row 1: in 'v', the value is not a vector"),
        ([[1, 2, 3], {"a": 1, "b": 2, "c": 3}], NAMES, "row 0: it has no names"),
        ([["1", "2", "3"]], NAMES, "row 0, column 0: the value is not a number"),
        ({"a": np.timedelta64(5, "m"), "b": 2, "c": 3}, NAMES, "in 'a', the value is not a number"),
        ([[np.timedelta64(5, "m"), Decimal(2), 3]], None, "the value is not a number"),
        (FRAME.astype({"a": "m8[s]"}), NAMES, "in 'a', the values are timedelta"),
        (pd.get_dummies([0, 1, 2]), ("1", "2", "3"), "no column '3'"),
        (LABELLED.T, NAMES, "Transpose it"),
        ({"a": [1, 2], "b": [1, 2], "c": [1]}, NAMES, "neither one row .* nor columns"),
        ({"a": FRAME["a"], "b": FRAME["b"][::-1], "c": FRAME["c"]}, NAMES, "different indexes"),
        (pl.DataFrame({"v": [{"x": 1, "y": 2, "z": 3}]}), ("v",), "in 'v', the values are Struct"),
    ],
)
def test_what_does_not_fit_is_refused_by_name(table, given, columns, message):
    with pytest.raises((sorfd.InputError, sorfd_client.InputError), match=message):
        table(given, 3, columns)


def test_a_mask_is_never_dropped(table):
    masked = np.ma.masked_equal(X, 4)
    for given in (masked, list(masked), [X[0], masked[1]]):
        assert np.isnan(table(given, 3).rows[1, 0])


def test_a_null_among_the_codes_of_a_category_is_missing(table):
    frame = pd.DataFrame({"a": pd.Categorical([7, None, 2])})
    arrow = pa.Table.from_pandas(frame)
    for given in (frame, arrow, pl.from_arrow(arrow), arrow["a"]):
        np.testing.assert_array_equal(table(given).rows.ravel(), [7, np.nan, 2])


def test_a_missing_vector_is_a_row_of_nan(table):
    for kind in (pa.table, pl.DataFrame, pd.DataFrame):
        rows = table(kind({"v": [None, [1, 2, 3]]}), 3, ("v",)).rows
        np.testing.assert_array_equal(rows, [[np.nan] * 3, [1, 2, 3]])


@pytest.mark.parametrize("given", [pd.DataFrame(X), pd.Series(X[0]), [pd.Series(X[0])]])
@pytest.mark.parametrize("columns", [NAMES, ("1", "2", "3")])
def test_default_labels_count_by_position_with_a_warning(table, given, columns):
    with pytest.warns(UserWarning, match="0, 1, 2... are no names") as caught:
        assert table(given, 3, columns).rows[0].tolist() == X[0].tolist()
    assert [each.category.__name__ for each in caught] == ["DataWarning"]


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize(
    "odd", [["collect"], ["detach"], ["columns"], ["schema", "column_names"], ["tocsr", "_fields"]]
)
def test_a_column_may_have_the_name_of_an_attribute(table, kind, odd):
    names = (*odd, *NAMES[len(odd) :])
    frame = kind(dict(zip(names[::-1], X.T[::-1], strict=True)))
    assert table(frame, 3, names).rows.tolist() == X.tolist()
    if kind is pd.DataFrame:
        assert table(frame.iloc[1], 3, names).rows.tolist() == X[1:].tolist()


def test_lists_under_names_are_one_row_if_they_are_as_long_as_one(table):
    given = {"b": [3, 4], "a": [1, 2]}
    assert table(given, 4, ("a", "b")).rows.tolist() == [[1, 2, 3, 4]]
    assert table(given, 2, ("a", "b")).rows.tolist() == [[1, 3], [2, 4]]


def test_a_whole_number_past_float64_is_infinite(table):
    assert table([{"a": 1, "b": 10**400, "c": 3}], 3, NAMES).rows.tolist() == [[1, np.inf, 3]]
