"""Run a stream for the blocking client, with a thread for its source and a few for its requests."""

import threading
from collections.abc import Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

from sorfd_client._exchange import Plan
from sorfd_client._window import BatchResult, Window, Work

if TYPE_CHECKING:
    from sorfd_client._sync import Client


def run_stream(
    client: "Client", work: Work, items: Iterable[Any], in_flight: int
) -> Generator[Any, None, None]:
    """Yield the answer to each item, in order."""
    window = Window(work, in_flight)
    changed = threading.Condition()
    stop = threading.Event()
    pool = ThreadPoolExecutor(in_flight, "sorfd-client")

    def wake(_: object = None) -> None:
        with changed:
            changed.notify_all()

    def start(plan: Plan[BatchResult]) -> Future[BatchResult]:
        future = pool.submit(client._run, plan, stop)
        future.add_done_callback(wake)
        return future

    threading.Thread(target=_feed, args=(items, window, changed, stop), daemon=True).start()
    try:
        while True:
            with changed:
                if window.dispatch(start):
                    changed.notify_all()
                answers = window.next_answers()
                if answers is None:
                    if window.finished():
                        return
                    changed.wait()
                    continue
            yield from answers
    finally:
        stop.set()
        wake()
        pool.shutdown(wait=False, cancel_futures=True)


def _feed(
    items: Iterable[Any], window: Window, changed: threading.Condition, stop: threading.Event
) -> None:
    """Move items into the window whenever it has room, until they end or `stop` is set."""
    fault = None
    try:
        for item in items:
            with changed:
                window.add(item)
                if not window.futures or not window.has_room:
                    changed.notify_all()
                changed.wait_for(lambda: window.has_room or stop.is_set())
            if stop.is_set():
                return
    except BaseException as error:  # The stream's consumer raises the error.
        fault = error
    with changed:
        window.end(fault)
        changed.notify_all()
