"""Handles on a model whose live version changes, between calls and in the middle of one."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import httpx
import pytest
from numpy.testing import assert_array_equal

import sorfd
from sorfd_client import Client, ConflictError, DataWarning, MapChangedError, NotFoundError
from tests.mixed import json_rows, sales
from tests.servers import Sorfd

TABLE = sales(120)
FIRST = sorfd.train(TABLE, target="grade", columns=["price", "town"], D=16)
#: This has another column in place of `town`, and other classes.
SECOND = sorfd.train(TABLE[["price", "rooms"]], TABLE["value"] > 51, D=16)
MODELS = {1: FIRST, 2: SECOND}


@pytest.fixture
def published(client, name):
    """The name has both versions, and the first is live."""
    client.publish(name, FIRST)
    client.publish(name, SECOND)
    return name


@pytest.fixture
def promote(client, published):
    return partial(client.promote, published, force=True)


@pytest.fixture
def through(connect, server, http):
    """Connect through a function that sees each real answer, and may replace it."""

    def new(change):
        def relay(request):
            answer = http.send(request)
            answer = change(request, answer) or answer
            headers = answer.headers.copy()
            headers["x-request-id"] = request.headers["x-request-id"]
            return httpx.Response(answer.status_code, headers=headers, content=answer.content)

        sdk = connect(server.url, transport=httpx.MockTransport(relay))
        sdk._session.limits = http.get("/v1/info").json()["limits"] | {"max_body_bytes": 1000}
        return sdk

    return new


def after(route, count, action):
    """Return a function for `through` that acts once, after so many requests to a route."""

    def change(request, _):
        if request.url.path.endswith(route):
            change.seen += 1
            if change.seen == count:
                return action()

    change.seen = 0
    return change


def assert_is_of_version(answer, version, rows=TABLE):
    model = MODELS[version]
    assert answer.version == version
    assert_array_equal(answer.classes, model.classes, strict=True)
    assert_array_equal(answer.predictions, model.predict(rows), strict=True)
    assert_array_equal(answer.probabilities, model.predict_proba(rows), strict=True)


def test_a_promotion_that_would_break_callers_takes_force(connect, server, name):
    sdk = connect(server.url)
    sdk.publish(name, FIRST)
    with pytest.raises(ConflictError, match="rooms"):
        sdk.publish(name, SECOND, live=True)
    second = sdk.publish(name, SECOND)
    with pytest.raises(ConflictError, match="rooms"):
        sdk.promote(name, second.version)
    assert sdk.model(name).version == 1
    sdk.publish(name, SECOND, live=True, force=True)
    assert sdk.model(name).version == second.version
    sdk.promote(name, 1, force=True)
    assert sdk.model(name).version == 1


@pytest.mark.parametrize("rows", [TABLE, TABLE[["price", "rooms"]], TABLE[:0]])
def test_a_handle_follows_other_columns_and_classes(connect, server, published, promote, rows):
    sdk = connect(server.url)
    following = sdk.model(published)
    pinned = sdk.model(published, 1)
    promote(2)
    assert_is_of_version(following.answer(rows, probabilities=True), 2, rows)
    assert (following.version, following.classes.tolist()) == (2, [False, True])
    assert_is_of_version(pinned.answer(TABLE, probabilities=True), 1)
    promote(1)
    assert_is_of_version(following.answer(TABLE, probabilities=True), 1)


def test_a_call_takes_one_request_while_nothing_is_promoted(through, published):
    requests = []
    following = through(lambda request, _: requests.append(request)).model(published)
    requests.clear()
    following.predict(TABLE[:1])
    assert len(requests) == 1


def test_probabilities_warn_once_that_their_columns_have_changed(client, published, promote):
    following = client.model(published)
    promote(2)
    following.predict(TABLE)
    with pytest.warns(DataWarning, match="other classes"):
        following.predict_proba(TABLE)
    with warnings.catch_warnings(action="error"):
        assert_array_equal(following.predict_proba(TABLE), SECOND.predict_proba(TABLE))


def test_a_split_call_stays_on_its_version(through, published, promote):
    change = after("/predict", 1, lambda: promote(2))
    following = through(change).model(published)
    assert_is_of_version(following.answer(TABLE, probabilities=True), 1)
    assert change.seen > 3
    assert_is_of_version(following.answer(TABLE, probabilities=True), 2)


@pytest.mark.parametrize(("lost_answer", "version"), [(1, 2), (2, 1)])
def test_a_retried_call_uses_one_version(through, published, promote, lost_answer, version):
    def promote_and_fail():
        promote(2)
        return httpx.Response(502)

    following = through(after("/predict", lost_answer, promote_and_fail)).model(published)
    assert_is_of_version(following.answer(TABLE, probabilities=True), version)


def test_a_call_survives_a_promotion_and_its_rollback(through, published, promote):
    following = through(after("/predict", 1, lambda: promote(1))).model(published)
    promote(2)
    assert_is_of_version(following.answer(TABLE, probabilities=True), 1)


def test_a_call_starts_again_if_its_version_is_deleted(through, client, published, promote):
    def replace_first():
        promote(2)
        client.model(published, 1).delete()

    following = through(after("/predict", 2, replace_first)).model(published)
    assert_is_of_version(following.answer(TABLE, probabilities=True), 2)


def test_a_stream_stays_on_the_version_that_was_live_at_its_start(through, published, promote):
    change = after("/predict", 1, lambda: promote(1))
    following = through(change).model(published)
    promote(2)
    batches = [TABLE[start : start + 40] for start in (0, 40, 80)]
    answers = following.stream_answers(batches, probabilities=True)
    for answer, batch in zip(answers, batches, strict=True):
        assert_is_of_version(answer, 2, batch)
    assert change.seen > 2
    assert list(following.stream(json_rows(TABLE))) == FIRST.predict(TABLE).tolist()


def test_a_stream_ends_if_its_version_is_deleted(through, client, published, promote):
    def replace_first():
        promote(2)
        client.model(published, 1).delete()

    following = through(after("/predict", 1, replace_first)).model(published)
    with pytest.raises(NotFoundError, match="version 1"):
        list(following.stream([TABLE]))


def test_threads_that_share_a_handle_each_learn_their_version(client, published, promote):
    following = client.model(published)

    def promote_and_ask(turn):
        promote(1 + turn % 2)
        return following.answer(TABLE, probabilities=True)

    with ThreadPoolExecutor(4) as pool:
        for answer in pool.map(promote_and_ask, range(40)):
            assert_is_of_version(answer, answer.version)


def test_a_handle_follows_a_model_that_is_published_anew(client, published):
    following = client.model(published)
    following.delete()
    client.publish(published, FIRST)
    assert following.answer(TABLE).version == 3


def test_a_publish_whose_answer_is_lost_adds_one_version(through, client, name):
    client.publish(name, FIRST)
    change = after("/versions", 1, lambda: httpx.Response(504))
    remote = through(change).publish(name, SECOND, live=True, force=True)
    description = remote.describe()
    assert (change.seen, remote.version, description["live"]) == (2, 2, 2)
    assert len(description["versions"]) == 2


def test_a_description_that_lags_does_not_fail_a_publish(through, client, name):
    earlier = client.publish(name, FIRST).describe()
    sdk = through(after(name, 1, lambda: httpx.Response(200, json=earlier)))
    assert_is_of_version(sdk.publish(name, SECOND).answer(TABLE, probabilities=True), 2)


def test_a_pickle_stays_pinned_or_goes_on_following(client, published, promote):
    pickled = pickle.dumps((client.model(published, 1), client.model(published)))
    promote(2)
    pinned, following = pickle.loads(pickled)
    assert_is_of_version(pinned.answer(TABLE, probabilities=True), 1)
    assert_is_of_version(following.answer(TABLE, probabilities=True), 2)


@pytest.mark.slow
def test_a_new_version_answers_at_once_on_another_replica(tmp_path):
    registry = tmp_path / "registry.db"
    with Sorfd(registry=registry) as one, Sorfd(registry=registry) as other:

        def balance(request):
            """Changes and descriptions reach one replica, and predictions reach the other."""
            if request.url.path.endswith("/predict"):
                request.url = request.url.copy_with(port=other.port)

        with Client(
            one.url, retries=0, limits=httpx.Limits(), event_hooks={"request": [balance]}
        ) as sdk:
            for seed in range(5):
                model = sorfd.train(TABLE, target="value", columns=["price"], D=16, seed=seed)
                assert_array_equal(sdk.publish("value", model).predict(TABLE), model.predict(TABLE))
        assert other.metric("sorfd_requests_total") >= 5


def test_a_pinned_handle_refuses_another_model_under_its_number(client, http, server, name):
    """A registry that was replaced can give a number again. Here, another name stands for that."""
    client.publish(f"{name}-replaced", SECOND)

    def relay(request):
        if request.url.path.endswith("/predict"):
            request.url = request.url.copy_with(path=f"/v1/models/{name}-replaced/predict")
        return http.send(request)

    with Client(server.url, transport=httpx.MockTransport(relay)) as sdk:
        pinned = sdk.publish(name, FIRST)
        with pytest.raises(MapChangedError):
            pinned.predict(TABLE)
