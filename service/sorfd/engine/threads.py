"""Sharing rows between threads. Kernels release the GIL, so plain threads scale."""

import math
import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from numbers import Integral
from pathlib import Path
from typing import Any

from threadpoolctl import OpenBLASController, ThreadpoolController

from sorfd._errors import SpecError
from sorfd.engine.arrays import slices
from sorfd.engine.quota import cpu_quota

#: Below this much work (see `Method.row_cost`) a share costs more to hand over than to do.
_SMALLEST_SHARE = 300_000
_INTEGER_TYPES = (int, Integral)  # Testing for `int` is much quicker, so it comes first.


@cache
def available_cpus(
    cgroup: Path = Path("/sys/fs/cgroup"), process: Path = Path("/proc/self")
) -> int:
    """Count the CPUs that this process may use: its affinity, capped by its cgroups' quota."""
    return math.ceil(min(_cpus_by_affinity(), cpu_quota(cgroup, process)))


def _cpus_by_affinity() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_count(rows: int, cost: int, threads: int | None) -> int:
    """Return how many threads are worth using for `rows` rows that each take `cost` work.

    A result below 2 means that the calling thread should do all the work.
    """
    if threads is not None and (not isinstance(threads, _INTEGER_TYPES) or threads < 1):
        raise SpecError("threads: give a whole number from 1, or None for every available CPU")
    return min(int(threads or available_cpus()), rows, rows * cost // _SMALLEST_SHARE)


def share_rows(work: Callable[[slice], None], rows: int, threads: int) -> None:
    """Call `work` on slices that cover the rows, with one slice for each thread.

    If several calls fail, the error of the earliest slice is raised.
    """
    if threads <= 1:
        return work(slice(0, rows))
    mine, *others = slices(rows, -(-rows // threads))
    futures = [_pool().submit(work, share) for share in others]
    try:
        work(mine)
    finally:
        wait(futures)  # The other threads write to the caller's memory.
    for future in futures:
        future.result()
    return None


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="sorfd")


class _SerialBlas:
    """Holds BLAS to one thread while anyone is inside, since sorfd's own threads fill the CPUs."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """Start afresh, with no users and a new lock."""
        self._lock = threading.Lock()
        self._users = 0
        self._limiter: Any = None

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._limiter = _blas_controller("scipy.linalg" in sys.modules).limit(limits=1)
                _release_blas_control()
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limiter.restore_original_limits()
                    _release_blas_control()


def _release_blas_control() -> None:
    """Let any thread set the next BLAS limit.

    Newer threadpoolctl heeds only the thread that last set a limit, until that thread lets go.
    """
    if hasattr(OpenBLASController, "clear_controlling_thread"):
        OpenBLASController.clear_controlling_thread()


@cache
def _blas_controller(with_scipy: bool) -> Any:
    """Return a controller of the BLAS libraries that are loaded.

    `with_scipy` is only the cache's key: SciPy brings a BLAS of its own, which can be found only
    once SciPy is loaded.
    """
    return ThreadpoolController().select(user_api="blas")


serial_blas = _SerialBlas()

# A forked child inherits neither the pool's threads nor the threads that hold locks.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)
    os.register_at_fork(after_in_child=serial_blas.reset)
