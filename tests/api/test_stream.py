import gzip
import json
import subprocess
from http.client import IncompleteRead
from itertools import repeat
from pathlib import Path

import httpx
import numpy as np
import psutil
import pytest

from sorfd import FeatureMap
from sorfd.api.spool import MEMORY, Spool
from sorfd_client import Client
from tests.servers import eventually, program
from tests.wire import NDJSON, RAW, Wire

WIDE = {"d": 256, "D": 128, "sigma": 16}
MEGABYTE = np.random.default_rng(0).standard_normal((1024, 256), np.float32)


@pytest.fixture
def path(name):
    return f"/v1/maps/{name}/stream"


@pytest.fixture
def on_strict(strict, name):
    with Client(strict.url) as client:
        return FeatureMap(client.register(name, **WIDE))


def test_rows_come_back_before_more_are_sent(server, client, name, path, local, rows):
    body, expected = rows.tobytes(), local.transform(rows).tobytes()
    with Wire(server.port, path) as wire:
        wire.send(body[:30])  # two rows and a half
        assert wire.response.read(128) == expected[:128]
        client.delete(name)  # the stream stays on its map
        client.register(name, d=3, D=8, sigma=5)
        wire.send(body[30:])
        wire.send(b"")
        assert wire.response.read() == expected[128:]


def test_ndjson_may_be_gzipped_and_cut_anywhere(http, path, local, rows):
    body = gzip.compress(("\ufeff" + "\r\n\n".join(map(str, rows.tolist()))).encode())
    chunks = (body[at : at + 7] for at in range(0, len(body), 7))
    headers = {"content-type": NDJSON, "content-encoding": "gzip", "accept": RAW}
    assert (
        http.post(path, content=chunks, headers=headers).content == local.transform(rows).tobytes()
    )
    assert http.post(path).status_code == 200


def test_a_client_that_sends_100_mb_before_it_reads_gets_every_row(http, client, name, path):
    expected = FeatureMap(client.register(name, **WIDE)).transform(MEGABYTE).tobytes()
    answer = http.post(path, content=repeat(MEGABYTE.tobytes(), 100), headers={"content-type": RAW})
    assert answer.content == expected * 100


def test_a_duplex_client_needs_no_spool(strict, path, on_strict):
    expected = on_strict.transform(MEGABYTE).tobytes()
    with Wire(strict.port, path) as wire:
        wire.send_in_background(repeat(MEGABYTE.tobytes(), 200))
        assert all(wire.response.read(len(expected)) == expected for _ in range(200))
        assert wire.response.read() == b""


@pytest.mark.slow
def test_a_full_spool_is_a_clear_failure(strict, path, on_strict):
    lines = b"[%b]\n" % b",".join([b"0.123456789"] * 256) * 300
    received = []
    request = {"content": repeat(lines, 80), "headers": {"content-type": NDJSON}}
    sent = httpx.stream("POST", strict.url + path, **request)
    with sent as answer, pytest.raises(httpx.RemoteProtocolError):
        received.extend(answer.iter_lines())
    assert "SORFD_MAX_SPOOL_BYTES" in json.loads(received[-1])["detail"]


@pytest.mark.parametrize("bad", ["[1, 2]", "[1, NaN, 3]", "[1e9, 0, 0]", "oops", "[1, 2, 3] [4]"])
def test_a_bad_line_ends_the_stream_after_the_rows_before_it(server, path, local, bad):
    with Wire(server.port, path, NDJSON) as wire:
        wire.send(f"[1, 2, 3]\n[4, 5, 6]\n{bad}\n[7, 8, 9]\n".encode())
        with pytest.raises(IncompleteRead) as caught:
            wire.response.read()
    *features, problem = map(json.loads, caught.value.partial.splitlines())
    np.testing.assert_array_equal(np.float32(features), local.transform([[1, 2, 3], [4, 5, 6]]))
    assert problem["row"] == 2


@pytest.mark.parametrize(("before", "after"), [(10, 0), (2000, 0), (2000, 1_000_000)])
def test_a_slow_fetch_gets_every_good_row_and_the_problem(server, path, local, before, after):
    command = [program("node"), Path(__file__).with_name("read_slowly.mjs"), server.url + path]
    body = b"[1, 2, 3]\n" * before + b"oops\n" + b"[1, 2, 3]\n" * after
    done = subprocess.run(command, input=body, capture_output=True, check=True, timeout=60)
    received = json.loads(done.stdout)
    *features, problem = map(json.loads, received["text"].rstrip(" ").splitlines())
    np.testing.assert_array_equal(np.float32(features), local.transform([[1, 2, 3]] * before))
    assert problem["row"] == before
    assert received["error"] == "terminated"


@pytest.mark.parametrize(
    ("headers", "tail"),
    [({}, b""), ({"sec_fetch_mode": "cors"}, b" " * 2**19)],
    ids=["socket", "fetch"],
)
def test_a_client_that_sends_on_before_it_reads_is_not_reset(server, path, local, headers, tail):
    with Wire(server.port, path, NDJSON, **headers) as wire:
        wire.send(b"[1, 2, 3]\n" * 3000 + b"oops\n")
        for _ in range(20):
            wire.send(b"[1, 2, 3]\n" * 100_000)
        with pytest.raises(IncompleteRead) as caught:
            wire.response.read()
    *features, problem, rest = caught.value.partial.split(b"\n")
    assert len(features) == json.loads(problem)["row"] == 3000
    assert rest == tail


@pytest.mark.parametrize("ending", [b"\0" * 5, b"\xff" * 12 * 2_000_000], ids=["half a row", "NaN"])
def test_a_bad_raw_row_cannot_pass_for_a_clean_end(server, path, local, rows, ending):
    with Wire(server.port, path) as wire:
        wire.send(rows.tobytes() + ending)
        wire.send(b"")
        with pytest.raises(IncompleteRead) as caught:
            wire.response.read()
    assert caught.value.partial == local.transform(rows).tobytes()


def test_a_fault_before_any_row_is_an_ordinary_refusal(http, path, local):
    assert http.post(path, content=b"[1, 2]\n").json()["row"] == 0
    assert http.post(path, content=b"[" + b"1," * 50_000).status_code == 413
    assert http.post(path, json=[1, 2, 3]).status_code == 415
    assert http.post(path, content="[1, 2, 3]\n".encode("utf-16")).status_code == 400


@pytest.mark.slow
@pytest.mark.parametrize("leaves", [True, False], ids=["disconnect", "silence"])
def test_an_abandoned_stream_frees_all_that_it_held(strict, path, on_strict, leaves):
    descriptors = psutil.Process(strict.process.pid).num_fds
    with Wire(strict.port, path) as wire:
        for _ in range(6):
            wire.send(MEGABYTE.tobytes())
        assert strict.metric("sorfd_in_flight", resource="streams") == 1
        during = descriptors()
        if leaves:
            wire.socket.close()
        eventually(lambda: strict.metric("sorfd_in_flight") == 0)
        eventually(lambda: descriptors() < during)


def test_the_spool_is_a_bounded_queue():
    rng, spool, given, taken = np.random.default_rng(0), Spool(3 * MEMORY + 17), [], []
    for _ in range(300):
        chunk = rng.bytes(rng.integers(1, MEMORY // 2))
        if rng.random() < 0.8 and spool.offer(chunk, may_use_disk=True):
            given.append(chunk)
        elif spool:
            taken.append(spool.take())
        assert sum(map(len, given)) - sum(map(len, taken)) < 5 * MEMORY
    while spool:
        taken.append(spool.take())
    spool.close()
    assert b"".join(taken) == b"".join(given)
