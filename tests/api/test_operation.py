"""Keys, logs, metrics, workers, starting and stopping."""

import json
import re
import signal
import subprocess
import sys

import httpx
import pytest

from sorfd import SpecError
from sorfd.api.app import ROUTES
from sorfd.runtime.settings import Settings
from sorfd.server import launch
from sorfd_client import AuthError, Client
from tests.servers import SORFD, Sorfd, clean_environment, eventually
from tests.wire import Wire

SPEC = {"d": 1, "D": 1, "sigma": 1}
OPEN = {"/healthz", "/readyz", "/metrics", "/v2/health/live", "/v2/health/ready"}
OPEN |= {"/", "/docs", "/docs/{asset}", "/openapi.json"}


def test_keys_guard_every_route_before_its_body_and_stay_out_of_logs(tmp_path):
    (tmp_path / "keys").write_text("# rotated yearly\r\nadmin-secret\r\n", "utf-8-sig")
    with (
        Sorfd(api_keys="one-secret, two-secret", admin_keys_file=tmp_path / "keys") as server,
        httpx.Client(
            base_url=server.url, headers={"authorization": "Bearer bad-secret"}
        ) as stranger,
        Client(server.url, "two-secret") as user,
        Client(server.url, "admin-secret") as admin,
    ):
        for endpoint in ROUTES:
            answer = stranger.request(*endpoint.methods, re.sub("{.*?}", "1", endpoint.path))
            assert (answer.status_code == 401) == (endpoint.path not in OPEN), endpoint.path
        with Wire(server.port, "/v1/sigma", content_length=10**6, expect="100-continue") as wire:
            assert wire.socket.recv(12) == b"HTTP/1.1 401"
        admin.register("a", **SPEC)
        assert user.map("a").transform([1]).shape == (1, 2)
        for forbidden in (lambda: user.register("b", **SPEC), lambda: user.delete("a")):
            with pytest.raises(AuthError, match="SORFD_ADMIN_KEYS"):
                forbidden()
        assert "secret" not in server.log()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--host", "0.0.0.0"], "--allow-anonymous"),
        (["--api-keys-file", "empty"], "holds no key"),
        (["--registry", "junk"], "the registry cannot be opened"),
        (["--maps", "junk"], "is not JSON"),
        (["--max-body-bytes", "lots"], "64MiB"),
        (["--port", "taken"], "Choose another --port"),
    ],
)
def test_a_bad_start_is_explained(server, tmp_path, arguments, message):
    (tmp_path / "empty").touch()
    (tmp_path / "junk").write_text("neither a database nor JSON")
    arguments = [str(server.port) if each == "taken" else each for each in arguments]
    command = [*SORFD, "serve", "--port", "0", "--registry", "new.db", *arguments]
    options = {"cwd": tmp_path, "env": clean_environment(), "timeout": 60}
    ended = subprocess.run(command, capture_output=True, text=True, **options)
    assert ended.returncode
    assert message in ended.stderr
    assert "Traceback" not in ended.stderr


def test_logs_are_json_and_carry_the_request_id(server, http):
    assert http.get("/v1/info", headers={"x-request-id": "t-1"}).headers["x-request-id"] == "t-1"
    assert http.get("/v1/info", headers={"x-request-id": 'a"b'}).headers["x-request-id"] != 'a"b'
    eventually(lambda: '"t-1"' in server.log())
    lines = [json.loads(line) for line in server.log().splitlines()]
    assert [line["route"] for line in lines if line.get("request_id") == "t-1"] == ["/v1/info"]
    assert not [line for line in lines if line["level"] == "error"]


@pytest.mark.slow
def test_unknown_paths_and_names_add_no_series(server, http):
    def wander(indices):
        for index in indices:
            http.get(f"/no/{index}")
            http.post(f"/v1/maps/absent{index}/transform")
        return len(server.samples())

    server.samples()  # a scrape has series of its own
    assert wander([0]) == wander(range(500))


def test_a_transform_shows_in_every_stage(server, client, name, local, rows, rows_since):
    before = server.metric("sorfd_stage_seconds_count")
    client.map(name).transform(rows)
    eventually(lambda: rows_since() == len(rows))
    assert server.metric("sorfd_stage_seconds_count") == before + 4
    assert server.metric("sorfd_request_seconds_bucket", le="+Inf") > 0


