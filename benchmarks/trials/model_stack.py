"""Two replicas behind nginx on PostgreSQL, and callers that check every prediction."""

import json
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import httpx

import sorfd
from tests.mixed import json_rows, sales
from tests.servers import Nginx, Postgres, Sorfd

COLUMNS = ["price", "rooms", "town", "sold"]
ROWS = json_rows(sales(32, seed=1)[COLUMNS])
COUNTED = ["Calls", "Failed calls", "Wrong answers"]
#: The model that the callers use. Its version n is `trained(n)`.
NAME = "price"
NUMBERS = (1, 2, 3)


class Stack(NamedTuple):
    database: Postgres
    location: str
    replicas: list[Sorfd]
    #: It goes through nginx unless it is given a whole URL, and it never retries.
    http: httpx.Client


class Caller(NamedTuple):
    route: str = "predict"
    #: None follows the live version.
    version: int | None = None


def trained(seed: int) -> sorfd.Model:
    return sorfd.train(sales(), target="value", columns=COLUMNS, D=256, seed=seed)


def file_of(model: sorfd.Model) -> bytes:
    return model.__sorfd_file__() or b""


def publish(http: httpx.Client, name: str, file: bytes, url: str = "") -> httpx.Response:
    """Publish a file and make it live, through nginx or at the replica with this `url`."""
    return http.post(f"{url}/v1/models/{name}/versions", params={"live": True}, content=file)


def promote(http: httpx.Client, number: int, url: str = "") -> httpx.Response:
    return http.put(f"{url}/v1/models/{NAME}/live", json={"version": number})


def predict(http: httpx.Client, name: str, url: str = "", **options: Any) -> Any:
    answer = http.post(f"{url}/v1/models/{name}/predict", json={"rows": ROWS, **options})
    return answer.raise_for_status().json()


@contextmanager
def running_stack() -> Iterator[Stack]:
    """Start the servers, and publish the versions of NAME. The last of them is live."""
    with ExitStack() as stack:
        database = stack.enter_context(Postgres())
        location = database.new_database()
        replicas = [stack.enter_context(Sorfd(registry=location)) for _ in range(2)]
        nginx = stack.enter_context(Nginx(replicas))
        http = stack.enter_context(httpx.Client(base_url=nginx.url, timeout=30))
        for number in NUMBERS:
            publish(http, NAME, file_of(trained(number))).raise_for_status()
        yield Stack(database, location, replicas, http)


@contextmanager
def calling(stack: Stack, callers: Sequence[Caller]) -> Iterator[Counter[str]]:
    """Keep the callers busy during the block. The counts are filled in when it ends."""
    expected = {number: trained(number).predict(ROWS).tolist() for number in NUMBERS}
    assert len(set(map(tuple, expected.values()))) == len(NUMBERS), "the versions must differ"
    done = threading.Event()

    def keep_calling(caller: Caller) -> Counter[str]:
        counts: Counter[str] = Counter()
        with httpx.Client(base_url=stack.http.base_url, timeout=30) as http:
            while not done.is_set():
                counts["Calls"] += 1
                try:
                    counts["Wrong answers"] += not _is_answered_rightly(http, caller, expected)
                except httpx.HTTPError as error:
                    print(f"{caller} has failed: {error!r}")
                    counts["Failed calls"] += 1
        return counts

    totals: Counter[str] = Counter()
    with ThreadPoolExecutor(len(callers)) as pool:
        work = [pool.submit(keep_calling, caller) for caller in callers]
        try:
            yield totals
        finally:
            done.set()
    for each in work:
        totals.update(each.result())


def _is_answered_rightly(
    http: httpx.Client, caller: Caller, expected: dict[int, list[float]]
) -> bool:
    """Return whether one call's answer names one version, and has that version's predictions."""
    path = f"/v1/models/{NAME}/{caller.route}"
    query = {"version": caller.version} if caller.version else {}
    if caller.route == "stream":
        body = "".join(json.dumps(row) + "\n" for row in ROWS)
        headers = {"content-type": "application/x-ndjson"}
        answer = http.post(path, params=query, content=body, headers=headers).raise_for_status()
        documents = [json.loads(line) for line in answer.text.splitlines()]
        predictions = [document.get("prediction") for document in documents]
    else:
        answer = http.post(path, params=query, json={"rows": ROWS}).raise_for_status()
        documents = [answer.json()]
        predictions = documents[0]["predictions"]
    number = int(answer.headers["sorfd-version"])
    named = {document.get("version") for document in documents} | {caller.version or number}
    return named == {number} and predictions == expected[number]
