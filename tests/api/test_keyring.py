"""Keys that change while an application runs, and how its log and metrics name them."""

import logging
import os
import threading
from contextlib import ExitStack
from pathlib import Path

import pytest
from fastapi import FastAPI
from fastapi.testclient import TestClient
from prometheus_client.parser import text_string_to_metric_families

from sorfd import SpecError
from sorfd.api import key_watch, keyring
from sorfd.asgi import create_app
from sorfd.runtime.service import Service
from tests.servers import eventually

OLD = "old-example-key-do-not-use"
NEW = "new-example-key-do-not-use"
ADMIN = "admin-example-key-do-not-use"
OLD_ID = "050849c9"
NEW_ID = "ff290764"


@pytest.fixture(autouse=True)
def quickly(monkeypatch, caplog):
    monkeypatch.setattr(key_watch, "POLL_SECONDS", 0.02)
    caplog.set_level(logging.INFO, "sorfd")


@pytest.fixture
def files(tmp_path):
    (tmp_path / "api").write_text(f"{OLD}\n")
    (tmp_path / "admin").write_text(f"{ADMIN}\n")
    return tmp_path


@pytest.fixture
def make(files):
    """Make applications, and end their threads afterwards, which a host's exit would do."""
    apps = []

    def make_app(**settings):
        paths = {"api_keys_file": files / "api", "admin_keys_file": files / "admin"}
        apps.append(create_app(registry=files / "maps.db", **paths | settings))
        return apps[-1]

    yield make_app
    for app in apps:
        with TestClient(app):
            pass


@pytest.fixture
def http(make):
    with TestClient(make()) as client:
        yield client


@pytest.fixture
def between_reads(monkeypatch):
    """A lock that keeps the watchers from seeing a change that is half made."""
    lock = threading.Lock()
    read = key_watch.read_keys_again

    def read_in_turn(path, before):
        with lock:
            return read(path, before)

    monkeypatch.setattr(key_watch, "read_keys_again", read_in_turn)
    return lock


def access(http, key):
    """An admin is told that the map does not exist, which others are not allowed to learn."""
    answer = http.delete("/v1/maps/absent", headers={"authorization": f"Bearer {key}"})
    return {401: None, 403: "api", 404: "admin"}[answer.status_code]


def series(http, name):
    families = text_string_to_metric_families(http.get("/metrics").text)
    samples = [each for family in families for each in family.samples if each.name == name]
    return {label: each.value for each in samples for label in each.labels.values()}


def said(caplog, level):
    so_far = [*caplog.get_records("setup"), *caplog.records]
    records = [each for each in so_far if each.name == "sorfd.keys"]
    return [each.getMessage() for each in records if each.levelname == level]


def test_a_change_is_seen_although_the_size_and_the_time_stay(http, files, caplog):
    before = (files / "api").stat()
    (files / "api").write_text(f"{NEW}\n")
    os.utime(files / "api", ns=(before.st_atime_ns, before.st_mtime_ns))
    eventually(lambda: len(said(caplog, "INFO")) == 2)
    assert [access(http, key) for key in (OLD, NEW, ADMIN)] == [None, "api", "admin"]
    loaded, changed = said(caplog, "INFO")
    assert f"API keys: {OLD_ID}." in loaded
    assert f"Added: {NEW_ID}. Removed: {OLD_ID}. API keys: {NEW_ID}." in changed


def test_a_key_can_be_made_an_admin_key_and_an_ordinary_one_again(http, files):
    (files / "admin").write_text(f"{ADMIN}\n{OLD}\n")
    eventually(lambda: access(http, OLD) == "admin")
    (files / "admin").write_text(f"{ADMIN}\n")
    eventually(lambda: access(http, OLD) == "api")


def replace_with_folder(path):
    path.unlink()
    path.mkdir()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["api", "admin"])
@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda path: path.write_text(""), "holds no key"),
        (lambda path: os.truncate(path, 1), "middle of a key"),
        (lambda path: os.truncate(path, 4096), "not text"),
        (Path.unlink, "cannot be read"),
        (replace_with_folder, "no longer a regular file"),
    ],
)
def test_a_faulty_file_keeps_its_last_keys_and_says_so_once(
    between_reads, http, files, caplog, kind, damage, cause
):
    other = "admin" if kind == "api" else "api"
    with between_reads:
        damage(files / kind)
    eventually(lambda: series(http, "sorfd_key_file_ok") == {kind: 0, other: 1})
    assert [access(http, key) for key in (OLD, ADMIN)] == ["api", "admin"]
    assert {access(http, key) for key in ("", OLD[0], ADMIN[0])} == {None}

    with between_reads:
        (files / other).write_text(f"{NEW}\n")
    eventually(lambda: access(http, NEW) == other)
    with between_reads:
        if (files / kind).is_dir():
            (files / kind).rmdir()
        (files / kind).write_text("a-mended-file-s-own-key\n")
    eventually(lambda: series(http, "sorfd_key_file_ok") == {kind: 1, other: 1})
    assert [access(http, key) for key in (OLD, ADMIN)] == [None, None]
    (error,) = said(caplog, "ERROR")
    assert cause in error


@pytest.mark.parametrize("kind", ["api", "admin"])
def test_a_faulty_file_stops_the_start_whatever_other_keys_there_are(make, files, kind):
    (files / kind).write_text("")
    with pytest.raises(SpecError, match="holds no key"):
        make(api_keys=NEW)


