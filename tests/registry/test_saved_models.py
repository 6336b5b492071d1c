"""Models go into an export, and come back from it."""

import json
import math
import subprocess
from contextlib import closing

import pytest

from sorfd import MapSpec, SpecError
from sorfd.registry.declared import read_maps, write_maps
from sorfd.registry.entry import Entry
from sorfd.registry.errors import ConflictError
from sorfd.registry.store import Store
from tests.registry.published import contents, model_file, publish
from tests.servers import SORFD, Sorfd


@pytest.fixture
def export(tmp_path):
    """`a` has the versions 2 and 3 of 4, and 3 is live. `b` has one, and `gone` has had one."""
    path = tmp_path / "export.json"
    with closing(Store(str(tmp_path / "source.db"))) as source, path.open("wb") as file:
        source.open()
        for name, seed in [("a", 0), ("a", 1), ("a", 2), ("a", 3), ("b", 1), ("gone", 0)]:
            publish(source, name, model_file(seed))
        source.promote("a", 3, force=False)
        source.remove_version("a", 1)
        source.remove_version("a", 4)
        source.remove_model("gone")
        write_maps(source, file)
    return path


def exported_contents():
    return {"a": (3, {2: model_file(1), 3: model_file(2)}), "b": (1, {1: model_file(1)})}


def restore(store, path, max_maps=99, max_bytes=math.inf):
    store.restore(read_maps(path), max_maps, max_bytes)


def map_called(name):
    return Entry.of(name, MapSpec(d=2, D=4, sigma=1))


@pytest.mark.slow
def test_a_server_restores_what_the_command_exports_again(export, store, location):
    with Sorfd(registry=location, maps=export):
        assert contents(store) == exported_contents()
    command = [*SORFD, "export", "--registry", location]
    assert subprocess.run(command, capture_output=True, check=True).stdout == export.read_bytes()


def test_the_numbers_that_were_used_up_stay_so(export, store):
    restore(store, export)
    assert [publish(store, name, model_file(0))[0] for name in ("a", "b", "gone")] == [5, 2, 2]


def test_restoring_again_undoes_nothing(export, store, caplog):
    restore(store, export)
    publish(store, "a", model_file(0))
    store.promote("a", 2, force=False)
    store.remove_version("a", 3)
    store.remove_model("b")
    store.add([map_called("b"), map_called("gone")], 9)
    restore(store, export, max_maps=1, max_bytes=1)
    assert contents(store) == {"a": (2, {2: model_file(1), 5: model_file(0)})}
    assert store.last_numbers() == {"a": 5, "b": 1, "gone": 1}
    assert "The model b has lost 1 of its exported versions" in caplog.text


def test_a_later_export_adds_its_versions_and_promotes_none(export, store):
    publish(store, "a", model_file(0))
    restore(store, export)
    assert contents(store)["a"] == (1, {number: model_file(number - 1) for number in (1, 2, 3)})


def test_a_restore_that_does_not_fit_stores_nothing(export, store):
    for limits, cure in [({"max_maps": 2}, "MAX_MAPS"), ({"max_bytes": 5000}, "MAX_STORED_BYTES")]:
        with pytest.raises(SpecError, match=cure):
            restore(store, export, **limits)
    store.add([map_called("b")], 9)
    with pytest.raises(ConflictError, match="'b' is the name of a map"):
        restore(store, export)
    assert (contents(store), store.last_numbers()) == ({}, {})
    store.remove("b", None)
    publish(store, "b", model_file(3))
    with pytest.raises(ConflictError, match="version 1 of 'b' already means another model"):
        restore(store, export)


def swap_the_files(document):
    files = document["model_files"]
    document["model_files"] = dict(zip(files, reversed(files.values()), strict=True))


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda d: d["models"]["a"].update(live=4), "'a': live is not among its versions"),
        (lambda d: d["models"]["a"].update(live=None), "live is not among"),
        (lambda d: d["models"]["a"].update(last_number=2), "above last_number"),
        (lambda d: d["models"]["a"].update(last_number=2**70), "last_number"),
        (lambda d: d["models"]["a"]["versions"][0].update(version=3), "there twice"),
        (lambda d: d["models"].update(a=[]), "model 'a'"),
        (lambda d: d["models"].update({"a b": d["models"]["a"]}), "not allowed"),
        (lambda d: d.update(models=[]), "not as sorfd export writes them"),
        (lambda d: d.pop("model_files"), "missing"),
        (lambda d: d.update(model_files=dict.fromkeys(d["model_files"], "AAAA")), "cut short"),
        (swap_the_files, "does not give its digest"),
    ],
)
def test_a_damaged_export_is_refused_in_words(export, damage, words):
    document = json.loads(export.read_text())
    damage(document)
    export.write_text(json.dumps(document))
    with pytest.raises(SpecError, match=words):
        read_maps(export)
