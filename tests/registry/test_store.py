"""The same tests for SQLite and PostgreSQL."""

import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

import pytest

from sorfd import MapSpec, SpecError
from sorfd.registry import schema
from sorfd.registry.cache import ByteCache
from sorfd.registry.database import database_at
from sorfd.registry.entry import Entry
from sorfd.registry.store import ConflictError, Store


def entry(name, seed=0):
    return Entry.of(name, MapSpec(d=2, D=4, sigma=1, seed=seed))


def test_a_name_keeps_its_meaning(store):
    assert [store.add([entry("a")], 9), store.add([entry("a")], 9)] == [1, 0]
    with pytest.raises(ConflictError):
        store.add([entry("b"), entry("a", seed=1)], 9)
    assert list(store.after()) == [entry("a")]


def test_a_stale_fingerprint_deletes_nothing(store):
    store.add([entry("a")], 9)
    store.remove("a", entry("a", seed=1).fingerprint)
    assert [store.remove("a", None), store.remove("a", None)] == [entry("a"), None]


def test_the_number_of_maps_is_limited(store):
    store.add([entry("a")], 1)
    assert store.add([entry("a")], 1) == 0
    with pytest.raises(SpecError, match="SORFD_MAX_MAPS"):
        store.add([entry("b")], 1)


def test_racing_starts_and_registrations_have_one_winner(location):
    def race(seed):
        with closing(Store(location)) as replica, suppress(ConflictError):
            replica.open()
            return replica.add([entry("a", seed)], 9)

    with ThreadPoolExecutor(8) as pool:
        outcomes = list(pool.map(race, range(8)))
    assert (outcomes.count(1), outcomes.count(None)) == (1, 7)


def test_another_replica_sees_every_change_in_byte_order(store, location):
    wide = Entry.of("B", MapSpec(d=3000, D=4, sigma=[1 / 3] * 3000))
    with closing(Store(location)) as other:
        other.open()
        store.add([entry("a"), wide, entry("a.b"), entry("a-c")], 9)
        store.remove("a", None)
        assert list(other.after()) == [wide, entry("a-c"), entry("a.b")]
        assert other.mirror["B"].document is None


def test_a_newer_schema_is_refused(store, location):
    with closing(database_at(location)) as database:
        database.run("UPDATE sorfd_meta SET schema_version = 99")
    for use in (store.open, store.sync):
        with pytest.raises(schema.SchemaError, match=r"version 99.*Upgrade sorfd"):
            use()


def test_a_later_migration_keeps_every_map(store, monkeypatch):
    store.add([entry("a")], 9)
    step = ("ALTER TABLE sorfd_maps ADD COLUMN note TEXT",)
    monkeypatch.setattr(schema, "MIGRATIONS", (*schema.MIGRATIONS, step))
    store.open()
    store.open()
    assert list(store.after()) == [entry("a")]


def test_a_registry_of_schema_1_opens_whole(tmp_path):
    with closing(sqlite3.connect(tmp_path / "old.db")) as old:
        old.executescript(Path(__file__).with_name("schema_1.sql").read_text())
    with closing(Store(str(tmp_path / "old.db"))) as opened:
        opened.open()
        entries = list(opened.after())
    assert [each.name for each in entries] == ["bits", "plain", "rough"]
    assert all(each.spec.fingerprint == each.fingerprint for each in entries)


def test_a_malformed_url_does_not_show_its_password():
    with pytest.raises(SpecError) as caught:
        database_at("postgresql://user:hunter%2@127.0.0.1/db")
    assert "hunter" not in str(caught.value)


def test_the_cache_forgets_the_least_recently_used():
    cache = ByteCache(10)
    cache.put("a", 1, 4)
    cache.put("b", 2, 4)
    cache.get("a")
    assert cache.put("c", 3, 4) == 1
    assert ([cache.get(key) for key in "abc"], cache.size) == ([1, None, 3], 8)
