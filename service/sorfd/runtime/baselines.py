"""The baselines that a worker has read."""

from sorfd.features.sets.summary import Summary
from sorfd.registry.cache import ByteCache
from sorfd.registry.live import Registry

_CACHE_BYTES = 2**27
#: What a summary holds beside its mean and variance.
_SKETCH_BYTES = 40_000


class Baselines:
    def __init__(self) -> None:
        self.cache: ByteCache[Summary] = ByteCache(_CACHE_BYTES)

    def load(self, digest: str, registry: Registry) -> Summary | None:
        """Blocks, unless it is in the cache. None if it has just been replaced."""
        summary = self.cache.get(digest)
        if summary is None and (
            summary := registry.on_own_connection(lambda s: s.baseline(digest))
        ):
            self.cache.put(digest, summary, 2 * summary.mean.nbytes + _SKETCH_BYTES)
        return summary
