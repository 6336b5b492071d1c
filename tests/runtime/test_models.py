"""What a worker loads ahead, and keeps through an outage."""

import httpx
import pytest
from fastapi.testclient import TestClient

from sorfd.asgi import create_app
from sorfd.models.parts import Parts
from sorfd.registry.store import Store
from sorfd.runtime.limits import loaded_size
from sorfd.runtime.service import Service
from sorfd.runtime.settings import Settings
from tests.api.publishing import ROWS, TABLE, of_table, published
from tests.servers import Relay, Sorfd, eventually


def store_versions(location, seeds):
    store = Store(location)
    store.open()
    for seed in seeds:
        file = of_table(seed=seed).__sorfd_file__()
        store.publish("m", Parts.from_file(file), file, live=False, force=False, max_maps=100)
    return store


@pytest.mark.slow
def test_versions_that_were_never_asked_for_serve_while_the_database_is_down(postgres):
    location = postgres.new_database()
    store_versions(location, [0]).close()
    with (
        Relay(postgres.port) as relay,
        Sorfd(registry=relay.leading_to(location)) as server,
        httpx.Client(base_url=server.url) as http,
    ):
        assert server.metric("sorfd_loaded_versions") == 1
        store = store_versions(location, [1, 2])
        store.promote("m", 2, force=False)
        store.close()
        eventually(lambda: server.metric("sorfd_loaded_versions") == 3)
        with relay.cut():
            eventually(lambda: server.metric("sorfd_registry_up") == 0)
            for asked, number in (("latest", 2), (1, 1), (3, 3)):
                answer = http.post(f"/v1/models/m/predict?version={asked}", json={"rows": ROWS})
                expected = of_table(seed=number - 1).predict(TABLE).tolist()
                assert answer.json() == {"predictions": expected, "version": number}
            assert http.get("/v1/models/m").json()["live"] == 2
            assert http.get("/v2/models/m/ready").is_success
            assert http.put("/v1/models/m/live", json={"version": 1}).status_code == 503


@pytest.fixture
def cramped(tmp_path):
    """A service whose cache holds two of the four versions, and the store behind it."""
    location = str(tmp_path / "registry.db")
    store = store_versions(location, range(4))
    file = of_table().__sorfd_file__()
    room = int(2.5 * loaded_size(Parts.from_file(file), len(file)))
    service = Service(Settings(registry=location, cache_bytes=room))
    service.start()
    yield service, store
    service.stop()
    store.close()


def test_a_full_cache_gives_up_the_live_version_last(cramped):
    service, _ = cramped
    entry = service.registry.models["m"]
    for number in (2, 3, 4):
        service.models.load(entry.version(number)).result()
    held = [
        n for n, version in entry.versions.items() if version.fingerprint in service.models.cache
    ]
    assert held == [1, 4]


def test_a_promoted_version_is_loaded_and_a_deleted_one_is_dropped(cramped):
    service, store = cramped
    store.promote("m", 3, force=False)
    eventually(lambda: of_table(seed=2).fingerprint in service.models.cache)
    store.remove_model("m")
    eventually(lambda: len(service.models.cache) == 0)


def test_a_version_over_this_workers_limits_is_refused_and_the_worker_still_starts(tmp_path):
    location = tmp_path / "registry.db"
    with TestClient(create_app(registry=location)) as lax:
        published(lax, "m", of_table())
    with TestClient(create_app(registry=location, max_frequencies=8)) as strict:
        answer = strict.post("/v1/models/m/predict", json={"rows": ROWS})
    assert answer.status_code == 422
    assert "SORFD_MAX_FREQUENCIES" in answer.json()["detail"]
