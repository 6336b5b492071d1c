"""The picture that `sorfd evaluate --plot` draws."""

from collections.abc import Callable
from importlib import import_module
from itertools import groupby
from pathlib import PurePath
from typing import IO

from sorfd._errors import SpecError, extra
from sorfd.analysis.evaluation import Evaluation


def picture_format(name: str) -> str:
    """Return the format that `name` ends in. Refuse a wrong ending, or a missing matplotlib."""
    with extra("plot", "--plot"):
        import_module("matplotlib.figure")
    format = PurePath(name).suffix.lower().removeprefix(".")
    if format not in ("png", "svg", "pdf"):
        raise SpecError("--plot: end the name in .png, .svg or .pdf.")
    return format


def plotter(name: str) -> Callable[[Evaluation, IO[bytes]], None]:
    """Return a function that draws an evaluation in the format that `name` ends in.

    A wrong ending or a missing matplotlib is refused here, before anything is measured.
    """
    format = picture_format(name)
    from matplotlib.figure import Figure

    def draw(evaluation: Evaluation, file: IO[bytes]) -> None:
        figure = Figure(figsize=(7, 4.5), layout="constrained")
        axes = figure.subplots()
        for method, results in groupby(evaluation.results, lambda result: result.method):
            sizes, errors = zip(*((result.D, result.rmse) for result in results), strict=True)
            axes.plot(sizes, errors, marker="o", markersize=4, label=method)
        axes.axhline(evaluation.target_rmse, color="grey", linestyle=":", label="target")
        best = evaluation.recommended
        for result in evaluation.results:
            if best and (best.method, best.D) == (result.method, result.D):
                axes.plot(result.D, result.rmse, "k*", markersize=13, label="recommended")
        axes.set(xscale="log", yscale="log", xlabel="D (frequencies)", ylabel="kernel RMSE")
        ticks = sorted({result.D for result in evaluation.results})
        axes.set_xticks(ticks, map(str, ticks))
        axes.set_xticks([], minor=True)
        axes.grid(alpha=0.3)
        axes.legend()
        figure.savefig(file, format=format, dpi=130)

    return draw