@pytest.mark.slow
def test_workers_share_their_totals_and_leave_nothing_behind():
    def started(count):
        return lambda: server.log().count("Application startup complete") == count

    with Sorfd(workers=2, drain_delay=0.1) as server:
        eventually(started(2), 60)
        fresh = httpx.Client(base_url=server.url, headers={"connection": "close"})
        with fresh:
            fresh.put("/v1/maps/a", json=SPEC)
            for _ in range(100):
                fresh.post("/v1/maps/a/transform", json={"vectors": [1]}).raise_for_status()
        assert [server.metric("sorfd_rows_total") for _ in range(10)] == [100] * 10
        files = sorted(server.folder.glob("sorfd-metrics-*/*"))
        server.workers()[0].kill()
        eventually(started(3), 60)
        assert server.metric("sorfd_rows_total") == 100
        assert sorted(server.folder.glob("sorfd-metrics-*/*")) == files != []

        server.process.send_signal(signal.SIGHUP)
        eventually(started(5), 60)
        eventually(lambda: server.metric("sorfd_in_flight_limit", resource="streams") == 2 * 32)
        assert server.metric("sorfd_rows_total") == 100
        assert server.stop() == 0
        assert not list(server.folder.glob("sorfd-metrics-*"))


@pytest.mark.slow
def test_sigterm_turns_readiness_off_and_finishes_open_requests():
    with Sorfd(drain_delay=1.5) as server, httpx.Client(base_url=server.url) as http:
        http.put("/v1/maps/a", json=SPEC)
        with Wire(server.port, "/v1/maps/a/transform") as wire:
            server.process.send_signal(signal.SIGTERM)
            eventually(lambda: http.get("/readyz").status_code == 503)
            eventually(lambda: not server.listens())
            assert http.get("/healthz").headers["connection"] == "close"  # it was open, and idle
            wire.send(bytes(4))
            wire.send(b"")
            assert len(wire.response.read()) == 8
        assert server.process.wait(20) == 0


@pytest.mark.slow
def test_a_fault_in_a_compute_thread_fails_that_request_alone():
    sabotage = (
        "import sorfd, sorfd.cli; real = sorfd.FeatureMap.transform\n"
        "def transform(m, X, **k): return 1 / 0 if len(X) > 9999 else real(m, X, **k)\n"
        "sorfd.FeatureMap.transform = transform\n"
        "sorfd.cli.main()"
    )
    server = Sorfd()
    server.command = [sys.executable, "-c", sabotage, "serve"]
    with server, httpx.Client(base_url=server.url) as http:
        http.put("/v1/maps/a", json=SPEC)
        failed = http.post("/v1/maps/a/transform", json={"vectors": [[0]] * 200_000})
        assert failed.status_code == 500
        assert http.post("/v1/maps/a/transform", json={"vectors": [0]}).status_code == 200
        line = next(line for line in server.log().splitlines() if "ZeroDivisionError" in line)
        assert json.loads(line)["request_id"] == failed.json()["request_id"]


def test_settings_come_from_keywords_and_then_from_variables(monkeypatch):
    variables = {"PORT": "tcp://127.0.0.1:8001", "MAX_D": "7", "MAX_MAPS": "7", "ACCESS_LOG": "off"}
    for name, value in variables.items():
        monkeypatch.setenv(f"SORFD_{name}", value)
    found = Settings.from_environment(max_maps=9, cache_bytes="2MiB", api_keys=["a", "b"])
    assert found == Settings(
        max_d=7, max_maps=9, access_log=False, cache_bytes=2**21, api_keys="a,b"
    )
    with pytest.raises(SpecError, match="Did you mean registry"):
        Settings.from_environment(registy="x")
    monkeypatch.setenv("SORFD_PORT", "eighty")
    with pytest.raises(SpecError, match="SORFD_PORT: give a port"):
        Settings.from_environment()


def test_windows_refuses_several_workers_in_words(monkeypatch):
    monkeypatch.setattr(launch.sys, "platform", "win32")
    with pytest.raises(SpecError, match="Windows can have only one"):
        launch.run(Settings(workers=2))
