"""The promise for real tables: a row of categories, holes and dates has the same bits anywhere."""

import asyncio
import io
import json

import dask.dataframe as dd
import numpy as np
import polars as pl
import pyarrow as pa
import pytest

import sorfd
import sorfd.dask
from sorfd.sklearn import RandomFeatures
from sorfd_client import AsyncClient
from tests.cli.running import run
from tests.mixed import json_rows, mixed_table

RAW = {"accept": "application/octet-stream"}


@pytest.fixture(scope="module")
def fm():
    return sorfd.fit(mixed_table(), encode=True, D=16)


@pytest.fixture(scope="module")
def table():
    """These are training rows, with the columns in another order and one that is no input."""
    rows = mixed_table()[:60].assign(note="ignored")
    return rows[rows.columns[::-1]]


@pytest.fixture(scope="module")
def bits(fm, table):
    return fm.transform(table).tobytes()


def containers(table):
    arrow = pa.Table.from_pandas(table)
    return [table, pl.from_arrow(arrow), arrow, json_rows(table), arrow.to_pydict()]


def bodies(table):
    arrow, sink = pa.Table.from_pandas(table), io.BytesIO()
    with pa.ipc.new_stream(sink, arrow.schema) as writer:
        writer.write_table(arrow)
    return {
        "text/csv": table.to_csv(index=False),
        "application/json": json.dumps({"rows": json_rows(table)}),
        "application/x-ndjson": "\n".join(map(json.dumps, json_rows(table))),
        "application/vnd.apache.arrow.stream": sink.getvalue(),
    }


def test_the_library_scikit_learn_and_dask_agree(fm, table, bits):
    for rows in containers(table):
        assert fm.transform(rows).tobytes() == bits
        assert RandomFeatures.from_spec(fm.spec).transform(rows).tobytes() == bits
    assert np.vstack([fm.transform(row) for row in json_rows(table)]).tobytes() == bits
    with dd.dask.config.set({"dataframe.convert-string": False}):  # It would spoil the vectors.
        lazy = sorfd.dask.transform(dd.from_pandas(table, 3), fm.spec)
        assert lazy.compute(scheduler="sync").to_numpy().tobytes() == bits


def test_every_body_and_both_clients_agree(client, http, fm, table, bits):
    remote = client.register("same-encoded-row", fm.spec)
    for kind, body in bodies(table).items():
        for route in ("transform", "stream")[: 1 + ("ndjson" in kind)]:
            path = f"/v1/maps/same-encoded-row/{route}"
            answer = http.post(path, content=body, headers=RAW | {"content-type": kind})
            assert answer.content == bits, (kind, route, answer.text[:200])
    for rows in containers(table):
        assert remote.transform(rows).tobytes() == bits
        assert np.vstack(list(remote.stream([rows]))).tobytes() == bits

    async def awaited():
        async with AsyncClient(str(http.base_url)) as other:
            return await (await other.map("same-encoded-row")).transform(table)

    assert asyncio.run(awaited()).tobytes() == bits
    remote.delete()


def test_every_file_agrees(fm, table, bits, tmp_path):
    fm.save(tmp_path / "map.json")
    for index, body in enumerate(bodies(table).values()):
        (tmp_path / f"in{index}").write_bytes(body.encode() if isinstance(body, str) else body)
    table.to_csv(tmp_path / "in.csv", sep=";", encoding="utf-16", index=False)
    table.to_parquet(tmp_path / "in.parquet")
    for path in sorted(tmp_path.glob("in*")):
        run("transform", path, "-o", tmp_path / "out.npy", "--spec", tmp_path / "map.json")
        assert np.load(tmp_path / "out.npy").tobytes() == bits, path.name
