import gzip
import json
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from http.client import HTTPConnection

import httpx
import numpy as np
import pytest

from sorfd import LimitError
from sorfd.runtime.admission import Admission, BusyError
from sorfd.runtime.settings import MiB, Settings
from sorfd_client import Client
from tests.servers import Sorfd, eventually
from tests.wire import RAW, Wire


@pytest.fixture
def path(strict, name):
    httpx.put(f"{strict.url}/v1/maps/{name}", json={"d": 1, "D": 1, "sigma": 1}).raise_for_status()
    return f"/v1/maps/{name}/transform"


def test_the_body_limit_is_exact_however_the_body_comes(strict, path):
    def post(content, **headers):
        headers["content-type"] = "application/octet-stream; dtype=uint8"
        return httpx.post(strict.url + path, content=content, headers=headers)

    fits, over, zipped = bytes(100_000), bytes(100_001), {"content-encoding": "gzip"}
    for answer in (post(fits), post(iter([fits])), post(gzip.compress(fits), **zipped)):
        assert answer.status_code == 200
    for answer in (post(over), post(iter([over])), post(gzip.compress(over * 500), **zipped)):
        assert answer.status_code == 413
        assert "100000 bytes" in answer.json()["detail"]


def test_a_refusal_reaches_a_client_that_is_still_sending(strict, path):
    with Wire(strict.port, path, content_length=30 * MiB, connection="close") as wire:
        wire.socket.sendall(bytes(30 * MiB))
        assert wire.response.status == 413


def test_a_large_answer_is_refused_in_favour_of_the_stream(strict, name):
    httpx.put(f"{strict.url}/v1/maps/{name}", json={"d": 1, "D": 10_000, "sigma": 1})
    answer = httpx.post(f"{strict.url}/v1/maps/{name}/transform", json={"vectors": [[0]] * 100})
    assert answer.status_code == 413
    assert "stream" in answer.json()["detail"]


@pytest.mark.slow
def test_the_excess_gets_429_while_probes_answer_and_slow_uploads_time_out(strict, path):
    with ExitStack() as stack:
        stalled = [
            stack.enter_context(Wire(strict.port, path, content_length=40)) for _ in range(4)
        ]
        eventually(lambda: strict.metric("sorfd_in_flight", resource="requests") == 4)
        refused = httpx.post(strict.url + path, json={"vectors": [1]})
        assert (refused.status_code, refused.headers["retry-after"]) == (429, "1")
        assert strict.answers()
        assert [wire.response.status for wire in stalled] == [408] * 4
    assert httpx.post(strict.url + path, json={"vectors": [1]}).status_code == 200
    assert strict.metric("sorfd_rejections_total", resource="requests") >= 1
    assert strict.metric("sorfd_in_flight") == 0


@pytest.mark.slow
def test_a_connection_that_never_finishes_its_headers_is_closed(strict):
    with socket.create_connection(("127.0.0.1", strict.port), timeout=20) as connection:
        connection.sendall(b"GET /healthz HTTP/1.1\r\nhost")
        assert connection.recv(1) == b""


def test_large_requests_leave_room_for_small_ones():
    admission = Admission(Settings(max_inflight_bytes=100 * MiB), lambda _: None)
    with pytest.raises(LimitError, match="SORFD_MAX_INFLIGHT_BYTES"):
        admission.take("bytes", 95 * MiB, 0)
    admission.take("bytes", 88 * MiB, 0)
    with pytest.raises(BusyError, match="Try again"):
        admission.take("bytes", 5 * MiB, 0)
    admission.take("bytes", 3 * MiB, 0)
    assert admission.held["bytes"] == 91 * MiB


def test_an_unread_answer_counts_as_in_flight(server, client, name):
    client.register(name, d=1, D=10_000, sigma=1)
    with Wire(server.port, f"/v1/maps/{name}/transform", RAW) as wire:
        wire.send(bytes(4000))
        wire.send(b"")
        assert wire.response.status == 200
        assert server.metric("sorfd_in_flight", resource="bytes") >= 80_000_000
    eventually(lambda: server.metric("sorfd_in_flight") == 0)


