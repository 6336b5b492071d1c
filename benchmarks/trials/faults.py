"""SDK clients behind nginx, while replicas are killed with -9 and PostgreSQL restarts."""

import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np

from benchmarks.serving import SPEC, X
from benchmarks.timing import print_table
from sorfd import FeatureMap
from sorfd_client import Client, ClientError
from tests.servers import Nginx, Postgres, Sorfd


def kill_and_restart() -> None:
    expected, done, acknowledged = FeatureMap(SPEC).transform(X), threading.Event(), []

    def use(streaming: bool) -> Counter[str]:
        counts: Counter[str] = Counter()
        while not done.is_set():
            try:
                found = list(known.stream(X)) if streaming else known.transform(X)
                counts["Wrong answers"] += np.asarray(found).tobytes() != expected.tobytes()
            except ClientError:
                counts["Failed calls"] += 1
            counts["Calls"] += 1
        return counts

    def register() -> Counter[str]:
        while not done.wait(0.02):
            serial = len(acknowledged)
            acknowledged.append(client.register(f"n{serial}", **SPEC, seed=serial))
        return Counter({"Registrations": len(acknowledged)})

    with ExitStack() as stack:
        database = stack.enter_context(Postgres())
        location = database.new_database()
        replicas = [stack.enter_context(Sorfd(registry=location)) for _ in range(2)]
        client = stack.enter_context(Client(stack.enter_context(Nginx(replicas)).url))
        known, pool = client.register("known", **SPEC), stack.enter_context(ThreadPoolExecutor(5))
        stack.callback(done.set)
        work = [pool.submit(register), *(pool.submit(use, n % 2 == 1) for n in range(4))]
        for replica in replicas:
            for step in (replica.kill, database.stop, database.start, replica.start):
                time.sleep(3)
                step()
        done.set()
        counts = sum((each.result() for each in work), Counter())
        stored = {each.name: each.fingerprint for each in client.list()}
    counts["Lost"] = sum(stored.get(each.name) != each.fingerprint for each in acknowledged)
    header = ["Calls", "Failed calls", "Wrong answers", "Registrations", "Lost"]
    print_table(header, [[counts[key] for key in header]])
