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
_WHOLE = (int, Integral)  # the first is much the quicker test


@cache
def available_cpus(
    cgroup: Path = Path("/sys/fs/cgroup"), process: Path = Path("/proc/self")
) -> int:
    """The CPUs that this process may use: its affinity, capped by its control groups' quota."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(cpus, cpu_quota(cgroup, process)))


def thread_count(rows: int, cost: int, threads: int | None) -> int:
    """How many threads are worth their hand-over for rows of this cost, if that is 2 or more."""
    if threads is not None and (not isinstance(threads, _WHOLE) or threads < 1):
        raise SpecError("threads: give a whole number from 1, or None for every available CPU")
    return min(int(threads or available_cpus()), rows, rows * cost // _SMALLEST_SHARE)


def share_rows(work: Callable[[slice], None], rows: int, threads: int) -> None:
    """Call `work` on slices that cover the rows. If several fail, raise the earliest's error."""
    if threads <= 1:
        return work(slice(0, rows))
    mine, *others = slices(rows, -(-rows // threads))
    futures = [_pool().submit(work, share) for share in others]
    try:
        work(mine)
    finally:
        wait(futures)  # they write to the caller's memory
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
        self._lock = threading.Lock()
        self._users = 0
        self._limiter: Any = None

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._limiter = _blas("scipy.linalg" in sys.modules).limit(limits=1)
                _let_go()
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limiter.restore_original_limits()
                    _let_go()


def _let_go() -> None:
    """Newer threadpoolctl heeds only the thread that last set a limit, until it lets go."""
    if hasattr(OpenBLASController, "clear_controlling_thread"):
        OpenBLASController.clear_controlling_thread()


@cache
def _blas(with_scipy: bool) -> Any:
    """SciPy brings a BLAS of its own, which can be found only once it is loaded."""
    return ThreadpoolController().select(user_api="blas")


serial_blas = _SerialBlas()

if hasattr(os, "register_at_fork"):  # a child inherits neither the threads nor their locks' owners
    os.register_at_fork(after_in_child=_pool.cache_clear)
    os.register_at_fork(after_in_child=serial_blas.reset)
