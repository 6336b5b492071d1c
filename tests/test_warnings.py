"""Data warnings are issued to a program, and collected for a server or a command."""

import threading

import pytest

from sorfd import DataWarning
from sorfd._warnings import collecting, warn_about_data


def test_a_warning_that_nobody_collects_names_the_line_of_the_caller():
    with pytest.warns(DataWarning, match="odd rows") as caught:
        warn_about_data("odd rows")
    assert caught[0].filename == __file__


def test_a_text_is_collected_once_and_not_issued(recwarn):
    with collecting() as collected:
        for text in ("first", "second", "first"):
            warn_about_data(text)
    assert collected == ["first", "second"]
    assert not recwarn.list
    with pytest.warns(DataWarning):
        warn_about_data("after the block")


def test_threads_that_collect_at_once_keep_their_own_warnings():
    both_collect = threading.Barrier(2)
    found = {}

    def collect(text):
        with collecting() as found[text]:
            both_collect.wait()
            warn_about_data(text)
            both_collect.wait()

    threads = [threading.Thread(target=collect, args=[text]) for text in "ab"]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert found == {"a": ["a"], "b": ["b"]}
