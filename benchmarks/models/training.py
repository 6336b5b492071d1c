"""The time and memory of training on one thread, against the product ΦᵀΦ that it cannot avoid."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import blas
from threadpoolctl import threadpool_limits

import sorfd
from benchmarks.tables import split
from benchmarks.timing import print_table, race, ratio

WIDTH = 4096
_BLOCK = np.random.default_rng(0).standard_normal((WIDTH, 1000), np.float32).copy(order="F")


def products(rows: int) -> float:
    """Return the seconds that BLAS takes to add up ΦᵀΦ for so many rows, at D=2048."""
    total = np.zeros((WIDTH, WIDTH), np.float32, order="F")
    started = time.perf_counter()
    for _ in range(rows // _BLOCK.shape[1]):
        blas.ssyrk(1, _BLOCK, beta=1, c=total, lower=1, overwrite_c=1)
    return time.perf_counter() - started


def against_the_products(folder: Path) -> None:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:1])

    def measured(name: str) -> list[object]:
        data = split(folder / "tables", name)
        contenders = {
            "train": lambda: sorfd.train(data.train, data.y),
            "products": lambda: products(len(data.train)),
        }
        with threadpool_limits(1):
            times = race(contenders, turns=3)
        return [name, statistics.median(times["train"]), ratio(*times.values())]

    header = ["15,000 rows", "Seconds", "Over ΦᵀΦ alone"]
    print_table(header, map(measured, ("diamonds", "flights")))


def from_large_files(folder: Path) -> None:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:1])
    header = ["File", "Rows", "Seconds", "Over ΦᵀΦ alone", "Peak MiB", "Test error"]
    print_table(header, _large_rows())


def _large_rows() -> Iterator[list[object]]:
    test = _sales(20_000, seed=1)
    cases = [("csv", 100_000, None), ("csv", 100_000, "price"), ("csv", 100_000, "sold")]
    cases += [("csv", 1_000_000, None), ("parquet", 1_000_000, None)]
    for ending, rows, order in cases:
        with tempfile.TemporaryDirectory() as name:
            path, model = Path(name, f"sales.{ending}"), Path(name, "model.safetensors")
            table = _sales(rows, seed=0)
            table = table.sort_values(order) if order else table
            getattr(table, f"to_{ending}")(path, index=False)
            # The products are timed before and after, on a twentieth of the rows each time.
            with threadpool_limits(1):
                alone = products(rows // 20)
                seconds, peak = _run("train", path, "--target", "price", "-o", model, "--quiet")
                alone = 10 * (alone + products(rows // 20))
            errors = sorfd.Model.load(model).predict(test) - test["price"]
        label = f"{ending}, sorted by {order}" if order else ending
        yield [
            label,
            f"{rows:,}",
            seconds,
            seconds / alone,
            peak,
            f"{errors.pow(2).mean() ** 0.5:.4f}",
        ]


def _sales(rows: int, seed: int) -> pd.DataFrame:
    """Make a table of eight numbers, two categories and a time. Its noise has a deviation of 1."""
    random = np.random.default_rng(seed)
    x = random.standard_normal((8, rows)).round(4)
    shop = random.integers(0, 30, rows)
    hours = random.integers(0, 3 * 8766, rows)
    price = 3 * np.sin(2 * x[0]) * x[1] + x[2] ** 2 + shop % 5 * x[3] + hours / 5000
    price += 2 * np.sin(2 * np.pi * hours / 24) + random.standard_normal(rows)
    return pd.DataFrame(
        {f"x{j}": values for j, values in enumerate(x)}
        | {"shop": [f"shop {each}" for each in shop], "paid": random.choice(["cash", "card"], rows)}
        | {"sold": pd.Timestamp("2021-01-01") + pd.to_timedelta(hours, "h"), "price": price}
    )


def _run(*arguments: object) -> tuple[float, float]:
    """Return the seconds and the peak MiB of a command, which must succeed."""
    # A child's peak counts its parent's at the fork, so a small process starts it.
    starter = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", starter, sys.executable, "-m", "sorfd", *map(str, arguments)]
    started = time.perf_counter()
    printed = subprocess.check_output(command, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})
    return time.perf_counter() - started, int(printed.split()[-1]) / 1024
