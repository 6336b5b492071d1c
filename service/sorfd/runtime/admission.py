"""Bounds on what a worker holds at once. Nothing waits here: the excess is refused at once."""

from collections.abc import Callable

from sorfd._errors import LimitError, SorfdError, in_bytes
from sorfd.runtime.settings import MiB, Settings

#: Requests that hold more than this leave a tenth of the bytes to those that hold less.
LARGE = 4 * MiB

#: What decides how much a request needs, such as its route, its map and its body's length.
Demand = tuple[object, ...]


class BusyError(SorfdError):
    """The worker has no room now, but may have soon."""


class Admission:
    """Counts what a worker's requests hold of each resource, and refuses the excess."""

    def __init__(self, settings: Settings, on_refusal: Callable[[str], None]) -> None:
        self.limits = {
            "requests": settings.max_requests,
            "streams": settings.max_streams,
            "long_jobs": max(1, settings.max_requests // 4),
            "bytes": settings.max_inflight_bytes,
        }
        self.held = dict.fromkeys(self.limits, 0)
        self._on_refusal = on_refusal
        self._last_refused: tuple[Demand, str, int] | None = None

    @property
    def calls(self) -> int:
        """The number of requests and streams under way, including the caller's own."""
        return max(1, self.held["requests"] + self.held["streams"])

    def take(self, resource: str, amount: int, already: int, demand: Demand | None = None) -> None:
        """Take `amount` more of a resource, for a request that holds `already` of it.

        Raise LimitError if the request could never fit, and BusyError if it does not fit now.
        """
        limit = self._limit(resource, already + amount)
        if self.held[resource] + amount <= limit:
            self.held[resource] += amount
            return
        if already + amount > limit:
            raise LimitError(
                f"this needs {in_bytes(already + amount)} of memory, and the limit is "
                f"{in_bytes(limit)} (SORFD_MAX_INFLIGHT_BYTES). Send fewer rows at a time."
            )
        if demand:
            self._last_refused = demand, resource, already + amount
        raise self._refusal(resource)

    def refuse_if_repeat(self, demand: Demand) -> None:
        """Refuse before reading the body if an identical request was just refused.

        The refusal is repeated only while that request still would not fit. Under overload most
        requests are refused, and decoding them would starve the others.
        """
        if self._last_refused and self._last_refused[0] == demand:
            _, resource, needed = self._last_refused
            if self.held[resource] + needed > self._limit(resource, needed):
                raise self._refusal(resource)

    def give_back(self, holdings: dict[str, int]) -> None:
        for resource, amount in holdings.items():
            self.held[resource] -= amount

    def _limit(self, resource: str, total: int) -> int:
        """Return the limit that applies to a request that would hold `total` of the resource."""
        limit = self.limits[resource]
        if resource == "bytes" and total > LARGE:
            return limit - limit // 10
        return limit

    def _refusal(self, resource: str) -> BusyError:
        self._on_refusal(resource)
        name = resource.replace("_", " ")
        return BusyError(f"the server is at its limit of {name} in flight. Try again.")
