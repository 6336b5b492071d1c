"""Test errors with one set of defaults, beside LightGBM's defaults and an exact kernel machine."""

import statistics
import warnings
from pathlib import Path
from typing import NamedTuple

import lightgbm
import numpy as np
import pandas as pd
from sklearn.metrics import log_loss
from sklearn.svm import SVC

import sorfd
from benchmarks.accuracy.data import DataSet, Sets
from benchmarks.pictures import picture
from benchmarks.tables import Split, all_splits, for_trees
from benchmarks.timing import print_table

SIZES = (1024, 2048, 4096, 8192)


class Result(NamedTuple):
    table: str
    rows: int
    error: float
    of_trees: float
    #: What the model's report had said, from the training rows alone.
    reported: float
    #: For numbers, the share that 90% intervals hold. For classes, the two log losses.
    coverage: float | None = None
    log_loss: float | None = None
    log_loss_of_trees: float | None = None

    @property
    def ratio(self) -> float:
        return self.error / self.of_trees


def on_tables(folder: Path) -> None:
    warnings.filterwarnings("ignore", "In column", sorfd.DataWarning)  # Some test levels are new.
    results = sorted(map(_result, all_splits(folder / "tables")), key=lambda each: each.ratio)
    header = ["Table", "Rows", "Test error", "LightGBM's", "Ratio", "The report's"]
    header += ["90% intervals hold", "Log loss", "LightGBM's"]
    print_table(header, map(_row, results))
    print(f"\nThe median ratio is {statistics.median(each.ratio for each in results):.3f}.")
    with picture("tables", 1, 1) as (panel,):
        for label, has_classes in (("Misclassified", True), ("RMSE", False)):
            shown = [
                (at, each.ratio - 1)
                for at, each in enumerate(results)
                if (each.coverage is None) == has_classes
            ]
            panel.barh(*zip(*shown, strict=True), left=1, label=label)
        panel.set_yticks(range(len(results)), [each.table for each in results])
        panel.invert_yaxis()
        panel.axvline(1, color="black", linewidth=0.8)
        panel.set_xlabel("Test error over LightGBM's (left is better)")


def _row(result: Result) -> list[object]:
    coverage = result.coverage and f"{result.coverage:.1%}"
    errors = result.error, result.of_trees, result.ratio, result.reported
    return [result.table, f"{result.rows:,}", *errors, coverage, *result[-2:]]


def _result(data: Split) -> Result:
    model = sorfd.train(data.train, data.y)
    plain = for_trees(pd.concat([data.train, data.test]))
    n = len(data.train)
    kind = lightgbm.LGBMClassifier if data.has_classes else lightgbm.LGBMRegressor
    trees = kind(verbose=-1).fit(plain[:n], data.y)
    truth = data.y_test.to_numpy()

    def error(predicted: np.ndarray) -> float:
        if data.has_classes:
            return float(np.mean(predicted != truth))
        return float(np.sqrt(np.mean((predicted - truth) ** 2)))

    errors = error(model.predict(data.test)), error(trees.predict(plain[n:])), model.report.error
    result = Result(data.name, n, *errors)
    if data.has_classes:
        return result._replace(
            log_loss=log_loss(truth, model.predict_proba(data.test), labels=model.classes),
            log_loss_of_trees=log_loss(truth, trees.predict_proba(plain[n:])),
        )
    low, high = model.predict_interval(data.test, 0.9)
    return result._replace(coverage=float(np.mean((low <= truth) & (truth <= high))))


def on_images(folder: Path) -> None:
    header = ["Accuracy, %", "`SVC(C=10)`", "Default", "Its D", *(f"D={D}" for D in SIZES)]
    sets = Sets(folder)
    print_table(header, (_image_row(sets[name]) for name in ("letter", "usps", "mnist")))


def _image_row(data: DataSet) -> list[object]:
    def accuracy(model: sorfd.Model | SVC) -> str:
        return f"{100 * np.mean(model.predict(data.X_test) == data.y_test):.2f}"

    default = sorfd.train(data.X, data.y)
    D = default.feature_map.spec.D
    sized = (default if size == D else sorfd.train(data.X, data.y, D=size) for size in SIZES)
    exact = SVC(C=10).fit(data.X, data.y)
    return [data.name, accuracy(exact), accuracy(default), D, *map(accuracy, sized)]
