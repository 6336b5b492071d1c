"""SDK clients behind nginx, while replicas and PostgreSQL fail or are replaced."""

import signal
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np
import psutil

from benchmarks.serving import SPEC, X
from benchmarks.timing import print_table
from sorfd import FeatureMap
from sorfd.runtime.settings import Settings
from sorfd_client import Client, ClientError
from tests.servers import Nginx, Postgres, Relay, Sorfd, eventually

COUNTED = ["Calls", "Failed calls", "Wrong answers", "Registrations", "Lost"]


class Stack(NamedTuple):
    database: Postgres
    relay: Relay
    replicas: list[Sorfd]


class Trial(NamedTuple):
    faults: Callable[[Stack], None]
    retries: int | None = None
    workers: int = 1


def kill_and_restart(stack: Stack) -> None:
    for replica in stack.replicas:
        for step in (replica.kill, stack.database.stop, stack.database.start, replica.start):
            time.sleep(3)
            step()


def stall_the_database(stack: Stack) -> None:
    time.sleep(2)
    stack.relay.stall()
    time.sleep(10)
    with stack.database.frozen():
        time.sleep(10)
    time.sleep(8)


def replace_in_turn(stack: Stack) -> None:
    for replica in stack.replicas * 2:
        for step in (replica.stop, replica.start):
            time.sleep(1)
            step()


def kill_workers_in_an_outage(stack: Stack) -> None:
    """Every replica loses a worker, so that none can cover for another that stops."""
    for replica in stack.replicas:
        _wait_for_two_new_workers(replica, [])
    before = [worker for replica in stack.replicas for worker in replica.workers()]
    stack.database.stop()
    time.sleep(1)
    for replica in stack.replicas:
        replica.workers()[0].kill()
        replica.process.send_signal(signal.SIGHUP)
    time.sleep(12)
    stack.database.start()
    for replica in stack.replicas:
        _wait_for_two_new_workers(replica, before)


def _wait_for_two_new_workers(replica: Sorfd, old_workers: list[psutil.Process]) -> None:
    """Raises AssertionError unless they serve, and the gauges are theirs alone."""

    def is_renewed() -> bool:
        assert replica.process.poll() is None, "the server has ended"
        workers = set(replica.workers())
        streams = replica.metric("sorfd_in_flight_limit", resource="streams")
        return (
            len(workers) == 2
            and workers.isdisjoint(old_workers)
            and streams == 2 * Settings().max_streams
            and replica.metric("sorfd_registry_up") == 1
        )

    eventually(is_renewed, 90)


def each_fault() -> None:
    trials = {
        "Kill -9, and database restarts": Trial(kill_and_restart),
        "A stalled database": Trial(stall_the_database),
        "Rolling replacement, with no retries": Trial(replace_in_turn, retries=0),
        "Workers die in an outage": Trial(kill_workers_in_an_outage, workers=2),
    }
    print_table(["Fault", *COUNTED], ([name, *_during(*trials[name])] for name in trials))


def _during(faults: Callable[[Stack], None], retries: int | None, workers: int) -> list[int]:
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
        relay = stack.enter_context(Relay(database.port))
        location = relay.leading_to(database.new_database())
        replicas = [
            stack.enter_context(Sorfd(registry=location, workers=workers)) for _ in range(2)
        ]
        client = stack.enter_context(
            Client(stack.enter_context(Nginx(replicas)).url, retries=retries)
        )
        known, pool = client.register("known", **SPEC), stack.enter_context(ThreadPoolExecutor(5))
        stack.callback(done.set)
        work = [pool.submit(register), *(pool.submit(use, n % 2 == 1) for n in range(4))]
        faults(Stack(database, relay, replicas))
        done.set()
        counts = sum((each.result() for each in work), Counter())
        stored = {each.name: each.fingerprint for each in client.list()}
    counts["Lost"] = sum(stored.get(each.name) != each.fingerprint for each in acknowledged)
    return [counts[key] for key in COUNTED]
