"""Models and their versions, in SQLite and in PostgreSQL."""

import asyncio
import json
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sorfd
from sorfd import MapSpec, SpecError
from sorfd.models.parts import Parts
from sorfd.registry import models
from sorfd.registry.database import database_at
from sorfd.registry.entry import Entry
from sorfd.registry.errors import ConflictError, NotFoundError
from sorfd.registry.live import Registry
from sorfd.registry.saved_models import Declared
from sorfd.registry.store import Store
from tests.registry.published import contents, model_file, publish
from tests.servers import Relay, eventually


def map_called(name):
    return Entry.of(name, MapSpec(d=2, D=4, sigma=1))


def run_sql(location, sql, *values):
    with closing(database_at(location)) as database:
        return database.run(sql, *values)


def stored_bytes(location):
    return run_sql(location, "SELECT coalesce(sum(length(data)), 0) FROM sorfd_blobs")[0][0]


class Reporter:
    def report(self):
        """A registry lives as long as the object that it reports to."""


def test_only_the_first_version_goes_live_unasked(store):
    assert [publish(store, "a", model_file(seed)) for seed in (0, 1, 0)] == [
        (1, True),
        (2, True),
        (1, False),
    ]
    assert contents(store) == {"a": (1, {1: model_file(0), 2: model_file(1)})}
    assert publish(store, "a", model_file(1), live=True) == (2, False)
    assert store.models["a"].live == 2


def test_another_replica_sees_each_change_and_keeps_its_old_mirror_whole(store, location):
    with closing(Store(location)) as other:
        publish(store, "a", model_file(0))
        other.sync()
        before = other.models
        publish(store, "a", model_file(1))
        assert store.promote("a", 2, force=False).live == 2
        assert contents(other) == {"a": (2, {1: model_file(0), 2: model_file(1)})}
        store.remove_version("a", 1)
        assert contents(other) == {"a": (2, {2: model_file(1)})}
        store.remove_model("a")
        assert contents(other) == {}
    assert (before["a"].live, list(before["a"].versions)) == (1, [1])


def test_a_number_is_never_used_twice(store):
    publish(store, "a", model_file(0))
    publish(store, "a", model_file(1))
    store.remove_version("a", 2)
    assert publish(store, "a", model_file(1)) == (3, True)
    store.remove_model("a")
    store.add([map_called("a")], 9)
    store.remove("a", None)
    assert publish(store, "a", model_file(0)) == (4, True)
    assert contents(store) == {"a": (4, {4: model_file(0)})}


def test_a_name_is_a_map_or_a_model_but_not_both(store):
    store.add([map_called("map")], 9)
    publish(store, "model", model_file())
    with pytest.raises(ConflictError, match="name of a map"):
        publish(store, "map", model_file())
    with pytest.raises(ConflictError, match="name of a model"):
        store.add([map_called("model")], 9)
    with pytest.raises(SpecError, match="not allowed"):
        publish(store, "a'; --", model_file())


def test_the_live_version_stays_and_what_is_absent_is_named(store):
    publish(store, "a", model_file())
    with pytest.raises(ConflictError, match="Promote another version first"):
        store.remove_version("a", 1)
    for call in (lambda: store.promote("a", 2**70, True), lambda: store.remove_version("a", 0)):
        with pytest.raises(NotFoundError, match="has no version"):
            call()
    for call in (lambda: store.promote("b", 1, True), lambda: store.remove_model("b")):
        with pytest.raises(NotFoundError, match="no model 'b'"):
            call()


def test_a_promotion_that_breaks_callers_takes_force_and_a_refusal_stores_nothing(store, location):
    wider = model_file(columns=("price", "town"))
    publish(store, "a", model_file())
    with pytest.raises(ConflictError, match=r"needs the column 'town'.*force"):
        publish(store, "a", wider, live=True)
    assert stored_bytes(location) == len(model_file())
    assert publish(store, "a", wider) == (2, True)
    with pytest.raises(ConflictError, match="needs the column 'town'"):
        store.promote("a", 2, force=False)
    assert store.promote("a", 2, force=True).live == 2
    assert publish(store, "a", model_file(), live=True, force=True) == (1, False)
    assert store.models["a"].live == 1


def test_versions_and_their_files_count_toward_the_limits(store):
    store.add([map_called("map")], 2)
    publish(store, "a", model_file(0), max_maps=2)
    assert publish(store, "a", model_file(0), max_maps=2, max_bytes=1) == (1, False)
    with pytest.raises(SpecError, match="SORFD_MAX_MAPS"):
        publish(store, "a", model_file(1), max_maps=2)
    with pytest.raises(SpecError, match="SORFD_MAX_MAPS"):
        store.add([map_called("other")], 2)
    both = len(model_file(0)) + len(model_file(1))
    with pytest.raises(SpecError, match="SORFD_MAX_STORED_BYTES"):
        publish(store, "a", model_file(1), max_bytes=both - 1)
    assert publish(store, "a", model_file(1), max_bytes=both) == (2, True)