def has_long_job(http):
    """Parsing all of a long-lived server's metrics could take as long as the job does."""
    return 'sorfd_in_flight{resource="long_jobs"} 1.0' in http.get("/metrics").text


@pytest.mark.slow
@pytest.mark.parametrize("fields", [{"d": 100, "D": 1}, {"d": 2048, "D": 2048, "method": "orf"}])
def test_small_requests_overtake_a_large_parse_or_build(server, http, client, name, local, fields):
    body = json.dumps({"vectors": [[0.1] * fields["d"]] * (120_000 if fields["D"] == 1 else 1)})

    def count_overtakers(seed):
        client.register(f"{name}-{seed}", sigma=9, seed=seed, **fields)
        url = f"{server.url}/v1/maps/{name}-{seed}/transform"
        count = 0
        with ThreadPoolExecutor() as pool:
            large = pool.submit(httpx.post, url, content=body, timeout=60)
            eventually(lambda: large.done() or has_long_job(http))
            while not large.done():
                small = http.post(f"/v1/maps/{name}/transform", json={"vectors": [1, 2, 3]})
                small.raise_for_status()
                count += 1
        assert large.result().status_code == 200
        return count

    # On a busy machine the test itself may be too slow to send five, so it has several tries.
    assert any(count_overtakers(seed) >= 5 for seed in range(5))


def test_an_evicted_map_comes_back_the_same(strict, name):
    X = np.ones((1, 200))
    with Client(strict.url) as client:
        a, b = (
            client.register(f"{name}-{n}", method="rff", d=200, D=800, sigma=9, seed=n)
            for n in (0, 1)
        )
        before, first = strict.metric("sorfd_cache_events_total", event="eviction"), a.transform(X)
        b.transform(X)
        assert a.transform(X).tobytes() == first.tobytes()
    assert strict.metric("sorfd_cache_events_total", event="eviction") >= before + 2
    assert strict.metric("sorfd_cache_bytes") <= MiB


@pytest.mark.slow
def test_a_connection_outlives_five_idle_seconds(server):
    with closing(HTTPConnection("127.0.0.1", server.port)) as connection:  # it never reconnects
        for pause in (0, 5.5):
            time.sleep(pause)
            connection.request("GET", "/healthz")
            assert connection.getresponse().read() == b'{"status":"ok"}'


def test_a_request_like_a_refused_one_is_refused_unread_until_there_is_room():
    admission = Admission(Settings(max_inflight_bytes=100 * MiB), lambda _: None)
    admission.take("bytes", 88 * MiB, 0)
    with pytest.raises(BusyError):
        admission.take("bytes", 5 * MiB, 0, ("large",))
    with pytest.raises(BusyError, match="limit of bytes"):
        admission.refuse_if_repeat(("large",))
    admission.refuse_if_repeat(("small",))
    admission.give_back({"bytes": 3 * MiB})
    admission.refuse_if_repeat(("large",))


@pytest.mark.slow
def test_slow_readers_of_large_answers_keep_no_one_waiting_and_are_dropped(name):
    with Sorfd(threads=1, idle_timeout=2) as server, ExitStack() as stack:
        httpx.put(f"{server.url}/v1/maps/{name}", json={"d": 1, "D": 10_000, "sigma": 1})
        for _ in range(9):
            wire = Wire(server.port, f"/v1/maps/{name}/transform", content_length=1000)
            stack.enter_context(wire).socket.sendall(bytes(1000))
            assert wire.response.status == 200
        assert server.metric("sorfd_in_flight", resource="requests") > 4  # the turns to answer
        eventually(lambda: server.metric("sorfd_requests_total", status="499") == 9)
        assert server.metric("sorfd_in_flight") == 0
