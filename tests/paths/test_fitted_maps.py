"""A fitted map works wherever a map does, and its weights are stored with care."""

import asyncio
import pickle
import sqlite3
from contextlib import closing
from pathlib import Path

import dask.array
import httpx
import numpy as np
import pandas as pd
import pytest

import sorfd.dask
import sorfd_client
from sorfd import FeatureMap, SpecError, fit
from sorfd.registry import blobs
from sorfd.registry.database import database_at
from sorfd.registry.store import ConflictError, Entry, Store
from sorfd.sklearn import RandomFeatures
from sorfd_client import AsyncClient, AuthError, Client
from tests.cli.running import run
from tests.damage import damaged_files
from tests.servers import Sorfd
from tests.wire import RAW

X = np.random.default_rng(0).standard_normal((200, 6), np.float32)
FRAME = pd.DataFrame(X, columns=list("abcdef"))


@pytest.fixture(scope="module")
def fitted():
    return fit(FRAME, "nystroem", 24, 2.0)


def assert_close(found, feature_map, rows=X):
    np.testing.assert_allclose(found, feature_map.transform(rows), atol=1e-5)


def stored_digests(location):
    with closing(database_at(location)) as database:
        return {row[0] for row in database.run("SELECT digest FROM sorfd_blobs")}


@pytest.mark.parametrize("method", ["nystroem", "cnm"])
def test_a_server_fits_it_and_serves_it_on_every_route(client, http, name, method):
    remote = client.fit(name, FRAME[:40], method=method, D=8, standardize=True)
    local = FeatureMap(remote)
    assert client.fit(name, FRAME[:40], method=method, D=8, standardize=True) == remote
    assert (remote["reproducibility"], local.spec.weights) == ("tolerance", remote["weights"])
    assert_close(remote.transform(FRAME[::-1].iloc[:, ::-1])[::-1], local)
    np.testing.assert_allclose(remote.kernel(X), local.kernel(X), atol=1e-5)
    raw = {"content": X.tobytes(), "headers": {"content-type": RAW}}
    streamed = http.post(f"/v1/maps/{name}/stream", **raw).content
    assert_close(np.frombuffer(streamed, np.float32).reshape(len(X), -1), local)
    tensor = {"name": "x", "datatype": "FP32", "shape": X.shape, "data": X.tolist()}
    output = http.post(f"/v2/models/{name}/infer", json={"inputs": [tensor]}).json()["outputs"][0]
    assert_close(np.reshape(output["data"], output["shape"]), local)


def test_it_is_registered_in_any_of_its_forms(server, client, name, fitted):
    async def through_asyncio():
        async with AsyncClient(server.url) as session:
            return FeatureMap(await session.register(f"{name}-a", fitted))

    remote = client.register(name, fitted)
    for index, form in enumerate((fitted.spec, remote, remote.spec, remote.download())):
        assert client.register(f"{name}-{index}", form).fingerprint == fitted.spec.fingerprint
    assert asyncio.run(through_asyncio()).spec == fitted.spec
    assert client.register(f"{name}-seeded", fit(X, D=4))["method"] == "sorf2"
    for change, said in (({"weights": "1" * 64}, "safetensors file"), ({"D": 5}, "shape")):
        with pytest.raises(sorfd_client.InputError, match=said):
            client.register(f"{name}-x", remote, **change)


def test_a_damaged_upload_is_refused_and_leaves_nothing(http, name, fitted):
    for data, said in damaged_files(fitted):
        answer = http.put(f"/v1/maps/{name}", content=data)
        assert (answer.status_code, said in answer.json()["detail"]) == (422, True)
    assert http.get(f"/v1/maps/{name}").status_code == 404


def test_a_fit_that_would_pass_a_limit_is_refused(strict, http, local, name):
    answer = httpx.post(f"{strict.url}/v1/fit?method=nystroem&D=200", json={"vectors": X.tolist()})
    assert (answer.status_code, "too large to register" in answer.text) == (422, True)
    answer = http.post("/v1/fit?method=cnm&D=500000", json={"vectors": X.tolist()})
    assert (answer.status_code, "would take about" in answer.text) == (413, True)
    assert "has no weights" in http.get(f"/v1/maps/{name}/weights").text


