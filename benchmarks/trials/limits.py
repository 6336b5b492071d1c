"""Whether limits are checked before memory or time is taken, and whether memory levels off."""

import gzip
import io
import json
import resource
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import repeat, starmap

import httpx
import numpy as np
import psutil

from benchmarks.serving import X
from benchmarks.timing import print_table
from benchmarks.watch import watched
from sorfd_client import Client
from tests.servers import Sorfd, eventually
from tests.wire import RAW, Wire

HEADROOM = 2**28


def exceed_each() -> None:
    spec, raw, megabyte = {"d": 4, "D": 4, "sigma": 1}, {"content-type": RAW}, bytes(2**20)
    new, transform = ("PUT", "/v1/maps/new"), ("POST", "/v1/maps/m/transform")
    npy = (
        b"\x93NUMPY\1\0\x50\0"
        + b"{'descr':'<f4','fortran_order':False,'shape':(9999999999,1)}".ljust(80)
    )
    zipped = raw | {"content-encoding": "gzip"}
    rows = [[index] for index in range(20_000)]
    cases = {
        "d": (*new, {"json": spec | {"d": 2**20 + 1}}),
        "D": (*new, {"json": spec | {"D": 2**20 + 1}}),
        "Weights": (*new, {"json": spec | {"method": "rff", "d": 10**6, "D": 10**4}}),
        "Build time": (*new, {"json": spec | {"method": "orf", "d": 16_000, "D": 16_000}}),
        "Maps": (*new, {"json": spec}),
        "Body, declared": (*transform, {"content": megabyte * 65, "headers": raw}),
        "Body, chunked": (*transform, {"content": repeat(megabyte, 65), "headers": raw}),
        "Body, 1 GiB gzipped": (
            *transform,
            {"content": gzip.compress(megabyte) * 1024, "headers": zipped},
        ),
        "npy header's claim": (
            *transform,
            {"content": npy, "headers": {"content-type": "application/x-npy"}},
        ),
        "Answer": (*transform, {"content": megabyte, "headers": raw}),
        "Kernel": ("POST", "/v1/maps/m/kernel", {"json": {"x": rows}}),
        "Evaluation": (
            "POST",
            "/v1/evaluate",
            {
                "json": {
                    "vectors": rows,
                    "D": 2**20,
                    "methods": ["circulant", "fastfood", "sorf", "rff", "qmc"],
                }
            },
        ),
    }
    with Sorfd(max_maps=1) as server, httpx.Client(base_url=server.url) as http:
        http.put("/v1/maps/m", json={"d": 1, "D": 4096, "sigma": 1})
        process = psutil.Process(server.process.pid)
        process.rlimit(resource.RLIMIT_DATA, (process.memory_info().data + HEADROOM,) * 2)

        def measure(name: str) -> list[object]:
            method, path, request = cases[name]
            started = time.perf_counter()
            return [
                name,
                http.request(method, path, **request).status_code,
                1e3 * (time.perf_counter() - started),
            ]

        with watched(server) as seen:
            print_table(["Limit exceeded", "Status", "ms"], map(measure, cases))
    print(f"\nAllowed {HEADROOM >> 20} MiB more, the server grew by {seen.growth_mib:.0f} MiB.")
    print()
    cost_the_most()
    print()
    hang_up()


WIDEST = 2**20
JSON = "application/json"
BYTES = "application/octet-stream; dtype=uint8"
MAPS = {
    "wide": {"method": "sorf2", "d": WIDEST, "D": 1, "sigma": 1},
    "long": {"method": "sorf2", "d": 1, "D": 2**20, "sigma": 1},
    "powers": {"kernel": "polynomial", "degree": 20, "d": 1, "D": 2**18, "sigma": 1},
    "plain": {"method": "sorf2", "d": 1024, "D": 8, "sigma": 1},
    "cityblock": {"method": "rff", "kernel": "laplacian", "d": 2**16, "D": 1, "sigma": 1},
}


