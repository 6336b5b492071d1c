"""The picture of `sorfd train --plot` shows the held-out rows, and keeps users' text as text."""

from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import confusion_matrix

import sorfd
from sorfd.analysis.modelling.finishing import Trained
from sorfd.cli.model_plot import figure_of
from tests.cli.running import run

pytestmark = pytest.mark.filterwarnings("ignore::sorfd.DataWarning")

X = np.random.default_rng(0).standard_normal((120, 30))


def panels(y, actual, predicted):
    model = sorfd.train(X, y, D=16, task="classification" if y.dtype == int else None)
    left, right, *_ = figure_of(Trained(model, actual, predicted), model.report).axes
    return model, left, right


def plot(frame, name):
    frame.to_csv("in.csv", index=False)
    return run("train", "in.csv", "--target", "2", "-o", "model", "--D", 16, "--plot", name)


def test_numbers_are_drawn_against_the_true_values_beside_the_columns_that_matter_most():
    model, left, right = panels(X[:, 3], X[:, 0], X[:, 1])
    assert np.array_equal(right.collections[0].get_offsets(), X[:, :2])
    importances = [column.importance for column in model.report.columns]
    assert [bar.get_width() for bar in left.patches] == importances[:25]
    assert left.get_yticklabels()[0].get_text() == "3"
    assert "25 of 30" in left.get_title()


def test_the_confusion_matrix_has_a_row_for_each_true_class():
    actual, predicted = np.random.default_rng(1).integers(0, 3, (2, 50))
    _, _, right = panels(np.arange(120) % 3, actual, predicted)
    counts = [int(text.get_text()) for text in right.texts]
    assert counts == confusion_matrix(actual, predicted).ravel().tolist()


def test_of_many_classes_the_commonest_are_drawn_and_no_mistake_is_lost():
    actual = np.append(np.arange(40), np.arange(10, 40))
    _, _, right = panels(np.arange(120) % 40, actual, actual - 1 + (actual == 0))
    assert [label.get_text() for label in right.get_yticklabels()] == list(map(str, range(10, 40)))
    shares = right.images[0].get_array()
    assert (shares.sum(axis=1) == 1).all()
    assert shares[0, -1] == 1


def test_names_and_labels_are_never_formulas():
    frame = pd.DataFrame({r"$\frac$": X[:, 0], "$a_$": np.where(X[:, 0] > 0, "$5 to $9", "$^$")})
    with matplotlib.rc_context({"svg.fonttype": "none", "text.usetex": True}):
        plot(frame, "plot.svg")
    drawn = Path("plot.svg").read_text()
    for text in (r"$\frac$", "Classification of $a_$", "$5 to $9", "$^$"):
        assert f">{text}</text>" in drawn


def test_letters_that_the_font_lacks_draw_one_warning():
    printed = plot(pd.DataFrame({"面积": X[:, 0], "价格": X[:, 0] ** 2}), "plot.png")
    assert printed.count("font lacks some letters") == 1
    assert Path("plot.png").read_bytes().startswith(b"\x89PNG")
