"""The windows of live drift, which several threads share."""

import threading

import numpy as np
import pytest

from sorfd import FeatureMap
from sorfd.features.output import output_of
from sorfd.runtime import traffic
from sorfd.runtime.metrics import SHARED_FOLDER

X = np.random.default_rng(0).standard_normal((600, 3), np.float32)
MAP = FeatureMap({"d": 3, "D": 16, "sigma": 2})
KEY = ("a", MAP.spec.fingerprint, "digest")
CURRENT = {"a": KEY}


def observe(watcher):
    watcher.observe(KEY, MAP.transform(X[:300]), output_of(MAP.spec), MAP.spec.n_features)


def test_a_window_may_be_published_while_its_first_rows_are_added(monkeypatch):
    watcher = traffic.Traffic(4000)
    baseline = MAP.summarize(X[300:])
    publisher = threading.Thread(target=watcher.publish, args=(CURRENT, lambda _: baseline))
    add = traffic._Window.add

    def add_after_a_turn_of_the_publisher(*arguments):
        publisher.start()
        publisher.join(0.1)
        add(*arguments)

    monkeypatch.setattr(traffic._Window, "add", add_after_a_turn_of_the_publisher)
    observe(watcher)
    publisher.join()
    assert list(watcher.drifts(CURRENT)) == ["a"]


def test_a_window_that_is_forgotten_while_its_baseline_loads_stays_forgotten():
    def load(_):
        watcher.publish({}, load)
        return MAP.summarize(X[300:])

    watcher = traffic.Traffic(4000)
    observe(watcher)
    watcher.publish(CURRENT, load)
    assert watcher.drifts(CURRENT) == {}


def test_a_window_that_could_not_be_written_is_written_later(tmp_path, monkeypatch):
    monkeypatch.setenv(SHARED_FOLDER, str(tmp_path / "shared"))
    watcher = traffic.Traffic(4000)
    baseline = MAP.summarize(X[300:])
    observe(watcher)
    watcher.publish(CURRENT, lambda _: baseline)
    (tmp_path / "shared").mkdir()
    watcher.publish(CURRENT, lambda _: baseline)
    assert list(watcher.drifts(CURRENT)) == ["a"]


@pytest.mark.parametrize(("rows", "gauges"), [(1, []), (9, []), (10, ["a"])])
def test_a_baseline_too_small_for_the_drift_test_has_no_gauge(rows, gauges):
    watcher = traffic.Traffic(4000)
    observe(watcher)
    watcher.publish(CURRENT, lambda _: MAP.summarize(X[-rows:]))
    assert list(watcher.drifts(CURRENT)) == gauges