def sparse_rows(n: int, d: int, entries: int = 1, first_has: int | None = None) -> dict:
    """Different rows whose entries all lie in the first columns."""
    counts = [first_has or entries] + [entries] * (n - 1)
    indices = np.concatenate([np.arange(count) for count in counts])
    return {
        "indptr": np.cumsum([0, *counts]).tolist(),
        "indices": indices.tolist(),
        "data": np.random.default_rng(0).integers(1, 999, len(indices)).tolist(),
        "shape": [n, d],
    }


def as_json(**fields: object) -> tuple[str, bytes]:
    return JSON, json.dumps(fields, separators=(",", ":")).encode()


def as_npy(rows: np.ndarray) -> tuple[str, bytes]:
    file = io.BytesIO()
    np.save(file, rows)
    return "application/x-npy", file.getvalue()


def all_but_one_alike(d: int, noise: float) -> tuple[str, bytes]:
    """Rows so close together that their distances cannot be found from products."""
    rows = 1 + noise * np.random.default_rng(0).standard_normal((1000, d), np.float32)
    rows[0] = 0
    return as_npy(rows)


def costly_requests() -> dict[str, tuple[str, str, bytes]]:
    """The smallest requests that ask for the most work: each one's path, content type and body."""
    three = as_json(vectors=sparse_rows(3, WIDEST))
    few = as_json(vectors=[[0], [1], [3]])
    scattered = as_npy(np.random.default_rng(0).standard_normal((3000, 16), np.float32))
    cityblock = "/v1/sigma?kernel=laplacian"
    many_empty = as_json(vectors=sparse_rows(2_000_000, WIDEST, 0, first_has=1))
    sizes = ",".join(str(2**20 - less) for less in range(64))
    return {
        "cnm, d=40,000": ("/v1/fit?method=cnm&D=8", *as_json(vectors=sparse_rows(3, 40_000))),
        "cnm, d=2^20": ("/v1/fit?method=cnm&D=1", *three),
        "cnm, three rows": ("/v1/fit?method=cnm&D=65536", *few),
        "cnm, 3,000 rows": ("/v1/fit?method=cnm&D=512", *scattered),
        "nystroem, d=2^20": ("/v1/fit?method=nystroem&D=8", *three),
        "nystroem, three rows": ("/v1/fit?method=nystroem&D=4000", *few),
        "nystroem, 3,000 rows": ("/v1/fit?method=nystroem&D=2000", *scattered),
        "Standardize, d=2^20": ("/v1/fit?standardize=true", *three),
        "Standardize, empty rows": ("/v1/fit?standardize=true", *many_empty),
        "A list of sigmas": ("/v1/fit", JSON, b'{"sigma":[%b1]}' % (b"1," * 8_000_000)),
        "Sigma, equal rows": ("/v1/sigma", *all_but_one_alike(1024, 0)),
        "Sigma, near rows": ("/v1/sigma", *all_but_one_alike(1024, 1e-5)),
        "Sigma, wide near rows": ("/v1/sigma", *all_but_one_alike(8192, 1e-5)),
        "Sigma, 1-norm": (cityblock, *all_but_one_alike(8192, 1)),
        "Sigma, sparse": ("/v1/sigma", *as_json(vectors=sparse_rows(1000, WIDEST, 2000))),
        "Sigma, sparse 1-norm": (cityblock, *as_json(vectors=sparse_rows(1000, WIDEST, 1000))),
        "Sigma, one full row": (cityblock, *as_json(vectors=sparse_rows(1000, WIDEST, 1, 50_000))),
        "Evaluate, d=2^20": ("/v1/evaluate", *three),
        "Evaluate, defaults": ("/v1/evaluate", *scattered),
        "Evaluate, 64 sizes": (f"/v1/evaluate?D={sizes}", *few),
        "Evaluate, orf": ("/v1/evaluate?methods=orf&D=32", *three),
        "Evaluate, qmc": (
            "/v1/evaluate?methods=qmc&D=1,2,3,4",
            *as_json(vectors=sparse_rows(3, 21_201)),
        ),
        "Exact kernel, near rows": (
            "/v1/maps/plain/kernel?exact=true",
            *all_but_one_alike(1024, 1e-5),
        ),
        "Exact kernel, one full row": (
            "/v1/maps/cityblock/kernel?exact=true",
            *as_json(x=sparse_rows(1000, 2**16, 1, 50_000)),
        ),
        "Kernel, D=2^20": ("/v1/maps/long/kernel", BYTES, bytes(200)),
        "Transform, d=2^20": (
            "/v1/maps/wide/transform",
            *as_json(vectors=sparse_rows(700, WIDEST)),
        ),
        "Transform, many at d=2^20": (
            "/v1/maps/wide/transform",
            *as_json(vectors=sparse_rows(20_000, WIDEST)),
        ),
        "Transform, degree 20": ("/v1/maps/powers/transform", BYTES, bytes(200)),
        "Summary, D=2^20": ("/v1/maps/long/summary", *as_json(vectors=[[0]] * 10_000)),
    }


