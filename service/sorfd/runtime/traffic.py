"""Live drift: how far the most recent rows of each map lie from its baseline.

A worker adds the features that it has computed to a few *buckets* of sums. With several workers,
each publishes its buckets as a file, and whichever is scraped pools the most recent of them all.
"""

import hashlib
import math
import os
import random
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sorfd._errors import SorfdError
from sorfd.engine.arrays import Array
from sorfd.engine.sums import add_up
from sorfd.features.output import Output
from sorfd.features.sets.drift import FEWEST_ROWS as FEWEST_BASELINE_ROWS
from sorfd.features.sets.drift import sampling_bias
from sorfd.features.sets.summary import Summary
from sorfd.runtime.metrics import MOST_MAP_LABELS, SHARED_FOLDER

#: A name, the fingerprint of its map, and the digest of its baseline.
Key = tuple[str, str, str]

#: Fewer rows than this, or than the window, give no value. Older rows are forgotten.
FEWEST_ROWS, _OLDEST_SECONDS = 200, 600
_BUCKETS = 4
#: Features that are added a second, and at once after a lull. Beyond that, requests are skipped.
_RATE, _BURST = 2**24, 2**26
#: Features that all windows together may be wide, which bounds their memory to 80 MiB.
_MOST_COLUMNS = 2**20


@dataclass
class _Bucket:
    sums: Array
    squares: Array
    began: float
    ended: float
    count: int = 0


class _Window:
    """It always has a bucket."""

    def __init__(self, width: int, rows: int, now: float) -> None:
        self.width = width
        self._rows = rows
        self.buckets = [_Bucket(np.zeros(width), np.zeros(width), began=now, ended=now)]
        self.changed = False

    def add(self, features: Array, now: float) -> None:
        last = self.buckets[-1]
        is_full = last.count * _BUCKETS >= self._rows
        if is_full or now - last.began >= _OLDEST_SECONDS / _BUCKETS:
            last = _Bucket(np.zeros(self.width), np.zeros(self.width), began=now, ended=now)
            self.buckets = [*self.buckets[-_BUCKETS:], last]
        add_up(features, last.sums, last.squares)
        last.count, last.ended, self.changed = last.count + len(features), now, True

    def around(self, baseline: Summary) -> Array:
        """A row for each bucket: its time, its count, the baseline's bias, and with g = φ - the
        baseline's mean, the sum of ‖g‖² and then that of g."""
        mean, table = baseline.mean, np.empty((len(self.buckets), 4 + self.width))
        for row, each in zip(table, self.buckets, strict=True):
            squares = each.squares.sum() + (each.count * mean - 2 * each.sums) @ mean
            row[:4] = each.ended, each.count, sampling_bias(baseline), squares
            row[4:] = each.sums - each.count * mean
        return table


