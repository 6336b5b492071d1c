"""The rule for promotions, held against what the new model does with the live model's rows."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import sorfd
from sorfd.models.parts import Parts
from sorfd.registry.outline import Outline

pytestmark = pytest.mark.filterwarnings("ignore::sorfd.DataWarning")

NUMBERS = np.random.default_rng(0).standard_normal((60, 3))
DAYS = pd.Series(pd.to_datetime(["2024-03-25", "2024-04-26", "2024-05-27"] * 20))
ROWS = {
    "number": pd.DataFrame({"x": NUMBERS[:, 0]}),
    "two numbers": pd.DataFrame({"y": NUMBERS[:, 1], "x": NUMBERS[:, 0]}),
    "category": pd.DataFrame({"x": ["a", "b"] * 30}),
    "time": pd.DataFrame({"x": DAYS}),
    "time with a zone": pd.DataFrame({"x": DAYS.dt.tz_localize("UTC")}),
    "day first": pd.DataFrame({"x": DAYS.dt.strftime("%d/%m/%Y")}),
    "month first": pd.DataFrame({"x": DAYS.dt.strftime("%m/%d/%Y")}),
    "vector of 2": pd.DataFrame({"x": NUMBERS[:, :2].tolist()}),
    "vector of 3": pd.DataFrame({"x": NUMBERS.tolist()}),
}


def outline_of(model):
    return Outline.of(Parts.from_file(model.__sorfd_file__()))


def takes(model, rows):
    try:
        model.predict(rows)
    except sorfd.InputError:
        return False
    return True


def test_a_promotion_is_refused_exactly_if_todays_rows_would_be():
    models = {name: sorfd.train(rows, NUMBERS[:, 2], D=16) for name, rows in ROWS.items()}
    for live, new in product(models, repeat=2):
        reason = outline_of(models[new]).why_it_breaks(outline_of(models[live]))
        assert (reason is None) == takes(models[new], ROWS[live]), (live, new, reason)


@pytest.mark.parametrize(
    ("live", "new", "reason"),
    [
        (NUMBERS, NUMBERS + 1, None),
        (NUMBERS, NUMBERS[:, :2], "takes 2 columns by position"),
        (NUMBERS[:, :1], ROWS["number"], "by name"),
        (ROWS["number"], NUMBERS[:, :1], "by position"),
    ],
)
def test_columns_without_names_count_by_position(live, new, reason):
    live, new = (outline_of(sorfd.train(rows, NUMBERS[:, 2], D=16)) for rows in (live, new))
    found = new.why_it_breaks(live)
    assert reason in found if reason else found is None


def test_another_task_breaks_callers_and_other_classes_do_not():
    targets = NUMBERS[:, 2], ["a", "b"] * 30, ["a", "b", "c"] * 20
    numbers, two, three = (outline_of(sorfd.train(NUMBERS, y, D=16)) for y in targets)
    assert "the live version is a regression" in two.why_it_breaks(numbers)
    assert three.why_it_breaks(two) is None
