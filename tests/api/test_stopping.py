"""Work is held to the limits, and stops when its client leaves."""

import asyncio
import gc
import io
import threading
import time
import weakref
from contextlib import ExitStack
from functools import partial

import httpx
import numpy as np
import pytest
from fastapi.testclient import TestClient
from scipy import sparse

from sorfd import FeatureMap, LimitError, MapSpec, estimate_sigma, evaluate, fit, train
from sorfd._cancellation import checkpoint, supervised
from sorfd.analysis.moments import Moments
from sorfd.asgi import create_app
from sorfd.features.kernels import distances
from sorfd.features.kernels.distances import paired_distances
from sorfd.features.methods.dense import Dense
from sorfd.registry.entry import Entry
from sorfd.runtime.job import Job
from sorfd.runtime.service import Service
from sorfd.runtime.settings import Settings
from tests.api.publishing import published
from tests.servers import Sorfd, eventually
from tests.wire import Wire

#: A row of one byte takes this map about a quarter of a millisecond.
COSTLY = {"method": "sorf2", "d": 1, "D": 2**18, "sigma": 1}
BYTES = "application/octet-stream; dtype=uint8"
X = np.random.default_rng(0).standard_normal((600, 40))
SPARSE = sparse.csr_array(X * (X > 1))


class Stopped(Exception):
    pass


def stop(expected=0):
    raise Stopped


def as_npy(rows):
    file = io.BytesIO()
    np.save(file, rows)
    return {"content": file.getvalue(), "headers": {"content-type": "application/x-npy"}}


def all_but_one_alike(n, d, noise):
    rows = 1 + noise * np.random.default_rng(0).standard_normal((n, d))
    rows[0] = 0
    return rows


@pytest.fixture(scope="module")
def narrow():
    """A server with two places, which would let a request compute for an hour."""
    with Sorfd(max_requests=2, max_streams=2, max_seconds=3600, upload_timeout=1.5) as server:
        httpx.put(f"{server.url}/v1/maps/m", json=COSTLY).raise_for_status()
        baseline = {"vectors": [[row] for row in range(10)]}
        httpx.put(f"{server.url}/v1/maps/m/baseline", json=baseline, timeout=60).raise_for_status()
        yield server


@pytest.fixture
def job(tmp_path):
    service = Service(Settings(registry=str(tmp_path / "maps.db"), threads=1, max_seconds=0.05))
    yield Job(service)
    service.lanes.close()


@pytest.mark.parametrize("method", ["sorf2", "rff", "circulant", "nystroem"])
@pytest.mark.parametrize("rows", [X, SPARSE], ids=["dense", "sparse"])
def test_all_work_on_rows_has_checkpoints(method, rows):
    feature_map = fit(rows, method=method, D=16)
    for use in ("transform", "summarize", "kernel", "exact_kernel"):
        with pytest.raises(Stopped):
            supervised(stop, partial(getattr(feature_map, use), rows))
    for analyse in (estimate_sigma, evaluate, partial(fit, method="cnm", sigma=1)):
        with pytest.raises(Stopped):
            supervised(stop, partial(analyse, rows))


def test_standardizing_can_be_stopped_between_blocks_of_rows():
    empty_rows = sparse.csr_array((20_000, 8))
    with pytest.raises(Stopped):
        supervised(stop, partial(Moments().add, empty_rows))


def test_the_threads_that_share_rows_have_the_same_supervisor():
    feature_map = FeatureMap(COSTLY)
    threads = set()
    work = partial(feature_map.summarize, np.zeros((16, 1)), threads=2)
    supervised(lambda _: threads.add(threading.get_ident()), work)
    assert len(threads) == 2


@pytest.mark.slow
def test_cnm_does_not_project_every_axis_of_wide_rows(monkeypatch):
    monkeypatch.setattr(Dense, "project", stop)
    rows = sparse.csr_array(([1.0, 2, 3], [0, 7, 39_999], [0, 1, 2, 3]))
    assert fit(rows, method="cnm", D=8).frequencies().shape == (8, 40_000)


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_close_rows_have_exact_distances(form, power):
    rows = all_but_one_alike(5, 30, 1e-7)[np.arange(200) % 5]
    given = form(rows)
    expected = np.linalg.norm(rows[:, None] - rows, power, axis=2)
    np.testing.assert_allclose(distances.all_distances(given, given, power), expected, rtol=1e-13)
    np.testing.assert_allclose(distances.all_distances(given, given[:90], power), expected[:, :90])


@pytest.mark.parametrize(
    ("form", "power"), [(np.asarray, 2), (sparse.csr_array, 1), (sparse.csr_array, 2)]
)
def test_copies_of_a_pair_of_rows_are_measured_once(form, power, monkeypatch):
    def counted(x, y, power):
        counts.append(x.shape[0])
        return paired_distances(x, y, power)

    counts = []
    rows = form(all_but_one_alike(5, 30, 1e-7)[np.arange(200) % 5])
    monkeypatch.setattr(distances, "paired_distances", counted)
    distances.all_distances(rows, rows, power)
    assert 0 < sum(counts) <= 15


def test_work_whose_cost_depends_on_the_values_is_refused_once_that_is_known(tmp_path):
    with TestClient(create_app(registry=tmp_path / "maps.db", max_seconds=1)) as http:
        equal = http.post("/v1/sigma", **as_npy(all_but_one_alike(1000, 1024, 0)))
        assert equal.json()["sigma"] == pytest.approx(32 / 1000)
        near = as_npy(all_but_one_alike(1000, 2500, 1e-5).astype(np.float32))
        for path in ("/v1/sigma", "/v1/sigma?kernel=laplacian", "/v1/fit", "/v1/evaluate"):
            refused = http.post(path, **near)
            assert refused.status_code == 413
            assert "this would take about" in refused.json()["detail"]


