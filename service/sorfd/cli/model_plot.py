"""The picture that `sorfd train --plot` draws. This module needs matplotlib."""

import warnings
from collections.abc import Sequence
from typing import IO, Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from sorfd._warnings import warn_about_data
from sorfd.analysis.modelling.finishing import Trained
from sorfd.engine.arrays import Array
from sorfd.models.report import Report

_MOST_COLUMNS = 25
_MOST_CLASSES = 30
#: With more classes than this, a cell has no room for its count.
_MOST_WITH_COUNTS = 12
_LONGEST_LABEL = 28
#: Users' text is never read as a formula, whatever their own settings of matplotlib say.
_PLAIN_TEXT: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "font.size": 9,
}


def draw(trained: Trained, report: Report, file: IO[bytes], format: str) -> None:
    """Write the picture. `report` is the model's, with the names that are to be shown."""
    with rc_context(_PLAIN_TEXT), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure_of(trained, report).savefig(file, format=format, dpi=130)
    if any("missing from" in str(warning.message) for warning in caught):
        warn_about_data(
            "The picture's font lacks some letters of the names. Set font.family in matplotlibrc."
        )


def figure_of(trained: Trained, report: Report) -> Figure:
    """Draw which columns matter, beside what was predicted for the held-out rows."""
    figure = Figure(figsize=(13, 6.5), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(2, 3))
    figure.suptitle(f"{report.task.capitalize()} of {_shown(report.target)}", fontsize=13)
    _draw_columns(left, report)
    classes = trained.model.classes
    if classes is None:
        _draw_numbers(right, trained.actual, trained.predicted)
        error = (
            f"RMSE {report.error:,.0f}"
            if 1e3 <= report.error < 1e12
            else f"RMSE {report.error:.4g}"
        )
    else:
        _draw_confusion(right, trained.actual, trained.predicted, classes.tolist())
        error = f"{report.error:.1%} misclassified"
    right.set_title(f"{report.held_out_rows:,} held-out rows: {error}")
    return figure


def _draw_columns(axes: Axes, report: Report) -> None:
    shown = report.columns[:_MOST_COLUMNS]
    places = range(len(shown))
    bars = axes.barh(places, [column.importance for column in shown])
    axes.bar_label(bars, [f"{column.importance:.1%}" for column in shown], padding=3)
    axes.set_yticks(places, [_shown(column.name) for column in shown])
    axes.set_ylim(max(len(shown), 8) - 0.4, -0.6)  # A few bars do not swell to fill the height.
    axes.set_xlim(0, 1.22 * shown[0].importance or 1)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.locator_params("x", nbins=5)
    axes.set_xlabel("importance")
    is_cut = len(shown) < len(report.columns)
    extent = f": the first {len(shown)} of {len(report.columns):,}" if is_cut else ""
    axes.set_title(f"Which columns matter{extent}")


def _draw_numbers(axes: Axes, actual: Array, predicted: Array) -> None:
    is_crowded = len(actual) > 500
    style: Any = {"s": 8, "alpha": 0.35} if is_crowded else {"s": 20, "alpha": 0.7}
    axes.scatter(actual, predicted, linewidths=0, **style)
    ends = [min(actual.min(), predicted.min()), max(actual.max(), predicted.max())]
    axes.plot(ends, ends, color="grey", linestyle=":", label="predicted = true")
    axes.set(xlabel="true", ylabel="predicted", aspect="equal")
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left")


def _draw_confusion(axes: Axes, actual: Array, predicted: Array, classes: Sequence[Any]) -> None:
    """Of many classes only the commonest get a row. A last column stands for all the others."""
    counts = np.zeros((len(classes), len(classes)), np.intp)
    np.add.at(counts, (actual, predicted), 1)
    totals = counts.sum(axis=1)
    shown = np.sort(np.argsort(-totals, kind="stable")[:_MOST_CLASSES])
    cells = counts[np.ix_(shown, shown)]
    labels = [_shown(classes[at]) for at in shown]
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylabel("true")
    if len(shown) < len(classes):
        cells = np.column_stack([cells, totals[shown] - cells.sum(axis=1)])
        labels.append("(any other)")
        axes.set_ylabel(f"true: the {len(shown)} commonest of {len(classes):,} classes")
    is_crowded = len(labels) * max(map(len, labels)) > 60
    axes.set_xticks(range(len(labels)), labels, rotation=90 if is_crowded else 0)
    axes.set_xlabel("predicted")
    shares = cells / np.maximum(1, totals[shown, None])
    # The square root keeps rare mistakes visible.
    image = axes.imshow(shares, cmap="Blues", norm=PowerNorm(0.5, 0, 1), aspect="auto")
    axes.figure.colorbar(image, format=PercentFormatter(1), label="share of the true class")
    if len(shown) <= _MOST_WITH_COUNTS:
        for (row, column), count in np.ndenumerate(cells):
            colour = "white" if shares[row, column] > 0.35 else "black"
            axes.text(column, row, f"{count:,}", color=colour, ha="center", va="center")


def _shown(name: object) -> str:
    """Fit a user's text on one short line. It keeps both ends, since either may tell it apart."""
    text = "".join(each if each.isprintable() else " " for each in str(name))
    if len(text) <= _LONGEST_LABEL:
        return text
    return f"{text[: _LONGEST_LABEL // 2]}…{text[1 - _LONGEST_LABEL // 2 :]}"
