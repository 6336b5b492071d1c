"""The files in which several workers keep their metrics.

They are named by a slot, and not by a pid, so that a successor continues a worker's counters.
"""

import os
from pathlib import Path

from prometheus_client import multiprocess, values

from sorfd.runtime.metrics import SHARED_FOLDER


def take() -> None:
    """Take the first free slot, for as long as this process lives."""
    folder = Path(os.environ[SHARED_FOLDER])
    slot = 0
    while _lock(folder / f"{slot}.lock") is None:
        slot += 1
    multiprocess.mark_process_dead(slot)  # type: ignore[no-untyped-call]
    values.ValueClass = values.MultiProcessValue(lambda: slot)  # type: ignore[no-untyped-call]


def remove_dead_gauges() -> None:
    """Remove the gauges of every slot whose worker has ended, for whatever reason."""
    for path in Path(os.environ[SHARED_FOLDER]).glob("*.lock"):
        lock = _lock(path)
        if lock is not None:
            try:
                multiprocess.mark_process_dead(path.stem)  # type: ignore[no-untyped-call]
            finally:
                os.close(lock)


def _lock(path: Path) -> int | None:
    """Lock the file and return its descriptor, or return None if another process has the lock.

    The lock is held until the descriptor is closed or the process ends.
    """
    import fcntl

    descriptor = os.open(path, os.O_CREAT | os.O_RDWR, 0o600)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        return None
    return descriptor
