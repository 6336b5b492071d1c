"""Watching a server while something else is done to it."""

import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from http.client import HTTPConnection

import numpy as np

from tests.servers import Process


@dataclass
class Readings:
    probe_ms: list[float] = field(default_factory=list)
    resident_mib: list[float] = field(default_factory=list)

    @property
    def p99_ms(self) -> float:
        return float(np.quantile(self.probe_ms, 0.99))

    @property
    def growth_mib(self) -> float:
        return max(self.resident_mib) - self.resident_mib[0]


@contextmanager
def watched(server: Process) -> Iterator[Readings]:
    """Time /healthz on a new connection, and read the server's memory, every 20 ms."""
    readings, done = Readings(resident_mib=[server.resident_mib()]), threading.Event()

    def watch() -> None:
        while not done.wait(0.02):
            started = time.perf_counter()
            with closing(HTTPConnection("127.0.0.1", server.port)) as connection:
                connection.request("GET", "/healthz")
                connection.getresponse().read()
            readings.probe_ms.append(1e3 * (time.perf_counter() - started))
            readings.resident_mib.append(server.resident_mib())

    thread = threading.Thread(target=watch)
    thread.start()
    try:
        yield readings
    finally:
        done.set()
        thread.join()
