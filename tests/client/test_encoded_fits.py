"""`fit` and `evaluate` with `encode` must learn from a table what the library learns."""

import uuid
from collections import namedtuple
from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import sorfd
from sorfd_client import DataWarning, InputError
from tests.mixed import mixed_table

TABLE = mixed_table()
Sale = namedtuple("Sale", TABLE.columns)

CONTAINERS = {
    "pandas": lambda: TABLE,
    "polars": lambda: pl.from_pandas(TABLE),
    "Arrow": lambda: pa.table(TABLE),
    "dicts": lambda: TABLE.to_dict("records"),
    "named tuples": lambda: [Sale(*row) for row in TABLE.to_numpy()],
}

BERLIN = ZoneInfo("Europe/Berlin")
#: Each is a column's kind and values.
COLUMNS = {
    "float32": ("number", np.float32([0.1, 0.7, 1e-40, 3e38, np.nan])),
    "float16": ("number", np.float16([0.1, 0.7, 3])),
    "close float64": ("number", 1.7e9 + np.array([0.001, 0.002, 0.7])),
    "float32 levels": ("category", np.float32([0.1, 0.7, 2, np.nan])),
    "infinite levels": ("category", [np.inf, -np.inf, 1.5, Decimal("Infinity")]),
    "int64 levels": ("category", 2**62 + np.arange(3)),
    "uint64 levels": ("category", np.uint64([2**64 - 1, 2**64 - 2, 0])),
    "Int64 levels": ("category", pd.Series([2**62, 2**62 + 1, None], dtype="Int64")),
    "huge levels": ("category", [10**30, 10**30 + 1, -(10**30), None]),
    "huge numbers": ("number", [10**30, 2**64 + 1, -5]),
    "booleans": ("number", [True, np.False_, None]),
    "boolean levels": ("category", pd.Series([True, False, None], dtype="boolean")),
    "decimals": ("number", [Decimal("0.1"), Decimal("1E+3"), Decimal("NaN"), Fraction(1, 3)]),
    "decimal levels": ("category", [Decimal(10**25), Decimal(10**25 + 1), Decimal("1.10")]),
    "Arrow decimals": ("number", pa.array([Decimal("0.1"), Decimal("2.75"), None])),
    "dates": ("time", [date(2024, 1, 1), date(987, 6, 5), None, pd.NaT]),
    "numpy dates": ("time", [np.datetime64("2024-03"), np.datetime64("2020-01-01T01:02:03.5")]),
    "nanoseconds": ("time", [pd.Timestamp(-1500), pd.Timestamp(1999), pd.Timestamp(5001)]),
    "zoned": ("time", pd.Series(pd.to_datetime(["2024-01-01", "2024-07-01", None], utc=True))),
    "a repeated hour": (
        "time",
        [datetime(2024, 10, 27, 2, 30, tzinfo=BERLIN, fold=fold) for fold in (0, 1)],
    ),
    "polars dates": ("time", pl.Series([date(2024, 1, 1), date(2025, 3, 4), None])),
    "spelt dates": ("time", ["13/01/2024", "01/02/2024", "NA"]),
    "time levels": ("category", [date(2024, 1, 1), datetime(2024, 1, 1, 5, tzinfo=BERLIN)]),
    "odd text": ("category", ["Ko\u0308ln", ' "\\\n\0', "🙂", '"vectors":[', "", np.str_("a")]),
    "objects": ("category", [uuid.UUID(int=1), pd.Period("2024"), pd.Interval(0, 1)]),
    "vectors": ("vector", [np.float32([0.1, 2]), (1, None), [Decimal("0.3"), True], None]),
    "a matrix": ("vector", np.float32([[0.1, 2], [np.nan, 3], [np.nan, np.nan], [5, 1]])),
}


@pytest.fixture
def sdk(connect, server):
    return connect(server.url)


@pytest.mark.parametrize("container", CONTAINERS)
def test_fit_gives_the_librarys_map(sdk, name, container):
    rows = CONTAINERS[container]()
    options = {"D": 32, "encode": True, "kinds": {"rooms": "category"}}
    assert sdk.fit(name, rows, **options).fingerprint == sorfd.fit(rows, **options).spec.fingerprint


@pytest.mark.filterwarnings("ignore::sorfd.DataWarning", "ignore::sorfd_client.DataWarning")
@pytest.mark.parametrize("column", COLUMNS)
def test_every_type_of_value_is_learnt_and_encoded_as_in_the_library(client, name, column):
    kind, values = COLUMNS[column]
    rows = {"value": values, "other": np.arange(len(values))}
    options = {"D": 16, "dtype": "float64", "encode": True, "kinds": {"value": kind}}
    local = sorfd.fit(rows, **options)
    remote = client.fit(name, rows, **options)
    assert remote["inputs"] == local.spec.to_document()["inputs"]
    assert_array_equal(remote.transform(rows), local.transform(rows))
    first = {"value": values[:1], "other": [0]}  # The server reads a short body in another way.
    assert_array_equal(remote.transform(first), local.transform(first))


