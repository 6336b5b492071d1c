"""The maps that a worker has built."""

import asyncio
from collections.abc import Mapping
from concurrent.futures import Future

from sorfd.features.feature_map import FeatureMap, of_matrices
from sorfd.features.methods import method_of
from sorfd.registry.cache import ByteCache
from sorfd.registry.entry import Entry
from sorfd.registry.live import Registry
from sorfd.runtime.lanes import LONGEST_SHORT, Lanes
from sorfd.runtime.limits import check_spec
from sorfd.runtime.metrics import Metrics
from sorfd.runtime.settings import Settings

#: What Python's objects add to a built map's arrays.
_OVERHEAD = 4096


class BuiltMaps:
    def __init__(self, settings: Settings, metrics: Metrics) -> None:
        self._settings = settings
        self._events = metrics.cache_events
        self.cache: ByteCache[FeatureMap] = ByteCache(settings.cache_bytes + _OVERHEAD)
        self._building: dict[str, Future[FeatureMap]] = {}
        self._pruned_for: object = None

    def cached(self, entry: Entry) -> FeatureMap | None:
        feature_map = self.cache.get(entry.fingerprint)
        self._events["miss" if feature_map is None else "hit"].inc()
        return feature_map

    def builds_slowly(self, entry: Entry) -> bool:
        method = method_of(entry.spec)
        return method.fitted or method.build_cost(entry.spec) > LONGEST_SHORT

    async def build(self, entry: Entry, lanes: Lanes, registry: Registry) -> FeatureMap:
        """Build the entry's map and cache it.

        Requests that want the same map share one build, which outlives any of them.
        """
        key = entry.fingerprint
        future = self._building.get(key)
        if future is None:
            check_spec(entry.spec, self._settings)  # another replica may have laxer limits
            lane = lanes.building if self.builds_slowly(entry) else lanes.short
            future = lane.submit(self._build, entry, registry)
            self._building[key] = future
            future.add_done_callback(lambda _: self._building.pop(key, None))
        return await asyncio.shield(asyncio.wrap_future(future))

    def prune(self, registered: Mapping[str, Entry]) -> None:
        """Drop the maps that were deleted."""
        if registered is not self._pruned_for:
            self._pruned_for = registered
            self.cache.keep_only({entry.fingerprint for entry in registered.values()})

    def _build(self, entry: Entry, registry: Registry) -> FeatureMap:
        spec = entry.spec
        if spec.weights:
            spec = registry.on_own_connection(lambda store: store.with_weights(entry.spec))
        whole = FeatureMap(spec, max_weight_bytes=self._settings.max_weight_bytes)
        feature_map = of_matrices(whole)  # Rows are encoded by the entry's reader.
        size = method_of(entry.spec).nbytes(entry.spec) + _OVERHEAD
        evicted = self.cache.put(entry.fingerprint, feature_map, size)
        self._events["eviction"].inc(evicted)
        self._pruned_for = None  # The map's name may have been deleted during the build.
        return feature_map
