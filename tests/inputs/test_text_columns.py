"""Columns of text are read quickly, with the results of reading each value by itself."""

import numpy as np
import pandas as pd
import pytest

import sorfd
from sorfd.inputs.profile import Profile
from sorfd.inputs.tables.columns import Values
from sorfd.inputs.tables.matrix import Place
from sorfd.inputs.tables.series import column_of

MOMENTS = pd.Timestamp("1960-01-01") + pd.to_timedelta(
    np.random.default_rng(0).integers(0, 3 * 10**15, 5000), "us"
)
FORMATS = [
    "%Y-%m-%d",
    "%Y-%m-%dT%H:%M",
    "%Y-%m-%d %H:%M:%S.%f789",
    "%Y%m%dT%H%M%S",
    "%G-W%V-%u",
    "%Y-%m-%dT%H:%M:%SZ",
    "%Y-%m-%dT%H:%M:%S-03:30",
]


def profile_of(texts):
    profile = Profile("when", 0, None, 64)
    profile.add(Values(texts))
    return profile.times, profile.holes, profile.zones, profile.is_uncounted, profile.levels()


@pytest.mark.slow
@pytest.mark.parametrize("count", [40, 5000])
@pytest.mark.parametrize("format", FORMATS)
def test_plain_text_gives_what_text_between_spaces_gives(format, count):
    plain = [*MOMENTS[:count].strftime(format), "NA", ""] * 2
    spaced = [f" {text} " for text in plain]  # These are read one by one.
    assert profile_of(plain) == profile_of(spaced) == profile_of(plain[::2] + spaced[1::2])
    feature_map = sorfd.fit({"when": plain}, encode=True, D=8, sigma=1)
    assert feature_map.spec == sorfd.fit({"when": spaced}, encode=True, D=8, sigma=1).spec
    features = feature_map.transform({"when": plain})
    assert np.array_equal(features, feature_map.transform({"when": spaced}))


@pytest.mark.parametrize("odd", ["2023-02-29", "2024-01-01T10:00Z", "2024-01-01T25:00", "soon"])
def test_one_odd_text_among_plain_ones_is_refused(odd):
    texts = list(MOMENTS[:40].strftime("%Y-%m-%dT%H:%M"))
    feature_map = sorfd.fit({"when": texts}, encode=True, D=8)
    texts[30] = odd
    with pytest.raises(sorfd.InputError, match="row 30"):
        feature_map.transform({"when": texts})
    with pytest.raises(sorfd.InputError, match=r"but also|with a zone and times without"):
        sorfd.fit({"when": texts}, encode=True, D=8)


@pytest.mark.parametrize("dtype", [object, "string[python]", "string[pyarrow]", "category"])
def test_each_level_is_read_once_however_many_rows_have_it(dtype):
    table = pd.DataFrame({"town": pd.Series(["Bonn", None, "Ulm"] * 100, dtype=dtype)})
    (category,) = sorfd.fit(table, encode=True, D=8).spec.inputs
    seen = []

    def reader(value):
        seen.append(value)
        return category.reader()(value)

    cells = category.read(column_of(table["town"]), reader, Place())
    np.testing.assert_array_equal(cells[:, 0], [0, np.nan, 1] * 100)
    assert len(seen) == 3


@pytest.mark.parametrize("levels", [[True, 1], [10**22, 1e22]])
def test_values_that_python_calls_equal_may_be_different_levels(levels):
    table = {"code": levels * 20}
    feature_map = sorfd.fit(table, encode=True, kinds={"code": "category"}, D=8)
    assert len(feature_map.spec.inputs[0].levels) == 2
    first, second = feature_map.transform(table)[:2]
    assert not np.array_equal(first, second)


@pytest.mark.parametrize(
    "text", ["2021-01-01+02:00", "2021-01-01-1230", "2021-01-01 10.30", "2021-01-01T10:30.5"]
)
def test_text_that_python_would_misread_as_a_time_is_refused(text):
    feature_map = sorfd.fit({"when": MOMENTS[:40]}, encode=True, D=8)
    for rows in ({"when": text}, {"when": [text] * 40}):
        with pytest.raises(sorfd.InputError, match="is not a time"):
            feature_map.transform(rows)
