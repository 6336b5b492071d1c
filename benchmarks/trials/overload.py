"""What probes and small requests see while the server has too much to do."""

import asyncio
import multiprocessing
import re
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from typing import cast

import httpx
import uvloop

from benchmarks.timing import print_table
from benchmarks.watch import watched
from benchmarks.wrk import wrk
from sorfd_client import Client
from tests.servers import Sorfd
from tests.wire import RAW

PATH, BODY = "/v1/maps/m/transform", bytes(64 * 64 * 4)
REQUEST = (
    f"POST {PATH} HTTP/1.1\r\nhost: x\r\ncontent-type: {RAW}\r\ncontent-length: {len(BODY)}\r\n\r\n"
)


class _Caller(asyncio.BufferedProtocol):
    """Counts each answer's status and discards its body, then waits among the idle."""

    buffer = bytearray(2**20)

    def __init__(self, idle: list["_Caller"], statuses: Counter[str]) -> None:
        self.idle, self.statuses, self.left = idle, statuses, 0

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def connection_lost(self, error: Exception | None) -> None:
        self.statuses["lost"] += 1

    def get_buffer(self, _: int) -> bytearray:
        return self.buffer

    def buffer_updated(self, size: int) -> None:
        if not self.left:
            head = bytes(self.buffer[: self.buffer.index(b"\r\n\r\n") + 4])
            self.left = len(head) + int(re.findall(rb"content-length: (\d+)", head)[0])
            self.statuses[head[9:12].decode()] += 1
        self.left -= size
        if not self.left:
            self.idle.append(self)


def _offer(port: int, rate: float, seconds: int) -> Counter[str]:
    """Requests at a fixed rate, whatever becomes of the earlier ones."""

    async def run() -> Counter[str]:
        idle: list[_Caller] = []
        statuses: Counter[str] = Counter()
        loop, started, sent = asyncio.get_running_loop(), time.monotonic(), 0
        for sent in range(int(rate * seconds)):
            if (early := started + sent / rate - time.monotonic()) > 0.001 or not sent % 50:
                await asyncio.sleep(early)
            if not idle:
                opened = await loop.create_connection(
                    lambda: _Caller(idle, statuses), "127.0.0.1", port
                )
                idle.append(opened[1])
            idle.pop().transport.write(REQUEST.encode() + BODY)
        offered = round(sent / (time.monotonic() - started))
        while statuses.total() <= sent:
            await asyncio.sleep(0.1)
        return statuses + Counter(offered=offered)

    return uvloop.run(run())


def ten_times_capacity() -> None:
    with Sorfd() as server, Client(server.url) as client:
        client.register("m", d=64, D=16384, sigma=8)
        capacity = wrk(server.url + PATH, BODY, RAW, 8, 5).rate
        with (
            ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
            watched(server) as seen,
        ):
            statuses = pool.submit(_offer, server.port, 10 * capacity, 60).result()
    outcome = [
        statuses.pop("offered"),
        statuses.pop("200", 0),
        statuses.pop("429", 0),
        statuses.total(),
    ]
    print_table(
        ["Capacity a second", "Offered", "200", "429", "Other", "Peak MiB", "`/healthz` p99, ms"],
        [[capacity, *outcome, max(seen.resident_mib), seen.p99_ms]],
    )


def probes_during_long_work() -> None:
    row = b"[%b]" % b",".join([b"0.12345678"] * 256)
    cases = {
        "60 MB of JSON": (
            {"d": 256, "D": 16},
            b'{"vectors":[%b]}' % b",".join([row] * 21_500),
            "text/json",
        ),
        "60 MB of CSV": ({"d": 256, "D": 16}, (row[1:-1] + b"\n") * 21_500, "text/csv"),
        "A 490 MB answer": ({"d": 256, "D": 4096}, bytes(15_000 * 1024), RAW),
        "Building `orf`, d=4096": ({"d": 4096, "D": 4096, "method": "orf"}, bytes(4 * 4096), RAW),
    }

    def measure(name: str) -> list[object]:
        fields, body, content_type = cases[name]
        with Sorfd() as server, Client(server.url) as client:
            client.register("m", sigma=16, **fields)
            request = {"content": body, "headers": {"content-type": content_type}, "timeout": 120}
            started = time.perf_counter()
            with (
                watched(server) as seen,
                httpx.stream("POST", server.url + PATH, **request) as answer,
            ):
                for _ in answer.raise_for_status().iter_raw():
                    pass
            return [name, time.perf_counter() - started, max(seen.probe_ms), seen.growth_mib]

    print_table(
        ["During", "It takes, s", "Slowest `/healthz`, ms", "Growth, MiB"], map(measure, cases)
    )
