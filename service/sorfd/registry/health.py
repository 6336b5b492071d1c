"""What a worker knows of its registry's health. Each change of health is logged once."""

import logging
import time

from sorfd.registry.database import UnavailableError
from sorfd.registry.schema import SchemaError

#: Seconds that a worker stays ready after finding that it cannot read the registry. That leaves an
#: upgrade time to replace it, and bounds how long it is sent calls for names that have changed.
UNREADABLE_SECONDS = 30

logger = logging.getLogger("sorfd")


class Health:
    """Tells a database that is down from a database that answers but cannot be read.

    While a database is down no name can change, so the mirror stays true. An unreadable database is
    worse, since other replicas may go on changing it.
    """

    def __init__(self) -> None:
        #: Why the registry cannot be used, in words that a client may see.
        self.fault: str | None = None
        self._unreadable: tuple[float, str] | None = None

    @property
    def why_stale(self) -> str | None:
        """The fault, if it has kept the registry unreadable for UNREADABLE_SECONDS."""
        unreadable = self._unreadable
        if unreadable is None:
            return None
        since, fault = unreadable
        return fault if time.monotonic() - since >= UNREADABLE_SECONDS else None

    def note_success(self) -> None:
        if self.fault:
            logger.info("The registry is available again")
        self.fault = None
        self._unreadable = None

    def note_failure(self, error: Exception) -> str:
        """Record and log a failure, and return the fault in words that a client may see."""
        is_down = isinstance(error, UnavailableError)
        is_expected = is_down or isinstance(error, SchemaError)
        if is_down:
            fault = "its database is down."
        elif is_expected:
            fault = str(error)
        else:
            fault = "reading it has failed, for a reason that the server's log gives."
        if fault != self.fault:
            trace = None if is_expected else error
            logger.error("The registry is unavailable: %s", error, exc_info=trace)
        self.fault = fault
        if not is_down and self._unreadable is None:
            self._unreadable = time.monotonic(), fault
        return fault