def test_weights_come_and_go_with_their_names(location, fitted, monkeypatch):
    monkeypatch.setattr(blobs, "_PART", 1000)
    other, digest = fit(X, "nystroem", 24, 2.0, seed=1).spec, fitted.spec.weights
    with closing(Store(location)) as store:
        store.open()
        store.add([Entry.of("a", fitted.spec), Entry.of("b", fitted.spec.replace(columns=None))], 9)
        with pytest.raises(ConflictError):
            store.add([Entry.of("c", other), Entry.of("a", other)], 9)
        with pytest.raises(SpecError, match="SORFD_MAX_STORED_BYTES"):
            store.add([Entry.of("c", other)], 9, 5000)
        store.remove("a", None)
        assert stored_digests(location) == {digest}
        assert_close(FeatureMap(store.with_weights(store.mirror["b"].spec)).transform(X), fitted)
        with closing(database_at(location)) as database:
            database.run("DELETE FROM sorfd_blobs WHERE part = 2")
        with pytest.raises(SpecError, match="damaged"):
            store.with_weights(store.mirror["b"].spec)
        store.remove("b", None)
        assert stored_digests(location) == set()


def test_schema_1_is_migrated_whole_and_then_takes_weights(location, fitted):
    dump = Path(__file__).parents[1].joinpath("registry/schema_1.sql").read_text()
    with closing(database_at(location)) as database:
        for statement in filter(sqlite3.complete_statement, dump.splitlines()):
            database.run(statement)
    before = run("export", "--registry", location)
    with closing(Store(location)) as store:
        store.open()
        assert run("export", "--registry", location) == before
        store.add([Entry.of("z", fitted.spec)], 9)
        assert [each.name for each in store.after()] == ["bits", "plain", "rough", "z"]


@pytest.mark.slow
def test_another_replica_serves_it_and_an_export_restores_it(postgres, fitted, tmp_path):
    location, keys = postgres.new_database(), {"api_keys": "use", "admin_keys": "own"}
    with Sorfd(registry=location, **keys) as server, Client(server.url, "use") as user:
        with closing(Store(location)) as elsewhere:
            elsewhere.add([Entry.of("a", fitted.spec)], 9)
        assert_close(user.map("a").transform(X), fitted)
        with pytest.raises(AuthError):
            FeatureMap(user.map("a"))
        with Client(server.url, "own") as admin:
            (tmp_path / "a.safetensors").write_bytes(admin.map("a").download())
        run("export", "--registry", location, "-o", tmp_path / "maps.json")
        with closing(database_at(location)) as database:
            database.run("DROP TABLE sorfd_blobs")
        assert [each.name for each in user.list()] == ["a"]  # so it has not read them
    text = (tmp_path / "maps.json").read_text()
    by_hand = '{"maps": [{"name": "b", "file": "a.safetensors"},'
    (tmp_path / "maps.json").write_text(text.replace('{"maps": [', by_hand))
    with Sorfd(maps=tmp_path / "maps.json") as server, Client(server.url) as client:
        for name in "ab":
            assert_close(client.map(name).transform(X), fitted)


def test_the_commands_fit_save_and_read_it(fitted, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FRAME.to_parquet("in.parquet")
    options = ["--method", "nystroem", "--D", 24, "--sigma", 2]
    run("fit", "in.parquet", "-o", "map", *options)
    run("transform", "in.parquet", "-o", "a.npy", "--save-spec", "again", *options)
    run("transform", "in.parquet", "-o", "b.npy", "--spec", "map")
    assert FeatureMap.load("map").spec == FeatureMap.load("again").spec == fitted.spec
    for name in ("a.npy", "b.npy"):
        assert_close(np.load(name), fitted)
    run("evaluate", "in.parquet", "--methods", "nystroem", "--D", 8, "--save-spec", "best")
    assert FeatureMap.load("best").n_features == 8


def test_scikit_learn_and_dask_take_it(client, name, fitted):
    transformer = RandomFeatures(24, sigma=2, method="nystroem").fit(FRAME)
    remote = client.register(name, transformer.spec_)
    assert_close(pickle.loads(pickle.dumps(transformer)).transform(FRAME), fitted)
    assert_close(RandomFeatures.from_spec(remote).transform(FRAME), fitted)
    for form in (fitted, fitted.spec, remote):
        lazy = sorfd.dask.transform(dask.array.from_array(X, 64), form)
        assert_close(pickle.loads(pickle.dumps(lazy)).compute(), fitted)
    with pytest.raises(SpecError, match="safetensors file"):
        sorfd.dask.transform(dask.array.from_array(X), remote.spec)


@pytest.mark.parametrize("change", [{"sigma": 3.0}, {"center": [1.0] * 6}])
def test_stored_weights_cannot_be_registered_with_other_units(client, name, fitted, change):
    client.register(name, fitted)
    with pytest.raises(sorfd_client.InputError, match="were learnt with another"):
        client.register(f"{name}-changed", fitted, **change)
    assert client.register(f"{name}-renamed", fitted, columns=list("uvwxyz"))["sigma"] == 2
