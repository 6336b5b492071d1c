"""Servers that share a registry, and outlive it and each other."""

import json
import os
import signal
import subprocess
from contextlib import closing

import httpx
import pytest

from sorfd import FeatureMap, MapSpec
from sorfd.registry.entry import Entry
from sorfd.registry.store import Store
from sorfd_client import Client, MapChangedError, NotFoundError, UnavailableError
from tests.servers import SORFD, Postgres, Relay, Sorfd, eventually

SPEC = {"d": 3, "D": 8, "sigma": 2}


@pytest.mark.slow
def test_replicas_agree_and_survive_kill_9(location, rows):
    with (
        Sorfd(registry=location) as a,
        Sorfd(registry=location) as b,
        Client(a.url) as first,
        Client(b.url) as second,
    ):
        for index in range(5):
            expected = first.register(f"m{index}", **SPEC, seed=index).transform(rows)
            answer = httpx.post(
                f"{b.url}/v1/maps/m{index}/transform", json={"vectors": rows.tolist()}
            )
            assert answer.status_code == 200
        stale = second.map("m0")
        first.delete("m0")
        eventually(lambda: httpx.get(f"{b.url}/v2/models/m0/ready").status_code == 404, seconds=2)
        with pytest.raises(NotFoundError):
            stale.transform(rows)
        first.register("m0", **SPEC, seed=99)
        a.kill()
        with pytest.raises(MapChangedError):
            stale.transform(rows)
        a.start()
        assert first.map("m0")["seed"] == 99
        assert first.map("m4").transform(rows).tobytes() == expected.tobytes()


@pytest.mark.slow
def test_known_maps_outlive_the_database_which_is_found_again(rows):
    with (
        Postgres() as database,
        Sorfd(registry=database.new_database()) as server,
        Client(server.url, retries=0) as client,
    ):
        expected = FeatureMap(client.register("known", **SPEC)).transform(rows)
        database.stop()
        eventually(lambda: server.metric("sorfd_registry_up") == 0)
        assert client.map("known").transform(rows).tobytes() == expected.tobytes()
        assert client.ready()
        for refused in (
            client.list,
            lambda: client.map("new"),
            lambda: client.register("new", **SPEC),
        ):
            with pytest.raises(UnavailableError, match="Known maps and models keep working"):
                refused()
        database.start()
        eventually(lambda: server.metric("sorfd_registry_up") == 1)
        client.register("new", **SPEC)

        with database.connect() as connection:  # now it hangs, without closing anything
            (backend,) = connection.execute(
                "SELECT pid FROM pg_stat_activity WHERE datname = 'db1' AND usename = 'sorfd'"
            ).fetchone()
        os.kill(backend, signal.SIGSTOP)
        try:
            with pytest.raises(UnavailableError):
                client.map("unknown")
            assert client.map("known").transform(rows).tobytes() == expected.tobytes()
        finally:
            os.kill(backend, signal.SIGCONT)
        assert database.password not in server.log()


@pytest.mark.slow
def test_an_export_restores_every_map(location, tmp_path):
    declared = [{"name": "a", **SPEC}, {"name": "b", "d": 3000, "D": 4, "gamma": [1 / 3] * 3000}]
    (tmp_path / "maps.json").write_text(json.dumps({"maps": declared}), "utf-16")
    with (
        Sorfd(registry=location, maps=tmp_path / "maps.json") as server,
        Client(server.url) as client,
    ):
        before = client.list()
        assert client.map("b").transform([0] * 3000).shape == (1, 8)
    backup = tmp_path / "backup.json"
    subprocess.run([*SORFD, "export", "--registry", location, "-o", backup], check=True)
    assert json.loads(backup.read_text())["maps"] == before
    with Sorfd(maps=backup) as server, Client(server.url) as client:
        assert client.list() == before
        assert len(before) == 2


@pytest.mark.slow
def test_a_stalled_connection_is_replaced_and_keeps_no_server_from_ending(postgres):
    with Relay(postgres.port) as relay:
        location = relay.leading_to(postgres.new_database())
        with Sorfd(registry=location, drain_delay=0.1) as server:
            path = f"{server.url}/v1/maps/a"
            relay.stall()
            assert httpx.put(path, json=SPEC).status_code == 503
            eventually(lambda: httpx.put(path, json=SPEC).is_success, seconds=7)  # 10 in all
            with postgres.frozen():
                assert httpx.get(path + "-unknown").status_code == 503
                assert server.stop() == 0


@pytest.mark.parametrize("encoding", ["SQL_ASCII", "LATIN1"])
def test_a_database_in_any_encoding_keeps_every_name(postgres, encoding):
    spec = MapSpec(**SPEC, columns=["länge", "名前", "c"])
    location = postgres.new_database(encoding)
    with closing(Store(location)) as first, closing(Store(location)) as second:
        first.open()
        first.add([Entry.of("a", spec)], 9)
        assert [(each.name, each.spec) for each in second.after()] == [("a", spec)]