def test_an_evaluation_counts_the_memory_of_its_builds(http):
    rows = {"indptr": [0, 1, 2], "indices": [0, 2**20 - 1], "data": [1, 2]}
    refused = http.post("/v1/evaluate?methods=orf&D=60", json={"vectors": rows})
    assert refused.status_code == 413
    assert "SORFD_MAX_INFLIGHT_BYTES" in refused.json()["detail"]


def test_a_list_of_sigmas_that_no_row_could_match_is_refused(http):
    body = b'{"vectors": [[1], [2]], "sigma": [%b1]}' % (b"1," * 2**20)
    assert "longer than any row" in http.post("/v1/fit", content=body).json()["detail"]


def test_work_that_outlasts_its_estimate_is_stopped(job):
    def compute_for_long():
        give_up = time.thread_time() + 10
        while time.thread_time() < give_up:
            checkpoint()

    with pytest.raises(LimitError, match="stopped after"):
        asyncio.run(job.run(1e9, compute_for_long))


def test_queued_work_is_dropped_with_its_rows(job):
    async def leave_while_queued():
        rows = np.zeros(3)
        queued = asyncio.create_task(job.run(1e9, partial(done.append, rows)))
        await asyncio.sleep(0)
        job.stop(Stopped())
        with pytest.raises(Stopped):
            await queued
        job.finish()
        return weakref.ref(rows)

    done = []
    lane_may_go_on = threading.Event()
    job.service.lanes.long.submit(lane_may_go_on.wait, 20)
    rows = asyncio.run(leave_while_queued())
    gc.collect()
    assert rows() is None
    lane_may_go_on.set()
    job.service.lanes.long.shutdown()
    assert not done


def test_a_queued_build_is_dropped_when_its_client_leaves(job):
    async def leave():
        raise Stopped

    job.service.lanes.wanted_builds.append("another map")
    job.watch_client = leave
    with pytest.raises(Stopped):
        asyncio.run(job.built(Entry.of("m", MapSpec(method="orf", d=2048, D=2048, sigma=1))))
    assert job.service.lanes.wanted_builds == ["another map"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("route", "content_type", "body"),
    [
        ("summary", BYTES, bytes(2**24)),
        ("drift", BYTES, bytes(2**20)),
        ("density", BYTES, bytes(2**20)),
        ("kernel?mode=pairs", BYTES, bytes(2**20)),
    ],
    ids=["long summary", "drift", "density", "kernel"],
)
def test_minutes_of_work_stop_when_the_client_hangs_up(narrow, route, content_type, body):
    before = narrow.metric("sorfd_requests_total", status="499")
    with Wire(narrow.port, f"/v1/maps/m/{route}", content_type, content_length=len(body)) as wire:
        wire.socket.sendall(body)
        time.sleep(0.3)
        assert narrow.metric("sorfd_in_flight")
    eventually(lambda: narrow.metric("sorfd_in_flight") == 0)
    assert narrow.metric("sorfd_requests_total", status="499") == before + 1


@pytest.mark.slow
def test_stalled_bodies_count_as_streams_and_time_out(narrow):
    def stall(method, route):
        path = f"/v1/maps/m/{route}"
        return stack.enter_context(Wire(narrow.port, path, BYTES, method, content_length=10_000))

    def send_a_byte_each():
        for wire in slow:
            wire.socket.sendall(b"\0")

    def count_as_streams():
        send_a_byte_each()
        return narrow.metric("sorfd_in_flight", resource="streams") == 2

    with ExitStack() as stack:
        slow = [stall("POST", "summary"), stall("PUT", "baseline")]
        eventually(count_as_streams)
        send_a_byte_each()
        assert httpx.get(f"{narrow.url}/v1/info").status_code == 200
        send_a_byte_each()
        assert stall("POST", "drift").response.status == 429
        assert [wire.response.status for wire in slow] == [408, 408]
    eventually(lambda: narrow.metric("sorfd_in_flight") == 0)


@pytest.mark.slow
def test_rows_that_wait_on_disk_are_all_summed(http, name):
    http.put(f"/v1/maps/{name}", json={"method": "sorf2", "d": 64, "D": 2048, "sigma": 500})
    rows = np.random.default_rng(0).integers(0, 256, (2**18, 64), np.uint8)
    headers = {"content-type": BYTES}
    found = http.post(f"/v1/maps/{name}/summary", content=rows.tobytes(), headers=headers).json()
    expected = FeatureMap(http.get(f"/v1/maps/{name}").json()).summarize(rows)
    assert found["count"] == len(rows)
    np.testing.assert_allclose(found["mean"], expected.mean, atol=1e-9)


@pytest.mark.slow
def test_predictions_stop_when_their_client_leaves(narrow):
    values = np.linspace(0, 255, 100)[:, None]
    model = train(values, np.random.default_rng(0).standard_normal(100) + values[:, 0] / 99, D=1024)
    with httpx.Client(base_url=narrow.url) as http:
        path = published(http, "long", model)
    body = bytes(8_000_000)  # These rows take seconds.
    with Wire(narrow.port, f"{path}/predict", BYTES, content_length=len(body)) as wire:
        wire.socket.sendall(body)
        eventually(lambda: narrow.metric("sorfd_in_flight", resource="long_jobs"))
    eventually(lambda: narrow.metric("sorfd_model_requests_total", model="long", status="499"))
    assert narrow.metric("sorfd_model_rows_total", model="long") == 0
