"""The files of docker/, run by real nginx, PostgreSQL and Prometheus on loopback."""

import json
from http.client import IncompleteRead
from itertools import repeat

import httpx
import numpy as np
import pytest

import sorfd
from sorfd import FeatureMap, MapSpec
from sorfd.runtime.settings import Settings
from tests.wire import RAW, Wire

pytestmark = pytest.mark.slow

SPEC = MapSpec(d=256, D=128, sigma=16)  # that of the stack's map
ROWS = np.random.default_rng(0).standard_normal((1024, 256), np.float32)
FEATURES = FeatureMap(SPEC).transform(ROWS).tobytes()
STREAM = "/v1/maps/a/stream"


def test_both_replicas_serve_behind_nginx(stack):
    for _ in range(8):
        assert stack.remote.transform(ROWS).tobytes() == FEATURES
    assert all(replica.metric("sorfd_rows_total") for replica in stack.replicas)
    assert httpx.get(stack.nginx.url + "/v1/maps").status_code == 401
    assert httpx.get(stack.nginx.url + "/metrics").status_code == 404


def test_the_body_limits_match(stack):
    limit, path = Settings().max_body_bytes, "/v1/maps/a/transform"
    headers = stack.key | {"content-type": RAW}
    answer = httpx.post(stack.nginx.url + path, content=bytes(limit), headers=headers, timeout=60)
    assert answer.status_code == 200
    for port in (stack.nginx.port, stack.replicas[0].port):
        with Wire(port, path, content_length=limit + 1, **stack.key) as wire:
            assert f"{limit} bytes" in json.load(wire.response)["detail"]


@pytest.mark.parametrize("port", ["port", "tcp_port"])
def test_streams_pass_unbuffered_unlimited_and_never_falsely_whole(stack, port):
    port = getattr(stack.nginx, port)
    with Wire(port, STREAM, **stack.key) as wire:
        wire.send(ROWS[0].tobytes())
        assert wire.response.read(1024) == FEATURES[:1024]
        wire.send(b"\xff" * 1024)
        with pytest.raises(IncompleteRead):
            wire.response.read()
    with Wire(port, STREAM, **stack.key) as wire:
        wire.send_in_background(repeat(ROWS.tobytes(), 100))
        assert wire.response.read() == FEATURES * 100
    request = {"content": repeat(ROWS.tobytes(), 100), "headers": stack.key | {"content-type": RAW}}
    answer = httpx.post(f"http://127.0.0.1:{port}{STREAM}", timeout=30, **request)
    assert answer.content == FEATURES * 100


def test_a_model_s_stream_passes_unbuffered(stack):
    model = sorfd.train(ROWS[:40, :2], ROWS[:40, :2].sum(axis=1), D=16)
    stack.admin.publish("sum", model)
    with Wire(stack.nginx.port, "/v1/models/sum/stream", **stack.key) as wire:
        wire.send(ROWS[0, :2].tobytes())
        assert wire.response.read(8) == model.predict(ROWS[:1, :2]).tobytes()


def test_a_killed_replica_costs_no_call(stack):
    stack.replicas[0].kill()
    for _ in range(8):
        assert stack.remote.transform(ROWS).tobytes() == FEATURES  # with no retry by the SDK
    stack.replicas[0].start()
