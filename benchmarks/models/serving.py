"""Predictions a second: the server on one core, and wrk on another."""

import json
import os
import statistics
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import click
import httpx
import lightgbm
import numpy as np
import pandas as pd

import sorfd
from benchmarks.serving import JSON, mlserver
from benchmarks.tables import Split, for_trees, json_rows, split
from benchmarks.timing import print_table, ratio
from benchmarks.wrk import Load, wrk
from tests.servers import Process, Sorfd
from tests.wire import RAW

#: The runtimes in peers/trees.py, and their names in the table.
RUNTIMES = {"Tuned": "MLServer, tuned", "WithPandas": "MLServer, pandas"}


class Call(NamedTuple):
    url: str
    body: bytes
    content_type: str = JSON

    def answer(self) -> httpx.Response:
        headers = {"content-type": self.content_type}
        return httpx.post(self.url, content=self.body, headers=headers).raise_for_status()


def against_transform_and_mlserver(folder: Path, peer: Path | None, turns: int) -> None:
    warnings.filterwarnings("ignore", "In column", sorfd.DataWarning)  # Some test levels are new.
    flights = split(folder / "tables", "flights")
    model = sorfd.train(flights.train, flights.y)
    trees = lightgbm.LGBMClassifier(verbose=-1).fit(_in_seconds(flights.train), flights.y)
    print(f"flights: {flights.train.shape[1]} columns, and D={model.feature_map.spec.D}.")
    cores = sorted(os.sched_getaffinity(0))
    with ExitStack() as stack:
        stack.callback(os.sched_setaffinity, 0, cores)
        os.sched_setaffinity(0, cores[:1])
        ours = stack.enter_context(Sorfd())
        theirs = stack.enter_context(_peer_server(peer, flights, trees)) if peer else None
        os.sched_setaffinity(0, cores[1:2])
        _race("256 raw rows, d=256, D=2048", _on_raw_rows(ours), turns)
        _publish(ours, "flights", model)
        for n_rows, label in ((1, "flights, 1 row"), (256, "flights, 256 rows")):
            table = flights.test[:n_rows]
            calls = dict(_sorfd_calls(ours, model, table))
            if theirs:
                calls |= _peer_calls(theirs, trees, table)
            _race(label, calls, turns)


def _race(label: str, calls: dict[str, Call], turns: int) -> None:
    """Print each call's rate, and how many times as high the rate of the first call is."""
    loads: dict[str, list[Load]] = {name: [] for name in calls}
    for name, call in [*calls.items()] * turns:
        load = wrk(*call, connections=8, seconds=2)
        if load.refused or load.socket_errors:
            raise click.ClickException(f"some requests failed: {name}, {load}")
        loads[name].append(load)
        call.answer()  # This waits until the server has finished what wrk abandoned.
    rates = {name: [load.rate for load in each] for name, each in loads.items()}
    first = next(iter(rates.values()))
    table = []
    for name, each in loads.items():
        figures = zip(*((load.rate, load.p50_ms, load.p99_ms) for load in each), strict=True)
        table.append([name, *map(statistics.median, figures), ratio(first, rates[name])])
    print_table([label, "Requests a second", "p50, ms", "p99, ms", "The first over this"], table)


def _publish(server: Process, name: str, model: sorfd.Model) -> None:
    url = f"{server.url}/v1/models/{name}/versions"
    httpx.post(url, content=model.__sorfd_file__(), timeout=60).raise_for_status()


def _on_raw_rows(server: Process) -> dict[str, Call]:
    """`transform` is timed on the model's own map, and on that map without its encoding."""
    rows = np.random.default_rng(0).standard_normal((2000, 256), np.float32)
    model = sorfd.train(rows, np.sin(rows[:, :16].sum(axis=1) / 4), columns=["x"], D=2048)
    _publish(server, "vectors", model)
    spec = model.feature_map.spec
    plain = {"method": spec.method, "d": 256, "D": 2048, "sigma": 16}
    for name, document in (("same", spec.to_document()), ("plain", plain)):
        httpx.put(f"{server.url}/v1/maps/{name}", json=document).raise_for_status()
    body = rows[:256].tobytes()
    predict = Call(f"{server.url}/v1/models/vectors/predict", body, RAW)
    _check("sorfd", np.frombuffer(predict.answer().content).tolist(), model.predict(rows[:256]))
    return {
        "`predict`": predict,
        "`transform`, the same map": Call(f"{server.url}/v1/maps/same/transform", body, RAW),
        "`transform`, with no encoding": Call(f"{server.url}/v1/maps/plain/transform", body, RAW),
    }


def _sorfd_calls(
    server: Process, model: sorfd.Model, table: pd.DataFrame
) -> Iterator[tuple[str, Call]]:
    body = json.dumps({"rows": json_rows(table)}).encode()
    objects = Call(f"{server.url}/v1/models/flights/predict", body)
    _check("sorfd", objects.answer().json()["predictions"], model.predict(table))
    yield "sorfd, JSON objects", objects
    tensors = Call(f"{server.url}/v2/models/flights/infer", _as_tensors(table))
    _check("sorfd", tensors.answer().json()["outputs"][0]["data"], model.predict(table))
    yield "sorfd, MLServer's request", tensors


def _peer_calls(server: Process, trees: Any, table: pd.DataFrame) -> Iterator[tuple[str, Call]]:
    for runtime, label in RUNTIMES.items():
        call = Call(f"{server.url}/v2/models/{runtime}/infer", _as_tensors(table))
        _check(label, call.answer().json()["outputs"][0]["data"], trees.predict(_in_seconds(table)))
        yield label, call


def _peer_server(program: Path, flights: Split, trees: Any) -> Process:
    train = flights.train
    texts = [name for name in train if train[name].dtype.kind not in "fiuM"]
    extra = {
        "classes": trees.classes_.tolist(),
        "times": [name for name in train if train[name].dtype.kind == "M"],
        "levels": dict(zip(texts, trees.booster_.pandas_categorical, strict=True)),
    }
    extra["booster"] = trees.booster_.model_to_string()
    models = {
        runtime: {"implementation": f"trees.{runtime}", "parameters": {"extra": extra}}
        for runtime in RUNTIMES
    }
    return mlserver(program, models)


def _in_seconds(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table as LightGBM takes it, with its times in the unit that the peer uses."""
    return for_trees(table.assign(time_hour=table["time_hour"].dt.as_unit("s")))


def _as_tensors(table: pd.DataFrame) -> bytes:
    """Return a request of the Open Inference Protocol, with a tensor for each column."""
    rows = json_rows(table)
    inputs = []
    for name, column in table.items():
        datatype = "FP64" if column.dtype.kind in "fiu" else "BYTES"
        data = [row[name] for row in rows]
        inputs.append({"name": name, "datatype": datatype, "shape": [len(rows)], "data": data})
    return json.dumps({"inputs": inputs, "outputs": [{"name": "predictions"}]}).encode()


def _check(label: str, served: list[Any], expected: np.ndarray) -> None:
    if served != expected.tolist():
        raise click.ClickException(f"the answers of {label} are not those of its model.")