def test_a_file_is_stored_once_and_goes_with_its_last_version(store, location):
    publish(store, "a", model_file())
    publish(store, "b", model_file())
    version = store.models["a"].version()
    assert stored_bytes(location) == len(model_file())
    store.remove_model("a")
    assert contents(store) == {"b": (1, {1: model_file()})}
    store.remove_model("b")
    assert stored_bytes(location) == 0
    with pytest.raises(NotFoundError, match="just been deleted"):
        store.model_file(version)


@pytest.mark.parametrize("left", [None, b"", b"other bytes"])
def test_a_damaged_file_is_refused_until_it_is_published_again(store, location, left):
    publish(store, "a", model_file())
    if left is None:
        run_sql(location, "DELETE FROM sorfd_blobs")
    else:
        run_sql(location, "UPDATE sorfd_blobs SET data = ?", left)
    with pytest.raises(SpecError, match=r"version 1 of the model 'a' is damaged"):
        contents(store)
    assert publish(store, "a", model_file()) == (1, False)
    assert contents(store) == {"a": (1, {1: model_file()})}


@pytest.mark.parametrize("seeds", [[0] * 6, range(6)], ids=["equal", "different"])
def test_racing_publishes_give_each_file_one_number(store, location, seeds):
    def race(data):
        with closing(Store(location, patience=60)) as replica:
            return publish(replica, "a", data)

    files = [model_file(seed) for seed in seeds]
    with ThreadPoolExecutor(6) as pool:
        numbers, are_new = zip(*pool.map(race, files), strict=True)
    assert sum(are_new) == max(numbers) == len(set(files))
    assert contents(store) == {"a": (1, dict(zip(numbers, files, strict=True)))}


def test_a_mirror_is_whole_if_its_live_version_goes_while_it_is_read(store, location, monkeypatch):
    read_outline = models._read_outline

    def replace_the_version_first(*arguments):
        monkeypatch.undo()
        publish(store, "a", model_file(1), live=True)
        store.remove_version("a", 1)
        return read_outline(*arguments)

    publish(store, "a", model_file(0))
    monkeypatch.setattr(models, "_read_outline", replace_the_version_first)
    with closing(Store(location)) as other:
        other.sync()
        assert (other.models["a"].live, list(other.models["a"].versions)) == (2, [2])


@pytest.mark.slow
def test_the_mirror_holds_no_reports_and_equal_outlines_once(store, location):
    names = [f"{index} {'long name ' * 100}" for index in range(20)]
    table = pd.DataFrame(np.random.default_rng(0).standard_normal((100, 20)), columns=names)
    model = sorfd.train(table, table[names[0]] + table[names[1]], D=16)
    parts = Parts.from_file(model.__sorfd_file__())
    for index in range(40):
        report = parts.report.model_copy(update={"warnings": (f"{index} " * 10_000,)})
        publish(store, "a", replace(parts, report=report).to_file())
    with closing(Store(location)) as other:
        other.last_numbers()  # The connection is not part of the mirror.
        tracemalloc.start()
        other.sync()
        held = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
    assert len(other.models["a"].versions) == 40
    assert held < 100_000  # Each outline has 20 kB, and each report over 40 kB.


@pytest.mark.parametrize("encoding", ["UTF8", "LATIN1", "SQL_ASCII", "EUC_JP"])
@pytest.mark.parametrize("labels", [["'); --", "%s ?", "Köln 🏠\0x"], [1, 2**70, -3]])
def test_names_and_labels_come_back_as_they_were_in_any_encoding(postgres, encoding, labels):
    column = "größe 家 %s ? '\0"
    table = pd.DataFrame({column: np.arange(90) % 3 + 0.5, "цель": pd.Series(labels * 30)})
    model = sorfd.train(table, target="цель", task="classification", D=16)
    location = postgres.new_database(encoding)
    with closing(Store(location)) as store, closing(Store(location)) as other:
        store.open()
        publish(store, "a", model.__sorfd_file__())
        other.sync()
        version = other.models["a"].version()
        report = other.reports([version])[version.fingerprint]
    assert repr(version.classes) == repr(tuple(sorted(labels)))
    assert [each.to_document() for each in version.columns] == [{"name": column, "kind": "number"}]
    assert json.loads(report) == model.report.to_document()


def test_what_a_worker_knows_outlives_the_database(postgres):
    location = postgres.new_database()
    reporter = Reporter()

    async def use(registry, store, relay):
        publish(store, "a", model_file(0))
        first = (await registry.find_model("a")).version()
        known = await registry.reports([first])
        assert json.loads(known[1]) == Parts.from_file(model_file(0)).report.to_document()
        publish(store, "a", model_file(1))
        entry = await registry.find_model("a", version=2)
        store.promote("a", 2, force=False)
        assert (await registry.find_model("a", fresh=True)).live == 2
        assert await registry.find_model("b") is None
        with relay.cut():
            eventually(lambda: not registry.healthy)
            assert (await registry.find_model("a", version=1, fresh=True)).live == 2
            assert await registry.reports(entry.versions.values()) == known
        eventually(lambda: registry.healthy)
        assert list(await registry.reports(entry.versions.values())) == [1, 2]

    with (
        Relay(postgres.port) as relay,
        closing(Registry(relay.leading_to(location))) as registry,
        closing(Store(location)) as store,
    ):
        registry.open(Declared(), (9, 2**20), reporter.report)
        asyncio.run(use(registry, store, relay))