NUMBERS = np.random.default_rng(0).standard_normal((60, 3), np.float32)
WITH_HOLES = np.where(NUMBERS > 1.5, np.nan, NUMBERS)


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (WITH_HOLES, {}),
        (2**62 + np.arange(60).reshape(30, 2) % 4, {"kinds": {0: "category", 1: "category"}}),
        (TABLE[["price", "town", "sold", "rooms"]].to_numpy().tolist(), {"kinds": {3: "category"}}),
        (WITH_HOLES, {"columns": ["embedding"]}),
        ([[row] for row in WITH_HOLES[:, :2].tolist()], {}),
        (TABLE, {"columns": ["town", "price"]}),
        (TABLE.rename(columns={"rooms": "Unnamed: 0"}), {"columns": ["Unnamed: 0", "price"]}),
        (pd.DataFrame(NUMBERS, columns=["data", "indptr", "x"]), {}),
        (TABLE, {"method": "nystroem"}),
    ],
    ids=[
        "array",
        "codes",
        "lists",
        "vector",
        "unnamed vector",
        "picked",
        "index",
        "reserved names",
        "nystroem",
    ],
)
def test_other_shapes_of_fit_give_the_librarys_map(client, name, rows, options):
    local = sorfd.fit(rows, D=16, encode=True, **options)
    remote = client.fit(name, rows, D=16, encode=True, **options)
    assert remote.fingerprint == local.spec.fingerprint
    assert_array_equal(remote.transform(rows), local.transform(rows))


def test_fit_counts_levels_in_more_rows_than_the_librarys_sample(client, name):
    random = np.random.default_rng(0)
    rows = {"size": random.random(70_000), "town": random.choice(["Bonn", "Köln"], 70_000)}
    rows["town"][-1] = "Ulm"
    remote = client.fit(name, rows, D=16, encode=True)
    assert remote["inputs"][1]["rare"] == ["Ulm"]
    assert remote.fingerprint == sorfd.fit(rows, D=16, encode=True).spec.fingerprint


@pytest.mark.slow
@pytest.mark.parametrize("stated_limit", [100_000, 10**8])
def test_fit_warns_if_only_a_sample_fits_a_request(connect, strict, name, stated_limit):
    sdk = connect(strict.url)
    # A proxy, or the limit on memory, may refuse a body that the server's stated limit allows.
    sdk._session.limits = sdk.info()["limits"] | {"max_body_bytes": stated_limit}
    rows = pd.DataFrame({"half": np.repeat(["early", "late"], 20_000), "flag": [0, 1] * 20_000})
    with pytest.warns(DataWarning, match=r"Only \d+,\d+ of the 40,000 rows") as caught:
        remote = sdk.fit(name, rows, D=8, encode=True)
    assert len(caught) == 1
    assert remote.spec["inputs"][0]["levels"] == ["early", "late"]


def test_an_error_about_a_sample_names_its_row_in_the_whole(connect, strict, name):
    sizes = np.random.default_rng(0).random(20_000)
    sizes[15_000:15_100] = np.inf
    with pytest.raises(InputError, match=r"^row 150\d\d\b.*infinite") as caught:
        connect(strict.url).fit(name, {"size": sizes}, D=8, encode=True)
    assert sizes[caught.value.row] == np.inf


def test_evaluate_encodes_as_the_library_does(sdk):
    options = {"methods": ["sorf2"], "D": [64], "encode": True, "kinds": {"rooms": "category"}}
    report = sdk.evaluate(TABLE, target_rmse=0.5, **options)
    expected = sorfd.evaluate(TABLE, target_rmse=0.5, **options)
    assert report["recommended"]["fingerprint"] == expected.recommended.fingerprint


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (TABLE, {"encode": False}, "fit the map with encode"),
        (TABLE, {"encode": None, "kinds": {"rooms": "category"}}, "Add encode"),
        (TABLE, {"kinds": ["rooms"]}, "kinds: give a mapping"),
        (TABLE, {"kinds": {"room": "category"}}, "Did you mean 'rooms'"),
        (TABLE, {"kinds": {"rooms": "colour"}}, "kinds"),
        (TABLE[:0], {}, "no rows"),
        (TABLE[["price", "price"]], {}, "share a name"),
        (NUMBERS, {"columns": ["a", "b"]}, "2 names for 3 columns"),
        (sparse.eye(8), {}, "sparse"),
        (TABLE.assign(note=[*["a"] * 299, b"b"]), {}, "row 299.*'note'.*bytes"),
    ],
)
def test_a_fit_that_cannot_work_says_why(client, name, rows, options, message):
    with pytest.raises(InputError, match=message):
        client.fit(name, rows, **{"encode": True} | options)
