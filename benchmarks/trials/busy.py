"""One replica holds the registry's lock for a slow upload, while another is used."""

import time
from collections import Counter
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any

import httpx
import numpy as np

from benchmarks.timing import print_table
from sorfd import FeatureMap, fit
from sorfd_client import Client
from tests.servers import Postgres, Relay, Sorfd

SPEC = {"d": 3, "D": 8, "sigma": 2}
COUNTED = ["Reads", "Failed reads", "Reports of an outage", "Writes", "Told to retry", "Lost"]


def beside_a_slow_upload() -> None:
    rows = np.random.default_rng(0).standard_normal((256, 62_208), np.float32)
    feature_map = fit(rows, "nystroem", 256)  # 61 MiB
    print_table(
        ["Mbit/s", "Upload, s", *COUNTED],
        ([megabits, *_upload_at(megabits, feature_map, rows[:4])] for megabits in (100, 30)),
    )


def _upload_at(megabits: int, feature_map: FeatureMap, rows: np.ndarray) -> list[float]:
    """Only the uploading replica has a slow link to PostgreSQL."""
    with ExitStack() as stack:
        database = stack.enter_context(Postgres())
        location = database.new_database()
        relay = stack.enter_context(Relay(database.port, bits_a_second=megabits * 1e6))
        uploader = stack.enter_context(Sorfd(registry=relay.leading_to(location)))
        other = stack.enter_context(Sorfd(registry=location))
        client = stack.enter_context(Client(uploader.url, retries=0))
        pool = stack.enter_context(ThreadPoolExecutor(3))

        started = time.monotonic()
        upload = pool.submit(client.register, "large", feature_map)
        reading = pool.submit(_read, other, upload)
        writing = pool.submit(_write, other, upload)
        upload.result()
        seconds = time.monotonic() - started
        counts = reading.result() + writing.result()

        served = stack.enter_context(Client(other.url)).map("large").transform(rows)
        np.testing.assert_allclose(served, feature_map.transform(rows), atol=1e-5)
    return [seconds, *(counts[key] for key in COUNTED)]


def _read(replica: Sorfd, upload: Future[Any]) -> Counter[str]:
    """A list and an unknown name both need the database."""
    counts: Counter[str] = Counter()
    with httpx.Client(base_url=replica.url, timeout=60) as http:
        while not upload.done():
            for path, status in (("/v1/maps?limit=1", 200), ("/v1/maps/unknown", 404)):
                counts["Reads"] += 1
                counts["Failed reads"] += http.get(path).status_code != status
            counts["Reports of an outage"] += http.get("/readyz").json()["registry"] != "up"
            time.sleep(0.02)
    return counts


def _write(replica: Sorfd, upload: Future[Any]) -> Counter[str]:
    counts: Counter[str] = Counter()
    acknowledged = []
    with httpx.Client(base_url=replica.url, timeout=60) as http:
        while not upload.done():
            counts["Writes"] += 1
            path = f"/v1/maps/n{counts['Writes']}"
            answer = http.put(path, json=SPEC)
            if answer.status_code == 503 and "retry-after" in answer.headers:
                counts["Told to retry"] += 1
            else:
                answer.raise_for_status()
                acknowledged.append(path)
            time.sleep(0.1)
        counts["Lost"] = sum(not http.get(path).is_success for path in acknowledged)
    return counts
