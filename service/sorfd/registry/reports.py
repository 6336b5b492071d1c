"""The reports of models, which are too long for the mirror, and are read when they are wanted."""

from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import suppress

from sorfd.registry.cache import ByteCache
from sorfd.registry.database import UnavailableError
from sorfd.registry.model_entry import Version
from sorfd.registry.models import REPORTS_AT_ONCE

_CACHE_BYTES = 2**26


class Reports:
    """A cache in front of `fetch`, which reads reports from the database, by fingerprint."""

    def __init__(self, fetch: Callable[[Sequence[Version]], Awaitable[dict[str, bytes]]]) -> None:
        self._fetch = fetch
        self._cache: ByteCache[bytes] = ByteCache(_CACHE_BYTES)

    async def of(self, versions: Iterable[Version]) -> dict[int, bytes]:
        """Return each version's report by its number, apart from those that cannot be read."""
        wanted = list(versions)
        found = {version.fingerprint: self._cache.get(version.fingerprint) for version in wanted}
        missing = [version for version in wanted if found[version.fingerprint] is None]
        with suppress(UnavailableError):
            for start in range(0, len(missing), REPORTS_AT_ONCE):
                fetched = await self._fetch(missing[start : start + REPORTS_AT_ONCE])
                for fingerprint, text in fetched.items():
                    self._cache.put(fingerprint, text, len(text))
                found.update(fetched)
        return {each.number: report for each in wanted if (report := found[each.fingerprint])}