def test_keys_that_only_one_read_saw_are_never_accepted(http, files, monkeypatch, caplog):
    passing = [b"half\n", b"", b"half\n"]
    read_bytes = Path.read_bytes

    def read_during_writes(path):
        return passing.pop() if path.name == "api" and passing else read_bytes(path)

    monkeypatch.setattr(Path, "read_bytes", read_during_writes)
    eventually(lambda: not passing)
    (files / "api").write_text(f"{NEW}\n")
    eventually(lambda: len(said(caplog, "INFO")) > 1)
    assert f"Added: {NEW_ID}. Removed: {OLD_ID}." in said(caplog, "INFO")[1]
    assert not said(caplog, "ERROR")


def test_a_hung_file_holds_up_no_start_request_other_file_or_stop(make, files, monkeypatch, caplog):
    app = make()
    thawed = threading.Event()
    read_bytes = Path.read_bytes

    def hang(path):
        if path == files / "api":
            thawed.wait()
        return read_bytes(path)

    monkeypatch.setattr(Path, "read_bytes", hang)
    monkeypatch.setattr(key_watch, "PATIENCE_SECONDS", 0.5)
    monkeypatch.setattr(keyring, "PATIENCE_SECONDS", 0.1)
    with ExitStack() as stack:
        stack.callback(thawed.set)
        with TestClient(app) as http:
            eventually(lambda: series(http, "sorfd_key_file_ok") == {"api": 0, "admin": 1})
            (files / "admin").write_text(f"{NEW}\n")
            eventually(lambda: access(http, NEW) == "admin")
            assert access(http, OLD) == "api"
    assert "does not answer" in said(caplog, "ERROR")[0]
    with TestClient(app) as http:
        eventually(lambda: series(http, "sorfd_key_file_ok") == {"api": 1, "admin": 1})


def test_a_mounted_application_has_caught_up_by_its_first_request(make, files):
    host = FastAPI()
    host.mount("/features", make())
    (files / "api").write_text(f"{NEW}\n")
    with TestClient(host, base_url="http://testserver/features") as http:
        assert [access(http, key) for key in (OLD, NEW)] == [None, "api"]
        (files / "api").write_text(f"{OLD}\n")
        eventually(lambda: access(http, NEW) is None)


def test_keys_are_followed_before_the_registry_has_opened(make, files, monkeypatch):
    http = TestClient(make())
    with monkeypatch.context() as patch:
        patch.setattr(Service, "start", lambda _: pytest.fail("No request has been admitted."))
        assert access(http, NEW) is None
        (files / "api").write_text(f"{NEW}\n")
        eventually(lambda: access(http, NEW) == "api")


def test_a_relative_path_outlasts_a_change_of_directory(make, files, monkeypatch):
    monkeypatch.chdir(files)
    with TestClient(make(api_keys_file="api")) as http:
        monkeypatch.chdir(files.parent)
        (files / "api").write_text(f"{NEW}\n")
        eventually(lambda: access(http, NEW) == "api")


def test_a_pipe_is_read_once(make, files, caplog):
    reading, writing = os.pipe()
    os.write(writing, NEW.encode())
    os.close(writing)
    app = make(api_keys_file=f"/dev/fd/{reading}")
    os.close(reading)
    with TestClient(app) as http:
        assert access(http, NEW) == "api"
    assert not said(caplog, "ERROR")


def test_the_threads_end_with_the_application(make):
    before = set(threading.enumerate())
    with TestClient(make()):
        watching = [each for each in threading.enumerate() if each.name == "sorfd-keys"]
        started = set(watching) - before
    assert len(started) == 2
    eventually(lambda: not any(each.is_alive() for each in started))


def test_a_request_s_line_names_an_accepted_key_by_its_id_and_a_wrong_key_not_at_all(http, caplog):
    before = series(http, "sorfd_key_requests_total")
    for header in (f"Bearer {OLD}", f"Bearer {NEW}", f"Basic {OLD}", OLD):
        http.get("/v1/info", headers={"authorization": header})
    assert access(http, OLD) == "api"
    records = [each for each in caplog.records if each.name == "sorfd.access"]
    named = [(each.status, getattr(each, "key_id", None)) for each in records]
    assert named == [(200, OLD_ID), (401, None), (401, None), (401, None), (403, OLD_ID)]
    assert records[0].getMessage() == f"GET /v1/info 200: request (key {OLD_ID})"
    assert series(http, "sorfd_key_requests_total") == before | {OLD_ID: 2}
    everything = http.get("/metrics").text + str([vars(each) for each in caplog.records])
    assert "example-key" not in everything
    assert NEW_ID not in everything


def test_keys_are_counted_from_zero_with_the_request_log_off(make, caplog):
    with TestClient(make(api_keys=NEW, access_log=False)) as http:
        http.get("/v1/info", headers={"authorization": f"Bearer {NEW}"})
        http.get("/healthz", headers={"authorization": f"Bearer {OLD}"})
        counts = series(http, "sorfd_key_requests_total")
        assert "_created" not in http.get("/metrics").text
    assert (counts[OLD_ID], counts[NEW_ID]) == (0, 1)
    assert not [each for each in caplog.records if each.name == "sorfd.access"]


def test_short_keys_work_and_are_warned_of(make, caplog):
    with TestClient(make(api_keys="k,hunter2")) as http:
        assert access(http, "k") == "api"
    (warning,) = said(caplog, "WARNING")
    assert "the server has 2" in warning
