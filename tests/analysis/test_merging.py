"""Profiles and samples of a table's parts add up to those of one pass over it."""

import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from sorfd import InputError
from sorfd.analysis.encoding import TableSurvey
from sorfd.analysis.table_sample import TableSampler
from sorfd.inputs.kinds import KINDS
from sorfd.inputs.kinds.base import Training
from sorfd.inputs.limits import MOST_LEVELS
from sorfd.inputs.profile import Profile
from sorfd.inputs.tables.columns import Numbers, Values, Vectors
from sorfd.inputs.tables.series import column_of
from sorfd.inputs.tables.table import Expected, Table
from tests.mixed import mixed_table

ROWS = 300
MIXED = mixed_table(ROWS)
DAYS = pd.date_range("2021-01-01", periods=ROWS)
COLUMNS = {name: MIXED[name] for name in MIXED} | {
    "iso": DAYS.strftime("%Y-%m-%dT%H:%MZ").tolist(),
    "day first": DAYS.strftime("%d/%m/%Y").tolist(),
    "both orders": ["13/01/2021"] * 150 + ["01/13/2021"] * 150,
    "both zones": ["2021-01-01T10:00"] * 150 + ["2021-01-02T10:00Z"] * 150,
    "words for holes": [str(row % 50) if row % 9 else "NA" for row in range(ROWS)],
    "few codes": [1.0, 2, "3", "2021-01-01", "x"] * 60,
    "stray text": [*range(ROWS - 2), "first", "second"],
    "rare extreme": np.append(np.zeros(ROWS - 1), 9.0),
    "id": [f"k{row}" for row in range(ROWS)],
    "late vectors": pa.array([None] * 150 + MIXED["photo"].tolist()[:150]),
    "two widths": [[1.0, 2.0]] * 150 + [[1.0, 2.0, 3.0]] * 150,
}


def surveyed(values, start, stop):
    """A worker's result, as it arrives."""
    column = column_of(values[start:stop])
    profile = Profile("a", 0, None, 64)
    profile.add(column)
    sampler = TableSampler(7, 40, first_row=start)
    sampler.add(Table(("a",), [column]))
    return pickle.loads(pickle.dumps((profile, sampler)))


def merged(parts, random):
    """Merge neighbours in a random order, as a tree of tasks might."""
    while len(parts) > 1:
        at = random.integers(len(parts) - 1)
        for left, right in zip(parts[at], parts.pop(at + 1), strict=True):
            before = pickle.dumps(right)
            left.merge(right)
            assert pickle.dumps(right) == before
    return parts[0]


def outcome(profile, sampler):
    """What is learnt of the column, or else why it is refused."""
    profile.finish()
    kind = next(kind for kind in KINDS.values() if kind.suits(profile))
    warnings = []
    (sample,) = sampler.table().columns
    try:
        learnt = kind.learn(Training(profile, sample, frozenset(), "float32", warnings.append))
    except InputError as error:
        return error.reason
    return learnt, learnt.missing_rows(profile), profile.rows, profile.levels(), warnings


@pytest.mark.slow
@pytest.mark.parametrize("name", COLUMNS)
def test_any_cut_of_a_table_gives_the_inputs_or_the_refusal_of_one_pass(name):
    values = COLUMNS[name]
    expected = outcome(*surveyed(values, 0, ROWS))
    random = np.random.default_rng(0)
    for _ in range(20):
        cuts = sorted(random.choice([*range(0, ROWS, 7), 1, 150, ROWS], random.integers(1, 9)))
        parts = [surveyed(values, int(a), int(b)) for a, b in pairwise([0, *cuts, ROWS])]
        assert outcome(*merged(parts, random)) == expected, cuts


@pytest.mark.parametrize("count", [4096, 4097])
@pytest.mark.parametrize("form", [np.asarray, np.ndarray.tolist, "M8[D]"])
def test_parts_stop_counting_values_where_one_pass_does(form, count):
    numbers = np.arange(count)
    values = form(numbers) if callable(form) else numbers.astype(form).astype(str).tolist()
    whole, _ = surveyed(values, 0, count)
    whole.finish()
    profile, _ = surveyed(values, 0, 2000)
    profile.merge(surveyed(values, 2000, count)[0])
    assert profile.is_uncounted == whole.is_uncounted == (count > 4096)
    assert profile.levels() == whole.levels()


def test_parts_that_have_too_many_levels_together_are_refused():
    values = [f"k{row}" for row in range(MOST_LEVELS + 1)]
    profile, _ = surveyed(values, 0, 50_000)
    profile.merge(surveyed(values, 50_000, MOST_LEVELS)[0])
    with pytest.raises(InputError, match=r"^column 'a' has over 100,000 levels"):
        profile.merge(surveyed(values, MOST_LEVELS, len(values))[0])


@pytest.mark.parametrize("is_merged", [False, True])
def test_the_sample_is_the_same_if_the_first_batch_has_only_missing_vectors(is_merged):
    vectors = np.random.default_rng(0).standard_normal((3000, 4095), np.float32)
    vectors[:2500] = np.nan
    rows = Numbers(np.arange(3000.0))
    table = Table(("row", "vector"), [rows, Vectors(vectors)])
    whole = TableSurvey(Expected(kinds={}), seed=7)
    whole.add(table, [rows])

    first = TableSurvey(Expected(kinds={}), seed=7)
    early = rows.take(slice(2500))
    first.add(Table(table.names, [early, Values([None] * 2500)]), [early])
    second = TableSurvey(Expected(kinds={}), seed=7, first_row=2500) if is_merged else first
    second.add(table.take(slice(2500, None)), [rows.take(slice(2500, None))])
    if is_merged:
        first.merge(second)
    assert len(whole.carried()[0]) == 2048
    assert first.carried()[0].cells() == whole.carried()[0].cells()


def test_a_compact_survey_does_not_grow_with_its_rows():
    survey = TableSurvey(Expected(kinds={}), seed=7)
    survey.add(Table(("a",), [Numbers(np.arange(500_000.0))]))
    survey.compact()
    assert len(pickle.dumps(survey)) < 400_000


def test_samplers_of_different_sizes_are_not_merged():
    with pytest.raises(ValueError, match="one seed and size"):
        TableSampler(0, 10).merge(TableSampler(0, 20))


@pytest.mark.parametrize("count", [4096, 4097])
def test_numbers_count_alike_whether_a_part_has_them_typed_or_as_text(count):
    values = [*range(3000), *map(str, range(1000, count))]
    whole, _ = surveyed(values, 0, len(values))
    profile, _ = surveyed(values, 0, 3000)
    profile.merge(surveyed(values, 3000, len(values))[0])
    assert profile.is_uncounted == whole.is_uncounted == (count > 4096)
    assert profile.levels() == whole.levels()