class Traffic:
    """Threads may share it."""

    def __init__(self, rows: int) -> None:
        self._rows, self._lock = rows, threading.Lock()
        self._windows: dict[Key, _Window] = {}
        self._published: dict[Key, Array] = {}
        self._allowance, self._allowed_at = float(_BURST), 0.0
        self._folder = Path(os.environ[SHARED_FOLDER]) if SHARED_FOLDER in os.environ else None

    def observe(self, key: Key, features: Array, output: Output, width: int) -> None:
        now = time.time()
        with self._lock:
            earned = _RATE * max(0, now - self._allowed_at)
            self._allowance, self._allowed_at = min(_BURST, self._allowance + earned), now
            if self._allowance < 0 or not len(features) or not (window := self._window(key, width)):
                return
            most = max(1, min(self._rows, _BURST // 4 // width))
            if len(features) > most:
                features = features[sorted(random.sample(range(len(features)), most))]
            if features.itemsize < 4:
                features = _widened(features, output, width)
                self._allowance -= 4 * features.size
            self._allowance -= features.size
            window.add(features, now)

    def publish(self, current: Mapping[str, Key], load: Callable[[str], Summary | None]) -> None:
        """Blocks. Forgets the windows that are stale, or are not among the `current` keys."""
        now = time.time()
        with self._lock:
            windows = list(self._windows.items())
        for key, window in windows:
            with suppress(SorfdError, OSError):  # the next turn tries again
                if current.get(key[0]) != key or now - window.buckets[-1].ended > _OLDEST_SECONDS:
                    self._forget(key)
                elif window.changed:
                    self._publish(key, window, load(key[2]))

    def drifts(self, current: Mapping[str, Key]) -> dict[str, float]:
        """The MMD of each name that has enough recent rows."""
        found: dict[str, float] = {}
        files = list(self._folder.glob("drift-*.npy")) if self._folder else []
        for name, key in sorted(current.items()):
            own = None if self._folder else self._published.get(key)
            tables = [] if own is None else [own]
            prefix = _prefix(key) if files else "-"
            for path in (path for path in files if path.name.startswith(prefix)):
                with suppress(OSError):  # its worker has just withdrawn it
                    tables.append(np.load(path))
            if tables and (mmd := self._pooled(np.vstack(tables))) is not None:
                found[name] = mmd
            if len(found) == MOST_MAP_LABELS:
                break
        for path in files:  # those of a worker that has ended
            with suppress(OSError):
                if time.time() - path.stat().st_mtime > 2 * _OLDEST_SECONDS:
                    path.unlink()
        return found

    def _pooled(self, buckets: Array) -> float | None:
        buckets = buckets[np.argsort(-buckets[:, 0], kind="stable")]
        newer = np.cumsum(buckets[:, 1]) - buckets[:, 1]
        recent = buckets[(newer < self._rows) & (time.time() - buckets[:, 0] < _OLDEST_SECONDS)]
        total = recent.sum(axis=0)
        n, squares, sums = total[1], total[3], total[4:]
        if n < max(2, min(FEWEST_ROWS, self._rows)):
            return None
        return math.sqrt(max(0, (sums @ sums - squares) / (n * (n - 1)) - recent[0, 2]))

    def _window(self, key: Key, width: int) -> _Window | None:
        if key not in self._windows and len(self._windows) < MOST_MAP_LABELS:
            columns = sum(each.width for each in self._windows.values())
            if not columns or columns + width <= _MOST_COLUMNS:
                self._windows[key] = _Window(width, self._rows, time.time())
        return self._windows.get(key)

    def _publish(self, key: Key, window: _Window, baseline: Summary | None) -> None:
        if baseline is None or baseline.fingerprint != key[1]:
            return
        if baseline.count < FEWEST_BASELINE_ROWS:  # Its own noise would pass for drift.
            return
        with self._lock:
            if self._windows.get(key) is not window:  # Another thread has forgotten it meanwhile.
                return
            table = self._published[key] = window.around(baseline)
            window.changed = False
        if self._folder:
            partial = self._folder / f"partial-{os.getpid()}-{threading.get_ident()}.npy"
            try:
                np.save(partial, table)
                partial.replace(self._folder / f"{_prefix(key)}{os.getpid()}.npy")
            except OSError:
                window.changed = True
                raise

    def _forget(self, key: Key) -> None:
        with self._lock:
            self._windows.pop(key, None)
            self._published.pop(key, None)
        if self._folder:
            (self._folder / f"{_prefix(key)}{os.getpid()}.npy").unlink(missing_ok=True)


def _widened(features: Array, output: Output, width: int) -> Array:
    if output.packed:
        signs = np.unpackbits(features, axis=1, count=width).astype(np.float32) * 2 - 1
        return np.asarray(signs * np.float32(width**-0.5))
    return np.asarray(features.astype(np.float32) * np.float32(output.scale or 1))


def _prefix(key: Key) -> str:
    return f"drift-{hashlib.sha256(' '.join(key).encode()).hexdigest()[:32]}-"