@contextmanager
def server_with_maps(**settings: object) -> Iterator[Sorfd]:
    with Sorfd(**settings) as server:
        for name, spec in MAPS.items():
            httpx.put(f"{server.url}/v1/maps/{name}", json=spec).raise_for_status()
        yield server


def cpu_seconds(server: Sorfd) -> float:
    times = psutil.Process(server.process.pid).cpu_times()
    return times.user + times.system


def cost_the_most() -> None:
    """Under a limit of one second, each costly request should be quick or be refused."""
    with server_with_maps(max_seconds=1) as server:

        def measure(name: str, request: tuple[str, str, bytes]) -> list[object]:
            path, content_type, body = request
            headers = {"content-type": content_type}
            before = cpu_seconds(server)
            with watched(server) as seen:
                answer = httpx.post(server.url + path, content=body, headers=headers, timeout=300)
            spent = cpu_seconds(server) - before
            return [name, len(body), answer.status_code, spent, seen.growth_mib]

        print_table(
            ["With a limit of 1 s", "Bytes", "Status", "CPU s", "Growth, MiB"],
            starmap(measure, costly_requests().items()),
        )


def hang_up() -> None:
    """Under the default limits, the work should stop soon after its client leaves."""
    requests = costly_requests()
    requests["Summary of raw rows"] = ("/v1/maps/long/summary", BYTES, bytes(2**24))
    requests["Stream"] = ("/v1/maps/powers/stream", BYTES, bytes(2**16))
    with server_with_maps() as server:

        def measure(name: str, request: tuple[str, str, bytes]) -> list[object] | None:
            path, content_type, body = request
            with Wire(server.port, path, content_type, content_length=len(body)) as wire:
                wire.socket.sendall(body)
                time.sleep(1)
                if not server.metric("sorfd_in_flight"):
                    return None
                before = cpu_seconds(server)
            eventually(lambda: not server.metric("sorfd_in_flight"), 300)
            return [name, cpu_seconds(server) - before]

        print_table(
            ["Still at work after 1 s", "CPU s after the client left"],
            filter(None, starmap(measure, requests.items())),
        )


def soak() -> None:
    with Sorfd() as server, Client(server.url) as client:

        def cycle(turn: int) -> list[object]:
            for seed in range(1000 * turn, 1000 * turn + 1000):
                remote = client.register(f"m{seed}", d=256, D=1024, sigma=16, seed=seed)
                for rows in (1, 64, 256):
                    remote.transform(X[:rows])
                remote.delete()
            return [1000 * turn + 1000, server.resident_mib()]

        print_table(
            ["Cycles of register, three transforms, delete", "Resident MiB"], map(cycle, range(4))
        )
