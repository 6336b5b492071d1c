"""The files in which several workers keep their metrics.

They are named by a slot, and not by a pid, so that a successor continues a worker's counters.
"""

import os
from itertools import count
from pathlib import Path

from prometheus_client import multiprocess, values

from sorfd.runtime.metrics import SHARED_FOLDER


def take() -> None:
    """Take the first free slot, for as long as this process lives."""
    folder = Path(os.environ[SHARED_FOLDER])
    slot = next(each for each in count() if _lock(folder / f"{each}.lock") is not None)
    multiprocess.mark_process_dead(slot)  # type: ignore[no-untyped-call]
    values.ValueClass = values.MultiProcessValue(lambda: slot)  # type: ignore[no-untyped-call]


def withdraw_the_dead() -> None:
    """Remove the gauges of every slot whose worker has ended, however it did."""
    for path in Path(os.environ[SHARED_FOLDER]).glob("*.lock"):
        if (lock := _lock(path)) is not None:
            try:
                multiprocess.mark_process_dead(path.stem)  # type: ignore[no-untyped-call]
            finally:
                os.close(lock)


def _lock(path: Path) -> int | None:
    """A descriptor that holds the lock until it is closed, or the process ends."""
    import fcntl

    descriptor = os.open(path, os.O_CREAT | os.O_RDWR, 0o600)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        return None
    return descriptor
