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
        """Return a baseline, or None if it has just been replaced. This blocks unless cached."""
        summary = self.cache.get(digest)
        if summary is not None:
            return summary
        summary = registry.on_own_connection(lambda store: store.baseline(digest))
        if summary:
            self.cache.put(digest, summary, 2 * summary.mean.nbytes + _SKETCH_BYTES)
        return summary
