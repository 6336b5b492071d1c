"""Whether limits are checked before memory is taken, and whether memory levels off."""

import gzip
import resource
import time
from itertools import repeat

import httpx
import psutil

from benchmarks.serving import X
from benchmarks.timing import print_table
from benchmarks.watch import watched
from sorfd_client import Client
from tests.servers import Sorfd
from tests.wire import RAW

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
