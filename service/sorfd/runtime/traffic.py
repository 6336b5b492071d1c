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

#: Drift has no value until there are this many rows, or a whole window if that is smaller.
FEWEST_ROWS = 200
#: Rows that are older than this are forgotten.
_OLDEST_SECONDS = 600
_BUCKETS = 4
#: This many features may be added each second. Requests beyond that are skipped.
_RATE = 2**24
#: This many features may be added at once after a lull.
_BURST = 2**26
#: Features that all windows together may be wide, which bounds their memory to 80 MiB.
_MOST_COLUMNS = 2**20

# The columns of a published table, which has a row for each bucket. Here g is a row's features
# minus the baseline's mean.
_ENDED = 0  # When the bucket's last row came.
_COUNT = 1  # How many rows the bucket has.
_BIAS = 2  # The baseline's sampling bias.
_SQUARES = 3  # The sum of ‖g‖².
_FIRST_SUM = 4  # The sum of g begins here, and has a column for each feature.


@dataclass
class _Bucket:
    sums: Array
    squares: Array
    began: float
    ended: float
    count: int = 0


class _Window:
    """The recent rows of one map, as buckets of sums. There is always at least one bucket."""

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
        last.count += len(features)
        last.ended = now
        self.changed = True

    def table_against(self, baseline: Summary) -> Array:
        """Return the table to publish: a row for each bucket, centred on the baseline's mean."""
        mean = baseline.mean
        table = np.empty((len(self.buckets), _FIRST_SUM + self.width))
        for row, bucket in zip(table, self.buckets, strict=True):
            row[_ENDED] = bucket.ended
            row[_COUNT] = bucket.count
            row[_BIAS] = sampling_bias(baseline)
            row[_SQUARES] = bucket.squares.sum() + (bucket.count * mean - 2 * bucket.sums) @ mean
            row[_FIRST_SUM:] = bucket.sums - bucket.count * mean
        return table


class Traffic:
    """The windows of all maps that have a baseline. Threads may share this object."""

    def __init__(self, rows: int) -> None:
        self._rows = rows
        self._lock = threading.Lock()
        self._windows: dict[Key, _Window] = {}
        self._published: dict[Key, Array] = {}
        self._allowance = float(_BURST)
        self._allowed_at = 0.0
        self._folder = Path(os.environ[SHARED_FOLDER]) if SHARED_FOLDER in os.environ else None

    def observe(self, key: Key, features: Array, output: Output, width: int) -> None:
        """Add the features, or a sample of them, to the map's window if the allowance permits."""
        now = time.time()
        with self._lock:
            earned = _RATE * max(0, now - self._allowed_at)
            self._allowance = min(_BURST, self._allowance + earned)
            self._allowed_at = now
            if self._allowance < 0 or not len(features):
                return
            window = self._window(key, width)
            if window is None:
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
        """Publish the windows that have changed. This blocks.

        Windows that are stale, or are not among the `current` keys, are forgotten.
        """
        now = time.time()
        with self._lock:
            windows = list(self._windows.items())
        for key, window in windows:
            name, _, baseline_digest = key
            with suppress(SorfdError, OSError):  # The next poll tries again.
                if current.get(name) != key or now - window.buckets[-1].ended > _OLDEST_SECONDS:
                    self._forget(key)
                elif window.changed:
                    self._publish(key, window, load(baseline_digest))

    def drifts(self, current: Mapping[str, Key]) -> dict[str, float]:
        """Return the MMD of each name that has enough recent rows."""
        found: dict[str, float] = {}
        files = list(self._folder.glob("drift-*.npy")) if self._folder else []
        for name, key in sorted(current.items()):
            tables = self._tables_of(key, files)
            mmd = self._pooled_mmd(np.vstack(tables)) if tables else None
            if mmd is not None:
                found[name] = mmd
            if len(found) == MOST_MAP_LABELS:
                break
        for path in files:  # Delete the files that were left by a worker that has ended.
            with suppress(OSError):
                if time.time() - path.stat().st_mtime > 2 * _OLDEST_SECONDS:
                    path.unlink()
        return found

    def _tables_of(self, key: Key, files: list[Path]) -> list[Array]:
        """Return the table that each worker has published for the key."""
        if not self._folder:
            own = self._published.get(key)
            return [] if own is None else [own]
        prefix = _file_prefix(key)
        tables = []
        for path in files:
            if path.name.startswith(prefix):
                with suppress(OSError):  # The file's worker has just withdrawn it.
                    tables.append(np.load(path))
        return tables

    def _pooled_mmd(self, buckets: Array) -> float | None:
        """Return the MMD of the most recent buckets, or None if they have too few rows."""
        buckets = buckets[np.argsort(-buckets[:, _ENDED], kind="stable")]
        newer_rows = np.cumsum(buckets[:, _COUNT]) - buckets[:, _COUNT]
        age = time.time() - buckets[:, _ENDED]
        recent = buckets[(newer_rows < self._rows) & (age < _OLDEST_SECONDS)]
        total = recent.sum(axis=0)
        n = total[_COUNT]
        squares = total[_SQUARES]
        sums = total[_FIRST_SUM:]
        if n < max(2, min(FEWEST_ROWS, self._rows)):
            return None
        mean_over_pairs = (sums @ sums - squares) / (n * (n - 1))
        return math.sqrt(max(0, mean_over_pairs - recent[0, _BIAS]))

    def _window(self, key: Key, width: int) -> _Window | None:
        """Return the key's window, which is made if need be, or None if there is no room."""
        if key not in self._windows and len(self._windows) < MOST_MAP_LABELS:
            columns = sum(each.width for each in self._windows.values())
            if not columns or columns + width <= _MOST_COLUMNS:
                self._windows[key] = _Window(width, self._rows, time.time())
        return self._windows.get(key)

    def _publish(self, key: Key, window: _Window, baseline: Summary | None) -> None:
        _, fingerprint, _ = key
        if baseline is None or baseline.fingerprint != fingerprint:
            return
        if baseline.count < FEWEST_BASELINE_ROWS:  # Its own noise would pass for drift.
            return
        with self._lock:
            if self._windows.get(key) is not window:  # Another thread has forgotten it meanwhile.
                return
            table = window.table_against(baseline)
            self._published[key] = table
            window.changed = False
        if self._folder:
            partial = self._folder / f"partial-{os.getpid()}-{threading.get_ident()}.npy"
            try:
                np.save(partial, table)
                partial.replace(self._folder / f"{_file_prefix(key)}{os.getpid()}.npy")
            except OSError:
                window.changed = True
                raise

    def _forget(self, key: Key) -> None:
        with self._lock:
            self._windows.pop(key, None)
            self._published.pop(key, None)
        if self._folder:
            (self._folder / f"{_file_prefix(key)}{os.getpid()}.npy").unlink(missing_ok=True)


def _widened(features: Array, output: Output, width: int) -> Array:
    """Return packed or low-precision features as float32."""
    if output.packed:
        signs = np.unpackbits(features, axis=1, count=width).astype(np.float32) * 2 - 1
        return np.asarray(signs * np.float32(width**-0.5))
    return np.asarray(features.astype(np.float32) * np.float32(output.scale or 1))


def _file_prefix(key: Key) -> str:
    return f"drift-{hashlib.sha256(' '.join(key).encode()).hexdigest()[:32]}-"
