"""The application under other servers, inside other applications, and with what users add to it."""

import json
import logging
import re
import subprocess
import sys
from contextlib import suppress
from itertools import repeat
from typing import Annotated

import httpx
import numpy as np
import pytest
from fastapi import Depends, HTTPException, Query, Request, Response
from fastapi.security import APIKeyQuery
from fastapi.testclient import TestClient
from opentelemetry.instrumentation.fastapi import FastAPIInstrumentor
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter
from pydantic import BaseModel

from sorfd import FeatureMap
from sorfd.api.app import ROUTES
from sorfd.asgi import create_app
from tests.servers import eventually
from tests.wire import NDJSON, RAW, Wire

SPEC = {"d": 256, "D": 512, "sigma": 16}
ROWS = np.random.default_rng(0).standard_normal((1024, 256), np.float32)
FEATURES = FeatureMap(SPEC).transform(ROWS).tobytes()

HOSTED = [pytest.param(way, marks=pytest.mark.slow) for way in ("uvicorn", "granian", "mounted")]
on_a_socket = pytest.mark.parametrize("anywhere", ["sorfd serve", *HOSTED], indirect=True)


@pytest.fixture
def path(anywhere, name):
    assert anywhere.put(f"/v1/maps/{name}", json=SPEC).status_code == 201
    return f"/v1/maps/{name}"


@pytest.fixture
def make(tmp_path):
    return lambda **options: create_app(registry=tmp_path / "maps.db", **options)


def test_large_batches_and_streams_give_the_library_s_bits(anywhere, path):
    headers = {"content-type": RAW, "accept-encoding": "identity"}
    answer = anywhere.post(f"{path}/transform", content=ROWS.tobytes(), headers=headers)
    assert (answer.content == FEATURES, answer.headers["sorfd-shape"]) == (True, "1024,1024")
    answer = anywhere.post(f"{path}/stream", content=repeat(ROWS.tobytes(), 20), headers=headers)
    assert answer.content == FEATURES * 20
    assert anywhere.post(f"{path}/stream").content == b""


@on_a_socket
def test_rows_come_back_before_more_are_sent(anywhere, path):
    url = anywhere.base_url
    with Wire(url.port, f"{url.path.rstrip('/')}{path}/stream") as wire:
        wire.send(ROWS[0].tobytes())
        assert wire.response.read(4096) == FEATURES[:4096]
        wire.send(b"")
        assert wire.response.read() == b""


@pytest.mark.parametrize("accept", [RAW, NDJSON])
def test_a_broken_stream_never_passes_for_a_whole_one(anywhere, path, accept):
    body, headers = ROWS[:2].tobytes() + b"\xff" * 1024, {"content-type": RAW, "accept": accept}
    headers["connection"] = "close"
    with suppress(httpx.TransportError):  # or else the body itself must tell
        content = anywhere.post(f"{path}/stream", content=body, headers=headers).content
        if content:  # TestClient drops an unfinished one
            assert (
                len(content) % 4096
                if accept == RAW
                else "detail" in json.loads(content.splitlines()[-1])
            )
    assert "sorfd_broken_streams_total 0" not in anywhere.get("/metrics").text


def test_refusals_and_redirects_are_the_same_everywhere(anywhere, path):
    answer = anywhere.post(
        f"{path}/transform", json={"vectors": [1]}, headers={"x-request-id": "a"}
    )
    assert (answer.status_code, answer.json()["request_id"]) == (422, "a")
    assert answer.headers["sorfd-fingerprint"] == FeatureMap(SPEC).spec.fingerprint
    assert list(anywhere.get("/v2/models/absent").json()) == ["error"]
    assert anywhere.get("/nowhere").json()["status"] == 404
    assert anywhere.post(path).headers["allow"] == "GET, PUT, DELETE"
    assert anywhere.get("/v1/maps/", follow_redirects=True).json()["maps"]
    assert (anywhere.head(path).status_code, anywhere.head(path).content) == (200, b"")
    assert (
        'sorfd_requests_total{method="PUT",route="/v1/maps/{name}"' in anywhere.get("/metrics").text
    )


def statuses(app):
    with TestClient(app) as http:
        return {http.request(*r.methods, re.sub("{.*?}", "1", r.path)).status_code for r in ROUTES}


def test_middleware_and_dependencies_run_on_every_route(make):
    app = make()

    @app.middleware("http")
    async def deny(request, call_next):
        return Response(status_code=418)

    def refuse():
        raise HTTPException(402)

    assert statuses(app) == {418}
    assert statuses(make(dependencies=[Depends(refuse)])) == {402}


@pytest.mark.slow
def test_a_token_in_the_query_changes_no_route_s_answer(make):
    def answers(app, query):
        with TestClient(app) as http:
            for route in ROUTES:
                http.put("/v1/maps/1" + query, json={"d": 1, "D": 4, "sigma": 1})
                http.put("/v1/maps/1/baseline" + query, json=rows)
                path = re.sub("{.*?}", "1", route.path) + query
                answer = http.request(*route.methods, path, json=rows, follow_redirects=False)
                yield path.removesuffix(query), answer.status_code, "token" in answer.text

    rows = {"vectors": [[row] for row in range(12)]}
    naming_it = ("/docs", "/openapi.json")
    guarded = make(dependencies=[Depends(APIKeyQuery(name="token"))])
    expected = [(path, status, path in naming_it) for path, status, _ in answers(make(), "")]
    assert list(answers(guarded, "?token=secret")) == expected


