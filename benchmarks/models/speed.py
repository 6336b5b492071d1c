"""`Model.predict` on one thread, against an exact kernel machine and against trees."""

import statistics
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path

import lightgbm
import pandas as pd
from sklearn.svm import SVC
from threadpoolctl import threadpool_limits

import sorfd
from benchmarks.accuracy.data import Sets
from benchmarks.tables import split
from benchmarks.timing import print_table, race, ratio


def against_peers(folder: Path) -> None:
    header = ["Model", "Rows", "Peer", "sorfd, µs a row", "The peer's", "Times as fast"]
    tables = (_against_trees(folder, name) for name in ("deliveries", "diamonds"))
    print_table(header, chain(*tables, _against_svc(folder)))


def _raced(rows: int, ours: Callable[[], object], theirs: Callable[[], object]) -> list[float]:
    with threadpool_limits(1):
        times = race({"ours": ours, "theirs": theirs})
    medians = [1e6 * statistics.median(each) / rows for each in times.values()]
    return [*medians, ratio(times["theirs"], times["ours"])]


def _against_trees(folder: Path, name: str) -> Iterator[list[object]]:
    """Only the table's columns of numbers are used, so that LightGBM has nothing to convert."""
    data = split(folder / "tables", name)
    train = data.train.select_dtypes("number")
    model = sorfd.train(train, data.y)
    booster = lightgbm.LGBMRegressor(verbose=-1).fit(train, data.y).booster_
    frame = pd.concat([train, data.test[train.columns]])[:10_000].copy()
    one = frame[:1].copy()
    cases = [
        ("A frame of 10,000", frame, "a frame", frame),
        ("A frame of one", one, "a frame", one),
        ("One dict", one.to_dict("records")[0], "an array", one.to_numpy()),
    ]
    for label, rows, form, theirs in cases:
        found = _raced(
            len(theirs),
            lambda rows=rows: model.predict(rows, threads=1),
            lambda theirs=theirs: booster.predict(theirs, num_threads=1),
        )
        yield [f"{name}, {train.shape[1]} numbers", label, f"LightGBM, given {form}", *found]


def _against_svc(folder: Path) -> Iterator[list[object]]:
    data = Sets(folder)["mnist"]
    model = sorfd.train(data.X, data.y)
    machine = SVC(C=10).fit(data.X, data.y)
    rows = data.X_test[:256]
    found = _raced(256, lambda: model.predict(rows, threads=1), lambda: machine.predict(rows))
    yield ["mnist", "An array of 256", "`SVC(C=10)`", *found]
