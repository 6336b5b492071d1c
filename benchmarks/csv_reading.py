"""Time to read a CSV file of 32 columns, over that of pyarrow's reader on one thread."""

import tempfile
from collections import deque
from functools import partial
from pathlib import Path

import click
import numpy as np
import pandas as pd
import pyarrow.csv

from benchmarks.timing import print_table, race, ratio
from sorfd.formats.csv import files as csv
from sorfd.formats.files.batches import ReadOptions
from sorfd.formats.files.source import Source


def ours(path: Path, keep: list[str]) -> None:
    with Source(str(path), 1) as source:
        deque(csv.read(source, ReadOptions(keep=keep)), 0)


def theirs(path: Path, sep: str = ",", decimal: str = ".", **_: object) -> None:
    pyarrow.csv.read_csv(
        path,
        pyarrow.csv.ReadOptions(use_threads=False),
        pyarrow.csv.ParseOptions(delimiter=sep),
        pyarrow.csv.ConvertOptions(decimal_point=decimal),
    )


@click.command(help=__doc__)
@click.option("--rows", default=300_000, show_default=True)
@click.option("--turns", default=7, show_default=True)
def main(rows: int, turns: int) -> None:
    full = pd.DataFrame(np.random.default_rng(0).standard_normal((rows, 32))).add_prefix("x")
    short = full.round(4)
    files = {
        "Four decimals": (short, {}),
        "Every digit": (full, {}),
        "Whole numbers": ((100 * full).astype(int), {}),
        "Semicolons, decimal commas, CRLF": (
            short,
            {"sep": ";", "decimal": ",", "lineterminator": "\r\n"},
        ),
        "Spaces": (short, {"sep": " "}),
        "A kept column of quoted text": (short.assign(id="Smith, J."), {}),
        "Every cell quoted": (short, {"quoting": 1}),
    }

    def measured(name: str, path: Path) -> list[object]:
        frame, way = files[name]
        frame.to_csv(path, index=False, **way)
        keep = ["id"] if "id" in frame else []
        times = race(
            {"ours": partial(ours, path, keep), "theirs": partial(theirs, path, **way)}, turns
        )
        return [name, float(np.median(times["ours"])), ratio(times["ours"], times["theirs"])]

    with tempfile.TemporaryDirectory() as folder:
        table = (measured(name, Path(folder, "in.csv")) for name in files)
        print_table([f"{rows:,} rows", "Seconds", "Over pyarrow"], table)


if __name__ == "__main__":
    main()
