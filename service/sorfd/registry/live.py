"""The registry as an event loop uses it: known names cost no I/O, and nothing blocks."""

import asyncio
import logging
import random
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future
from contextlib import closing, suppress
from queue import Empty, SimpleQueue
from typing import Any, TypeVar
from weakref import WeakMethod

from sorfd.registry.cache import ByteCache
from sorfd.registry.database import (
    LONG_PATIENCE,
    RETRY_SECONDS,
    TIMEOUT_SECONDS,
    LockedError,
    UnavailableError,
)
from sorfd.registry.entry import Entry
from sorfd.registry.health import Health
from sorfd.registry.model_entry import ModelEntry, Version
from sorfd.registry.reports import Reports
from sorfd.registry.saved_models import Declared
from sorfd.registry.schema import SchemaError
from sorfd.registry.store import Store

T = TypeVar("T")

_POLL_SECONDS = 0.5
#: Seconds that a request waits for another writer's lock, before it is told to try again.
_PATIENCE = 5
#: A database that has answered nothing for this long, while a query waits, is down and not busy.
_SILENT_SECONDS = TIMEOUT_SECONDS - 1
_LONG_SPEC_BYTES = 2**28
_PAGE_BYTES = 2**23

logger = logging.getLogger("sorfd")


class Registry:
    """A `Store` that is served by a thread of its own, and polled so that its mirror is fresh."""

    def __init__(self, location: str) -> None:
        self._location = location
        self._store = Store(location, patience=0)  # Lookups share its thread, so it must not wait.
        self._queries: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()
        self._long_entries: ByteCache[Entry] = ByteCache(_LONG_SPEC_BYTES)
        self._reports = Reports(lambda versions: self._ask(lambda: self._store.reports(versions)))
        self._health = Health()
        self._closed = threading.Event()
        self._threads: list[threading.Thread] = []

    @property
    def healthy(self) -> bool:
        return self._health.fault is None

    @property
    def why_stale(self) -> str | None:
        """Why the mirror can no longer be trusted to follow the registry, if that is so."""
        if not all(thread.is_alive() for thread in self._threads):
            return "a thread that it needs has ended. Restart the server."
        return self._health.why_stale

    @property
    def mirror(self) -> Mapping[str, Entry]:
        return self._store.mirror

    @property
    def baselines(self) -> Mapping[str, str]:
        return self._store.baselines

    @property
    def models(self) -> Mapping[str, ModelEntry]:
        return self._store.models

    def open(self, declared: Declared, room: tuple[int, int], report: Callable[[], None]) -> None:
        """Migrate the registry, register the declared maps and start two threads. This blocks.

        `room` is the most maps and the most bytes that the registry may hold. One thread serves
        queries and polls the database, and the other keeps calling the method `report`. Both end on
        `close`, or once the object that `report` belongs to is gone.
        """
        with closing(Store(self._location, LONG_PATIENCE)) as store:
            store.open()
            store.restore(declared, *room)
        self._store.mirror = store.mirror
        self._store.baselines = store.baselines
        self._store.models = store.models
        # They are daemons, so that a stalled database cannot keep the process from ending.
        threads = [
            threading.Thread(target=self._serve, name="sorfd-registry", daemon=True),
            threading.Thread(
                target=self._report, args=[WeakMethod(report)], name="sorfd-report", daemon=True
            ),
        ]
        for thread in threads:
            thread.start()
        self._threads = threads

    def close(self) -> None:
        self._closed.set()
        self._queries.put(None)

    async def find(self, name: str, expected: str | None, fresh: bool = False) -> Entry | None:
        """Return the name's entry, or None if there is no such map.

        The database is asked only if the name is unknown, its fingerprint is not the `expected`
        fingerprint, or the caller wants a `fresh` answer.
        """
        entry = self._store.mirror.get(name)
        if entry is None or expected not in (None, entry.fingerprint):
            await self._ask(self._store.sync)
        elif fresh:
            await self.refresh()
        entry = self._store.mirror.get(name)
        if entry is None or entry.document:
            return entry
        return await self._with_document(entry)

    async def find_model(
        self, name: str, version: int | None = None, fresh: bool = False
    ) -> ModelEntry | None:
        """Return the model's entry, which may lack `version`, or None if there is no such model.

        The database is asked only if the name or that version is unknown, or if the caller wants a
        `fresh` answer.
        """
        entry = self.models.get(name)
        if entry is None or (version is not None and version not in entry.versions):
            await self._ask(self._store.sync)
        elif fresh:
            await self.refresh()
        return self.models.get(name)

    async def reports(self, versions: Iterable[Version]) -> dict[int, bytes]:
        """Return the JSON of the reports of some versions of one model, by number.

        A report is left out if its version has just been deleted, or if the database is down and
        this worker has not read the report before.
        """
        return await self._reports.of(versions)

    async def page(self, after: str, limit: int) -> tuple[list[Entry], bool]:
        """Return the entries that follow the name `after`, and whether there are more."""

        def read() -> tuple[list[Entry], bool]:
            entries: list[Entry] = []
            size = 0
            for entry in self._store.after(after):
                if len(entries) == limit or size > _PAGE_BYTES:
                    return entries, True
                entries.append(entry)
                size += len(entry.document or "")
            return entries, False

        return await self._ask(read)

    async def refresh(self) -> None:
        """Update the mirror before the next poll. Do nothing if the database is down or busy."""
        with suppress(UnavailableError):
            await self._ask_once(self._store.sync)

    async def names(self) -> list[str]:
        await self.refresh()
        return sorted(self.mirror)

    async def add(self, entry: Entry, max_maps: int) -> bool:
        """Register a map that has no weights, and return whether it was new."""
        return bool(await self._ask(lambda: self._store.add([entry], max_maps)))

    def on_own_connection(self, query: Callable[[Store], T]) -> T:
        """Run `query` on a new connection, so that lookups do not wait for its large values.

        This blocks.
        """
        if fault := self._health.fault:
            raise UnavailableError(fault)
        try:
            with closing(Store(self._location, _PATIENCE)) as store:
                store.mirror = self.mirror  # It then has to fetch only the documents that are new.
                store.models = self.models
                return query(store)
        except LockedError:
            raise
        except SchemaError as error:
            raise UnavailableError(str(error)) from None
        except UnavailableError as error:
            logger.error(
                "The registry has failed to move a stored file or to change a model: %s", error
            )
            raise UnavailableError("its database is down or too slow.") from None

    async def remove(self, name: str, fingerprint: str | None) -> Entry | None:
        """Delete a map unless it differs from `fingerprint`. Return the entry that the name had."""

        def remove_from(store: Store) -> Entry | None:
            return store.remove(name, fingerprint)

        if not await self._ask(lambda: self._store.has_blobs(name)):
            return await self._ask(lambda: remove_from(self._store))
        # Deleting large values can take seconds, which lookups must not wait for.
        removed = await asyncio.to_thread(lambda: self.on_own_connection(remove_from))
        await self.refresh()
        return removed

    async def _with_document(self, entry: Entry) -> Entry | None:
        """Return the entry with a document that is too long for the mirror."""
        key = f"{entry.name} {entry.fingerprint}"
        whole = self._long_entries.get(key)
        if whole is not None:
            return whole
        fetched = await self._ask(lambda: self._store.with_document(entry))
        if fetched is None:
            return None
        size = await asyncio.to_thread(_size_once_parsed, fetched)
        if fetched.fingerprint == entry.fingerprint:
            self._long_entries.put(key, fetched, size)
        return fetched

    async def _ask(self, query: Callable[[], T]) -> T:
        """Run `query` on the registry's thread, and retry while another writer holds the lock.

        The waiting happens here, so that the thread stays free for other queries.
        """
        deadline = time.monotonic() + _PATIENCE
        while True:
            try:
                return await self._ask_once(query)
            except LockedError:
                if time.monotonic() >= deadline:
                    raise
            await asyncio.sleep(RETRY_SECONDS * random.uniform(1, 4))

    async def _ask_once(self, query: Callable[[], T]) -> T:
        if fault := self._health.fault:  # The poll finds out when the fault is over.
            raise UnavailableError(fault)
        future: Future[T] = Future()
        self._queries.put((query, future))
        try:
            return await asyncio.wait_for(asyncio.wrap_future(future), TIMEOUT_SECONDS)
        except TimeoutError:
            if time.monotonic() - self._store.answered_at < _SILENT_SECONDS:
                raise UnavailableError("it is busy.") from None
            fault = self._health.note_failure(UnavailableError("it does not answer"))
            raise UnavailableError(fault) from None

    def _serve(self) -> None:
        """Answer queries and poll the database, until `close` is called."""
        due = 0.0
        with closing(self._store):
            while True:
                if time.monotonic() >= due:
                    self._poll()
                    due = time.monotonic() + _POLL_SECONDS
                with suppress(Empty):
                    item = self._queries.get(timeout=_POLL_SECONDS / 4)
                    if item is None:
                        return
                    self._answer(*item)

    def _poll(self) -> None:
        try:
            self._attempt(self._store.sync)
        except UnavailableError:
            pass  # A fault has been noted already, and a lock is no fault.
        except Exception as error:
            self._health.note_failure(error)
        else:
            self._health.note_success()

    def _answer(self, query: Callable[[], T], future: Future[T]) -> None:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(self._attempt(query))
            except Exception as error:
                future.set_exception(error)

    def _attempt(self, query: Callable[[], T]) -> T:
        """Run `query`, once more if the connection fails, and record a failure that remains."""
        try:
            try:
                return query()
            except LockedError:
                raise
            except UnavailableError:  # The connection may only have been stale.
                return query()
        except LockedError:
            raise
        except (UnavailableError, SchemaError) as error:
            raise UnavailableError(self._health.note_failure(error)) from None

    def _report(self, report: WeakMethod[Callable[[], None]]) -> None:
        was_failing = False
        while not self._closed.is_set():
            try:
                if not _call_if_alive(report):
                    self.close()
                was_failing = False
            except Exception:
                if not was_failing:
                    logger.exception("The gauges could not be updated. Trying again.")
                was_failing = True
            self._closed.wait(_POLL_SECONDS)


def _size_once_parsed(entry: Entry) -> int:
    """Make the entry's spec and reader, which is slow, and return about how many bytes it holds."""
    spec = entry.spec
    n_values = spec.d + 2 * len(spec.center or ()) + 2 * len(spec.columns or ())
    if entry.reader.encoder:
        for kind in entry.reader.encoder.inputs:
            n_listed = sum(len(value) for _, value in kind if isinstance(value, tuple))
            n_values += 32 + 6 * n_listed
    # An entry that was never kept would be fetched and parsed again for every request.
    return min(_LONG_SPEC_BYTES, len(entry.document or "") + 32 * n_values)


def _call_if_alive(reference: WeakMethod[Callable[[], None]]) -> bool:
    """Call the method if its object still exists, and return whether it did."""
    if method := reference():
        method()
    return method is not None
