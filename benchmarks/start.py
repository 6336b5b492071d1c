"""Seconds from `sorfd serve` to ready, with numba's cache empty and then filled."""

import statistics
import tempfile
import time

import click

from benchmarks.timing import print_table
from tests.servers import Sorfd


def seconds_to_ready(cache: str) -> float:
    server = Sorfd()
    server.environment["NUMBA_CACHE_DIR"] = cache
    started = time.perf_counter()
    with server:
        return time.perf_counter() - started


@click.command(help=__doc__)
def main() -> None:
    with tempfile.TemporaryDirectory() as cache:
        cold, *warm = (seconds_to_ready(cache) for _ in range(8))
    print_table(
        ["Cold, s", "Warm, median of 7", "Slowest warm"],
        [[cold, statistics.median(warm), max(warm)]],
    )


if __name__ == "__main__":
    main()
