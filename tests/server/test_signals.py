"""SIGHUP, and workers that die."""

import signal

import httpx
import pytest

from tests.servers import Relay, Sorfd, eventually

SPEC = {"d": 1, "D": 1, "sigma": 1}


@pytest.fixture
def keys(tmp_path):
    path = tmp_path / "keys"
    path.write_text("old\nkept\n")
    return path


@pytest.fixture
def call():
    """Each call has a connection of its own, so that any worker may take it."""

    def status(server, key, method="GET", path="/v1/info", body=None):
        headers = {"authorization": f"Bearer {key}"} if key else {}
        return http.request(method, server.url + path, headers=headers, json=body).status_code

    with httpx.Client(headers={"connection": "close"}) as http:
        yield status


@pytest.mark.slow
def test_a_single_worker_serves_on_after_sighup(keys, call):
    with Sorfd(admin_keys_file=keys, drain_delay=0.1) as server:
        server.process.send_signal(signal.SIGHUP)
        eventually(lambda: "Received SIGHUP" in server.log())
        assert (call(server, "kept"), call(server, "")) == (200, 401)
        assert server.stop() == 0


@pytest.mark.slow
def test_in_an_outage_a_new_worker_waits_and_giving_up_is_a_failure(postgres, keys, call):
    def transform(key):
        return call(server, key, "POST", "/v1/maps/a/transform", {"vectors": [1]})

    def serving():
        """How many workers have gauges."""
        return server.metric("sorfd_in_flight_limit", resource="streams") / 32

    with (
        Relay(postgres.port) as relay,
        Sorfd(
            registry=relay.leading_to(postgres.new_database()), workers=2, admin_keys_file=keys
        ) as server,
    ):
        assert call(server, "old", "PUT", "/v1/maps/a", SPEC) == 201
        eventually(lambda: serving() == 2, 60)
        eventually(lambda: all(transform("old") == 200 for _ in range(20)))
        with relay.cut():
            eventually(lambda: server.metric("sorfd_registry_up") == 0)
            victim, survivor = server.workers()
            victim.kill()
            eventually(lambda: "A new worker is waiting for the registry" in server.log(), 60)
            assert serving() == 1
            assert {transform("old") for _ in range(10)} == {200}

            keys.write_text("kept\n")
            server.process.send_signal(signal.SIGHUP)
            eventually(lambda: "The keys have changed" in server.log())
            assert (transform("old"), transform("kept")) == (401, 200)
            workers = server.workers()
            assert survivor in workers
            keys.write_text("")  # From now on, no other worker can start.
        eventually(lambda: serving() == 2 and server.metric("sorfd_registry_up") == 1)
        assert {transform("old") for _ in range(10)} == {401}
        eventually(lambda: "A worker cannot start" in server.log(), 60)

        for worker in workers:
            worker.kill()
        assert server.process.wait(60) == 1
        assert "holds no key" in server.log()
        assert "a worker could not start, and none serves" in server.log()
