"""A handle on a model must answer as the library's `Model` does for the same container."""

import pickle
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import sorfd
from sorfd_client import Client, ConflictError, DataWarning, InputError, NotFoundError
from tests.mixed import json_rows, sales

TABLE = sales(120)
VALUE = sorfd.train(TABLE.drop(columns="grade"), target="value", D=16)
GRADE = sorfd.train(TABLE.drop(columns="value"), target="grade", D=16)
NUMBERS = np.random.default_rng(0).standard_normal((100, 3))
SUMS = NUMBERS.sum(axis=1)
UNNAMED = sorfd.train(NUMBERS, SUMS, D=16)

CONTAINERS = {
    "pandas": lambda: TABLE,
    "pandas in another order": lambda: TABLE[TABLE.columns[::-1]],
    "a row of pandas": lambda: TABLE.iloc[7],
    "polars": lambda: pl.from_pandas(TABLE),
    "Arrow": lambda: pa.table(TABLE),
    "dicts": lambda: json_rows(TABLE),
    "one dict": lambda: TABLE.to_dict("records")[3],
    "a dict of lists": lambda: TABLE.to_dict("list"),
    "no rows": lambda: TABLE[:0],
}
ARRAYS = {
    "float64": NUMBERS,
    "float32": np.float32(NUMBERS),
    "float16": np.float16(NUMBERS),
    "big-endian": NUMBERS.astype(">f8"),
    "in Fortran's order": np.asfortranarray(NUMBERS),
    "whole numbers": np.int64(3 * NUMBERS),
    "booleans": NUMBERS > 0,
    "with holes": np.where(NUMBERS > 2, np.nan, NUMBERS),
    "masked": np.ma.masked_greater(NUMBERS, 2),
    "a flat row": NUMBERS[0],
    "lists": NUMBERS.tolist(),
    "a frame": pd.DataFrame(NUMBERS),
    "no rows": NUMBERS[:0],
}
LABELS = {
    "booleans": [False, True],
    "whole numbers": [-3, 2**62 + 1, 7],
    "huge numbers": [10**30, 10**30 + 1],
    "floats": [0.1, 2.0, 1e100],
    "numbers as text": ["1", "2.5"],
    "odd text": ['a, "b"\n', "=1+1", "Köln 🙂"],
}


@pytest.fixture
def sdk(connect, server):
    """A client that splits its rows as it would for a server with small limits."""
    sdk = connect(server.url)
    sdk._session.limits = sdk.info()["limits"] | {"max_body_bytes": 2000}
    return sdk


def assert_same(found, expected):
    assert_array_equal(found, expected, strict=True)
    assert list(map(type, found.ravel())) == list(map(type, expected.ravel()))


@pytest.mark.parametrize("container", CONTAINERS)
def test_every_container_gives_the_librarys_answers(sdk, container):
    rows = CONTAINERS[container]()
    value = sdk.publish("sdk-value", VALUE)
    grade = sdk.publish("sdk-grade", GRADE)
    assert_same(value.predict(rows), VALUE.predict(rows))
    assert_same(grade.predict(rows), GRADE.predict(rows))
    assert_same(grade.predict_proba(rows), GRADE.predict_proba(rows))
    ends = zip(value.predict_interval(rows, 0.8), VALUE.predict_interval(rows, 0.8), strict=True)
    for found, expected in ends:
        assert_same(found, expected)


@pytest.mark.filterwarnings("ignore:.*missing")
@pytest.mark.parametrize("array", ARRAYS)
def test_a_model_without_names_takes_any_array(sdk, array):
    remote = sdk.publish("sdk-unnamed", UNNAMED)
    assert_same(remote.predict(ARRAYS[array]), UNNAMED.predict(ARRAYS[array]))


def test_an_array_that_needs_no_names_goes_as_binary(server, name):
    of_vectors = sorfd.train(
        {"photo": NUMBERS, "y": SUMS + np.cos(np.arange(100))}, target="y", D=16
    )
    requests = []
    with Client(server.url, event_hooks={"request": [requests.append]}) as client:
        for model in (UNNAMED, of_vectors):
            assert_same(client.publish(name, model).predict(NUMBERS), model.predict(NUMBERS))
            assert requests[-1].headers["content-type"] == "application/x-npy"


