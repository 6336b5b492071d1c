"""The pictures in docs/images."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

FOLDER = Path(__file__).parents[1] / "docs/images"


@contextmanager
def picture(name: str, rows: int, columns: int) -> Iterator[list[Axes]]:
    """A grid of panels with one legend, saved on leaving."""
    figure = Figure(figsize=(3.7 * columns + 1.7, 3.2 * rows), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    yield panels
    lines = {}
    for panel in panels:
        panel.grid(alpha=0.25)
        panel.spines[["top", "right"]].set_visible(False)
        lines |= dict(zip(*reversed(panel.get_legend_handles_labels()), strict=True))
    figure.legend(lines.values(), lines.keys(), loc="outside right center", frameon=False)
    FOLDER.mkdir(exist_ok=True)
    figure.savefig(FOLDER / f"{name}.png", dpi=90)


def size_axis(panel: Axes, sizes: list[int], label: str = "D") -> None:
    panel.set(xscale="log", xlabel=label)
    panel.set_xticks(sizes, map(str, sizes))
    panel.set_xticks([], minor=True)
