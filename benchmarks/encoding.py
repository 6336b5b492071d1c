"""A map that encodes the flights table, against scikit-learn and against rows of plain numbers."""

import json
import os
import statistics
from collections.abc import Iterator
from pathlib import Path

import click
import httpx
import numpy as np
import pandas as pd
from sklearn.compose import ColumnTransformer, make_column_selector
from sklearn.impute import SimpleImputer
from sklearn.kernel_approximation import RBFSampler
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler
from threadpoolctl import threadpool_limits

import sorfd
from benchmarks.tables import json_rows, split, tables_option
from benchmarks.timing import print_table, race, ratio
from benchmarks.wrk import wrk
from tests.servers import Sorfd


def trend_and_cycles(column: pd.DataFrame) -> np.ndarray:
    days = pd.to_datetime(column.iloc[:, 0]).dt.as_unit("s").astype("int64").to_numpy() / 86_400
    angles = 2 * np.pi * days[:, None] / [1, 7, 365.2425]
    return np.column_stack([(days - 15_900) / 100, np.sin(angles), np.cos(angles)])


def peer(train: pd.DataFrame, width: int) -> Pipeline:
    """Fit the pipeline that a user of scikit-learn would write, in float32 as sorfd computes."""
    numbers = make_pipeline(SimpleImputer(strategy="median", add_indicator=True), StandardScaler())
    levels = OneHotEncoder(handle_unknown="ignore", sparse_output=False, dtype=np.float32)
    text = [name for name in train if train[name].dtype.kind not in "fiuM"]
    columns = ColumnTransformer(
        [
            ("numbers", numbers, make_column_selector(dtype_include="number")),
            ("levels", levels, text),
            ("time", FunctionTransformer(trend_and_cycles), ["time_hour"]),
        ]
    )
    narrow = FunctionTransformer(np.float32)
    sampler = RBFSampler(gamma=0.05, n_components=width, random_state=0)
    return make_pipeline(columns, narrow, sampler).fit(train)


def in_process(train: pd.DataFrame, fm: sorfd.FeatureMap) -> Iterator[list[object]]:
    pipeline = peer(train, fm.n_features)
    frame = train[:10_000]
    (row,) = json_rows(train[:1])
    cases = {
        "A frame of 10,000 rows": (frame, lambda: pipeline.transform(frame)),
        "One dict": (row, lambda: pipeline.transform(pd.DataFrame([row]))),
    }
    for name, (rows, theirs) in cases.items():
        ours = lambda rows=rows: fm.transform(rows, threads=1)  # noqa: E731
        with threadpool_limits(1):
            times = race({"sorfd": ours, "peer": theirs})
        medians = [1e3 * statistics.median(each) for each in times.values()]
        yield [name, *medians, ratio(times["peer"], times["sorfd"])]


def served(train: pd.DataFrame, fm: sorfd.FeatureMap, turns: int) -> Iterator[list[object]]:
    """The plain maps take as many numbers as the table has columns, or as it has inputs."""
    (row,) = json_rows(train[:1])
    numbers = np.random.default_rng(0).standard_normal(fm.spec.d).round(3).tolist()
    plain = {"method": fm.spec.method, "D": fm.spec.D, "sigma": 4}
    maps = {
        "object": (fm.spec.to_document(), row),
        "columns": (plain | {"d": len(row)}, numbers[: len(row)]),
        "inputs": (plain | {"d": fm.spec.d}, numbers),
    }
    cores = sorted(os.sched_getaffinity(0))[:2]
    os.sched_setaffinity(0, cores[:1])
    with Sorfd() as server:
        os.sched_setaffinity(0, cores[1:])
        rates: dict[str, list[float]] = {name: [] for name in maps}
        for name, (spec, _) in maps.items():
            httpx.put(f"{server.url}/v1/maps/{name}", json=spec).raise_for_status()
        for name, (_, sent) in [*maps.items()] * turns:
            body = json.dumps({"rows": [sent]}).encode()
            load = wrk(f"{server.url}/v1/maps/{name}/transform", body, "application/json", 8, 2)
            if load.refused or load.socket_errors:
                raise click.ClickException(f"some requests failed: {name}, {load}")
            rates[name].append(load.rate)
    for name, (_, sent) in maps.items():
        label = f"An {'object' if name == 'object' else 'array'} of {len(sent)} values"
        yield [label, statistics.median(rates[name]), ratio(rates["object"], rates[name])]


@click.command(help=__doc__)
@tables_option
@click.option("--turns", default=7, show_default=True, help="Of each load over HTTP.")
def main(tables: Path, turns: int) -> None:
    train = split(tables, "flights").train
    fm = sorfd.fit(train, encode=True)
    print(f"{train.shape[1]} columns become d={fm.spec.d}, and D={fm.spec.D}.")
    print_table(["Rows", "sorfd, ms", "scikit-learn, ms", "Times as fast"], in_process(train, fm))
    header = ["One JSON row", "Requests a second", "The object's rate over this"]
    print_table(header, served(train, fm, turns))


if __name__ == "__main__":
    main()