@pytest.mark.slow
@pytest.mark.parametrize("labels", LABELS)
def test_labels_keep_their_type(sdk, name, labels):
    values = LABELS[labels]
    ranks = SUMS.argsort().argsort()
    targets = [values[rank * len(values) // 100] for rank in ranks]
    model = sorfd.train(NUMBERS, targets, task="classification", D=16)
    remote = sdk.publish(name, model)
    assert_same(remote.classes, model.classes)
    assert_same(remote.predict(NUMBERS), model.predict(NUMBERS))


def test_an_answer_holds_what_was_asked_for(sdk, name):
    remote = sdk.publish(name, VALUE)
    answer = remote.answer(TABLE, interval=0.9)
    assert (answer.version, answer.classes, answer.probabilities) == (1, None, None)
    assert_same(answer.predictions, VALUE.predict(TABLE))
    assert_array_equal((answer.low, answer.high), VALUE.predict_interval(TABLE))


def test_a_stream_answers_rows_and_batches_of_any_form(sdk, name):
    remote = sdk.publish(name, UNNAMED)
    items = [NUMBERS[0], NUMBERS[1].tolist(), NUMBERS[2:2], NUMBERS[2:3], NUMBERS[3:]]
    answers = list(remote.stream(items))
    assert [answer.shape for answer in answers] == [(), (), (0,), (1,), (97,)]
    assert_same(np.hstack(answers), UNNAMED.predict(NUMBERS))


def test_a_stream_of_answers_has_probabilities_and_their_classes(sdk, name):
    items = [json_rows(TABLE)[0], TABLE[1:]]
    row, batch = sdk.publish(name, GRADE).stream_answers(items, probabilities=True)
    assert (row.version, row.predictions) == (1, GRADE.predict(TABLE)[0])
    assert_same(row.probabilities, GRADE.predict_proba(TABLE)[0])
    assert_same(batch.probabilities, GRADE.predict_proba(TABLE)[1:])
    assert_same(batch.classes, GRADE.classes)


def test_a_bad_row_is_named_within_the_whole_input(sdk, name):
    sdk.publish(name, GRADE)
    remote = sdk.model(name)
    rows = json_rows(TABLE)
    rows[70]["rooms"] = "many"
    with pytest.raises(InputError, match=r"^row 70.*rooms"):
        remote.predict(rows)
    labels = []
    with pytest.raises(InputError, match=r"^row 70.*rooms"):
        labels.extend(remote.stream(rows))
    assert labels == GRADE.predict(rows[:70]).tolist()


def test_a_warning_is_issued_once_in_a_call(sdk, name):
    remote = sdk.publish(name, GRADE)
    rows = TABLE.assign(town="Graz")
    for call in (remote.predict, lambda rows: list(remote.stream(json_rows(rows)))):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            call(rows)
        (warning,) = caught
        assert warning.category is DataWarning
        assert "Graz" in str(warning.message)


@pytest.mark.parametrize(
    ("model", "call", "words"),
    [
        (VALUE, lambda remote: remote.predict_proba(TABLE), "no probabilities"),
        (VALUE, lambda remote: remote.predict_proba([]), "no probabilities"),
        (GRADE, lambda remote: remote.predict_interval(TABLE), "no interval"),
        (VALUE, lambda remote: remote.predict_interval(TABLE, 90), "between 0 and 1"),
        (VALUE, lambda remote: remote.predict_interval(TABLE, None), "between 0 and 1"),
        (VALUE, lambda remote: remote.predict_interval(TABLE, 0.9999), "at most"),
        (VALUE, lambda remote: remote.predict(TABLE.drop(columns="town")), "town"),
        (VALUE, lambda remote: remote.predict(np.ones((2, 8))), "no names"),
        (UNNAMED, lambda remote: remote.predict(NUMBERS.T), "100.*3"),
        (UNNAMED, lambda remote: remote.predict(sparse.csr_array(NUMBERS)), "toarray"),
    ],
)
def test_what_a_model_cannot_answer_is_refused_in_words(sdk, name, model, call, words):
    sdk.publish(name, model)
    with pytest.raises(InputError, match=words):
        call(sdk.model(name))


def test_a_model_its_path_and_its_bytes_are_one_version(sdk, name, tmp_path):
    path = tmp_path / "grade.safetensors"
    GRADE.save(path)
    handles = [sdk.publish(name, each) for each in (GRADE, path, str(path), path.read_bytes())]
    assert [handle.version for handle in handles] == [1, 1, 1, 1]
    assert handles[0].download() == sdk.model(name).download() == path.read_bytes()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda sdk: sdk.publish("a/b", GRADE), "not a model's name"),
        (lambda sdk: sdk.publish("refused", {}), "a dict cannot be published"),
        (lambda sdk: sdk.publish("refused", GRADE.feature_map), "a FeatureMap cannot"),
        (lambda sdk: sdk.publish("refused", GRADE.__sorfd_file__()[:-1]), "cut short"),
        (lambda sdk: sdk.publish("refused", GRADE, live="false"), "True or False"),
        (lambda sdk: sdk.promote("refused", None), "whole number"),
        (lambda sdk: sdk.model("refused", True), "whole number"),
    ],
)
def test_a_bad_argument_is_refused_in_words(sdk, call, words):
    with pytest.raises(InputError, match=words):
        call(sdk)


def test_a_handle_describes_its_version(sdk, name):
    remote = sdk.publish(name, GRADE)
    assert (remote.name, remote.version, remote.follows_live) == (name, 1, False)
    assert (remote.fingerprint, remote.task) == (GRADE.fingerprint, GRADE.task)
    assert remote.report == GRADE.report.to_document()
    assert remote.columns[-1] == {"name": "photo", "kind": "vector", "width": 3}
    assert remote.describe()["versions"][0]["report"] == remote.report
    (listed,) = [each for each in sdk.models() if each.name == name]
    assert (listed.version, listed.follows_live) == (1, True)


def test_a_pinned_handle_deletes_its_version_and_a_following_one_the_model(sdk, name):
    first = sdk.publish(name, GRADE)
    second = sdk.publish(name, VALUE)
    with pytest.raises(ConflictError, match="live"):
        first.delete()
    second.delete()
    for call in (lambda: second.predict(TABLE), lambda: sdk.model(name, 2), second.delete):
        with pytest.raises(NotFoundError, match="version 2"):
            call()
    following = sdk.model(name)
    following.delete()
    with pytest.raises(NotFoundError, match=name):
        following.predict(TABLE)


def test_an_unpickled_handle_predicts_without_the_librarys_packages(client, name):
    code = """
import pickle, sys
sys.modules.update(dict.fromkeys(["sorfd", "numba", "pyarrow", "safetensors", "pandas"]))
remote, rows = pickle.load(sys.stdin.buffer)
print(*remote.predict(rows))
"""
    given = pickle.dumps((client.publish(name, GRADE), json_rows(TABLE)))
    printed = subprocess.check_output([sys.executable, "-c", code], input=given)
    assert printed.decode().split() == GRADE.predict(TABLE).tolist()