def test_only_the_parameters_that_dependencies_declare_are_let_through(make):
    class Billing(BaseModel):
        project: str = ""

    def bill(billing: Annotated[Billing, Query()]):
        pass

    def identify(team: str = Query(alias="x-team", include_in_schema=False), _=Depends(bill)):  # noqa: B008
        pass

    with TestClient(make(dependencies=[Depends(identify)])) as http:
        assert http.get("/v1/maps?x-team=a&project=b&limit=1").status_code == 200
        refused = http.get("/v1/maps?x-team=a&limt=1")
        assert refused.status_code == 422
        assert "'limt' is not a query parameter" in refused.json()["detail"]
        page = http.get("/docs", params={"x-team": "'<b>"}).text
        assert "openapi.json?x-team=%27%3Cb%3E" in page


@pytest.mark.parametrize("route", ["transform", "stream"])
def test_a_dependency_may_read_the_body(make, route):
    async def check_signature(request: Request):
        await request.body()

    with TestClient(make(dependencies=[Depends(check_signature)])) as http:
        http.put("/v1/maps/a", json=SPEC)
        answer = http.post(
            f"/v1/maps/a/{route}", content=ROWS.tobytes(), headers={"content-type": RAW}
        )
    assert answer.content == FEATURES


def test_an_application_may_start_again_and_gain_routes(make, caplog):
    app = make()
    app.get("/mine")(lambda: "ours")
    with TestClient(app) as http:
        http.put("/v1/maps/a", json=SPEC)
    with TestClient(app) as http, caplog.at_level(logging.INFO, "sorfd"):
        assert (http.get("/v1/maps/a").json()["D"], http.get("/mine").json()) == (512, "ours")
    assert [(record.route, record.status) for record in caplog.records] == [
        ("/v1/maps/{name}", 200)
    ]


@pytest.mark.slow
def test_it_leaves_its_host_s_process_alone(tmp_path):
    code = f"""
import ctypes, gc, logging, signal, sys
import prometheus_client
from fastapi.testclient import TestClient
from sorfd.asgi import create_app

def state():
    loggers = [logging.getLogger(name) for name in ("", "sorfd", "uvicorn")]
    return (
        [signal.getsignal(each) for each in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)],
        [(each.level, list(each.handlers)) for each in loggers],
        sys.getswitchinterval(), gc.get_freeze_count(),
        prometheus_client.metrics._use_created, prometheus_client.values.ValueClass,
    )

before = state()
with TestClient(create_app(registry={str(tmp_path / "maps.db")!r})) as http:
    assert http.get("/v1/maps").is_success and http.get("/nowhere").status_code == 404
    assert state() == before and not any(name.startswith("sorfd.server") for name in sys.modules)
"""
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (0, "")


def test_browsers_may_call_only_from_listed_origins(make):
    asking = {
        "access-control-request-method": "PUT",
        "access-control-request-headers": "authorization",
    }
    for origins, allowed in (("", False), (["https://a.example/", "https://b.example"], True)):
        with TestClient(make(cors_origins=origins, admin_keys="k")) as http:
            listed = {"origin": "https://a.example"}
            assert http.options("/v1/maps/a", headers=listed | asking).is_success == allowed
            exposed = http.get("/v1/maps", headers=listed).headers.get(
                "access-control-expose-headers"
            )
            assert ("sorfd-shape" in (exposed or "")) == allowed
            other = http.get("/healthz", headers={"origin": "https://c.example"})
            assert "access-control-allow-origin" not in other.headers


def test_opentelemetry_s_spans_have_the_routes_names(make):
    provider, spans, app = TracerProvider(), InMemorySpanExporter(), make()
    provider.add_span_processor(SimpleSpanProcessor(spans))
    FastAPIInstrumentor.instrument_app(app, tracer_provider=provider)
    with TestClient(app) as http:
        http.put("/v1/maps/a", json=SPEC)
        for route in ("transform", "stream"):
            http.post(
                f"/v1/maps/a/{route}", content=ROWS[0].tobytes(), headers={"content-type": RAW}
            )
    names = [span.name for span in spans.get_finished_spans() if span.parent is None]
    assert names == [
        "PUT /v1/maps/{name}",
        *(f"POST /v1/maps/{{name}}/{r}" for r in ("transform", "stream")),
    ]


@pytest.mark.parametrize("route", ["transform", "stream"])
@on_a_socket
def test_a_client_that_leaves_is_no_failure_and_frees_what_it_held(anywhere, path, route):
    url = anywhere.base_url
    with Wire(url.port, f"{url.path.rstrip('/')}{path}/{route}") as wire:
        wire.send(ROWS.tobytes() * 12)
        wire.send(b"")
        assert wire.response.read(4096) == FEATURES[:4096]
    eventually(lambda: 'sorfd_in_flight{resource="bytes"} 0.0' in anywhere.get("/metrics").text)
    assert 'sorfd_calls_total{status="500"} 0.0' in anywhere.get("/metrics").text


@on_a_socket
def test_long_work_stops_when_the_client_leaves(anywhere, name):
    def is_at_work():
        return 'sorfd_in_flight{resource="long_jobs"} 1' in anywhere.get("/metrics").text

    spec = {"method": "sorf2", "d": 1, "D": 2**18, "sigma": 1}
    anywhere.put(f"/v1/maps/{name}", json=spec).raise_for_status()
    body = json.dumps({"vectors": [[0]] * 50_000}).encode()
    path = f"{anywhere.base_url.path.rstrip('/')}/v1/maps/{name}/summary"
    with Wire(anywhere.base_url.port, path, "application/json", content_length=len(body)) as wire:
        wire.socket.sendall(body)
        eventually(is_at_work)
    eventually(lambda: not is_at_work(), 5)
