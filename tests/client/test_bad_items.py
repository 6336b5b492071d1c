"""A stream reports its bad items, or else hands back what it had read ahead."""

import asyncio
import pickle
import threading
from collections import OrderedDict, namedtuple
from itertools import chain

import httpx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

from sorfd import FeatureMap
from sorfd_client import AsyncClient, Client, InputError, MapChangedError, TooLargeError
from tests.api.publishing import ROWS, VECTORS, of_table, of_vectors
from tests.servers import Sorfd

SPEC = {"method": "sorf2", "d": 4, "D": 8, "sigma": 2}
LOCAL = FeatureMap(SPEC)
X = np.random.default_rng(0).standard_normal((12_000, 4), np.float32)
BAD_ROWS = [[np.nan, 0, 0, 0], [1e9, 0, 0, 0], [1, 2], "text"]


@pytest.fixture
def remote(connect, server, name):
    return connect(server.url).register(name, **SPEC)


@pytest.fixture(scope="module")
def narrow():
    """A server that takes only small bodies."""
    with Sorfd(max_body_bytes=100_000) as running:
        yield running


def spoilt(rows, places, bad=BAD_ROWS):
    items = list(rows)
    for number, place in enumerate(places):
        items[place] = bad[number % len(bad)]
    return items


def places_of_errors(answers):
    return [place for place, answer in enumerate(answers) if isinstance(answer, InputError)]


def without_errors(answers):
    return [answer for answer in answers if not isinstance(answer, InputError)]


def resuming(stream, items):
    """Go on after each error as the docs say, and put the error in its item's place."""
    items = iter(items)
    while True:
        try:
            yield from stream(items)
            return
        except InputError as error:
            yield error
            items = chain(error.unanswered, items)


@pytest.mark.parametrize(
    "places",
    [
        range(0, 12_000, 97),
        pytest.param([0], marks=pytest.mark.slow),
        pytest.param([11_999], marks=pytest.mark.slow),
        pytest.param(range(5000, 7000), marks=pytest.mark.slow),
    ],
)
def test_an_error_stands_in_the_place_of_each_bad_row(remote, places, rows_since):
    places = list(places)
    answers = list(remote.stream(iter(spoilt(X, places, BAD_ROWS[:3])), errors="report"))
    assert places_of_errors(answers) == places
    assert [answers[place].row for place in places] == places
    assert all(str(answers[place]).startswith(f"row {place}") for place in places)
    good = np.delete(X, places, axis=0)
    assert np.array(without_errors(answers)).tobytes() == LOCAL.transform(good).tobytes()
    assert rows_since() == len(good)


def test_many_bad_rows_take_few_requests(server, client, name):
    remote = client.register(name, **SPEC)
    before = server.metric("sorfd_requests_total", method="POST")
    items = np.split(X.copy(), 1200)
    for item in items[::3]:
        item[5] = 1e9
    assert len(places_of_errors(remote.stream(items, errors="report"))) == 400
    assert server.metric("sorfd_requests_total", method="POST") - before < 100


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, pd.DataFrame])
def test_a_batch_gets_the_error_of_its_first_bad_row(remote, form):
    rows = X[:600].copy()
    rows[[25, 27, 599]] = 1e9
    rows[300] = np.nan
    items = [form(batch) for batch in np.split(rows, 60)]
    items[10] = form(X[:10, :3])
    answers = list(remote.stream(items, errors="report"))
    bad = places_of_errors(answers)
    assert [(place, answers[place].row) for place in bad] == [
        (2, 25),
        (10, 100),
        (30, 300),
        (59, 599),
    ]
    assert type(answers[2].item) is type(items[2])
    good = np.delete(rows.reshape(60, 10, 4), bad, axis=0).reshape(-1, 4)
    assert np.vstack(without_errors(answers)).tobytes() == LOCAL.transform(good).tobytes()


@pytest.mark.slow
def test_a_model_reports_bad_rows_across_small_requests(connect, narrow, name):
    changes = [{"price": "dear"}, {"sold": "never"}, {"photo": [1e30, 0, 0]}, {"rooms": b"1"}]
    bad = [{"id": 7}, {**ROWS[0], "town": "x" * 200_000}, *(ROWS[0] | each for each in changes)]
    places = list(range(0, 1500, 125))
    remote = connect(narrow.url).publish(name, of_table())
    answers = list(remote.stream(spoilt(ROWS * 10, places, bad), errors="report"))
    assert [answers[place].row for place in places] == places_of_errors(answers) == places
    assert answers[0].item == {"id": 7}
    assert without_errors(answers) == np.delete(of_table().predict(ROWS * 10), places).tolist()


def test_answers_of_vectors_keep_their_extras(connect, server, name):
    remote = connect(server.url).publish(name, of_vectors())
    items = spoilt(VECTORS, [3, 60], [np.float32([np.inf, 0, 0, 0])])
    answers = list(remote.stream_answers(items, interval=0.8, errors="report"))
    assert places_of_errors(answers) == [3, 60]
    low, _ = of_vectors().predict_interval(np.delete(VECTORS, [3, 60], axis=0), 0.8)
    assert [answer.low for answer in without_errors(answers)] == low.tolist()


def test_bad_rows_are_found_without_the_stream_route(server, name):
    def refuse_streams(request):
        if request.url.path.endswith("/stream"):
            return httpx.Response(422, json={"detail": "'errors' is not a query parameter here."})
        return transport.handle_request(request)

    with (
        httpx.HTTPTransport() as transport,
        Client(server.url, transport=httpx.MockTransport(refuse_streams)) as limited,
    ):
        places = list(range(0, 2000, 97))
        items = spoilt(X[:2000], places, BAD_ROWS[:2])
        answers = list(limited.register(name, **SPEC).stream(items, errors="report"))
    assert [answers[place].row for place in places_of_errors(answers)] == places
    assert len(answers) == 2000


def test_a_fault_of_the_call_is_raised_and_not_reported(remote):
    with pytest.raises(InputError, match="only an angular map") as caught:
        list(remote.stream(X[:5], packed=True, errors="report"))
    assert caught.value.item is None
    with pytest.raises(InputError, match='give "raise" or "report"'):
        list(remote.stream(X, errors="skip"))


@pytest.mark.parametrize("frame_of", [pd.DataFrame, pl.DataFrame, pa.table, pa.record_batch])
def test_the_columns_of_a_frame_are_not_streamed_as_rows(remote, frame_of):
    square = frame_of(dict(zip("abcd", X[:4].T, strict=True)))
    with pytest.raises(InputError, match="gives its columns"):
        list(remote.stream(square, errors="report"))
    (features,) = remote.stream([square])
    assert features.tobytes() == LOCAL.transform(X[:4]).tobytes()


def test_a_caller_who_resumes_loses_no_row_of_a_reused_buffer(remote):
    places = [0, 700, 701, 702, 9000, 11_999]

    def source():
        buffer = np.empty(4, np.float32)
        for item in spoilt(X, places):
            if isinstance(item, np.ndarray):
                buffer[:] = item
            yield buffer if isinstance(item, np.ndarray) else item

    answers = list(resuming(remote.stream, source()))
    assert places_of_errors(answers) == places
    assert answers[700].item == [1e9, 0, 0, 0]
    good = np.delete(X, places, axis=0)
    assert np.array(without_errors(answers)).tobytes() == LOCAL.transform(good).tobytes()


def test_any_error_hands_back_the_items_in_their_own_form(connect, server, client, name):
    remote = connect(server.url).register(name, **SPEC, columns=list("abcd"))
    client.delete(name)
    client.register(name, **SPEC, seed=1)

    def source():
        row = {}
        for number in range(9000):
            row.update(id=number, a=1, b=2, c=3, d=4)
            yield row

    items = source()
    with pytest.raises(MapChangedError) as caught:
        list(remote.stream(items))
    assert [row["id"] for row in chain(caught.value.unanswered, items)] == list(range(9000))
    assert next(iter(pickle.loads(pickle.dumps(caught.value)).unanswered))["id"] == 0


@pytest.mark.parametrize("record_of", [dict, OrderedDict, namedtuple("Row", "photo")])
def test_a_record_is_handed_back_with_a_copy_of_its_vector(client, name, record_of):
    remote = client.register(name, **SPEC, columns=["photo"])

    def source():
        buffer = np.empty(4, np.float32)
        for row in spoilt(X[:50], [0]):
            buffer[:] = row
            yield record_of(photo=buffer)

    answers = list(resuming(remote.stream, source()))
    assert np.array(answers[1:]).tobytes() == LOCAL.transform(X[1:50]).tobytes()


def test_the_rows_before_one_that_is_too_large_are_answered(connect, narrow, name):
    remote = connect(narrow.url).register(name, of_table().feature_map)
    items = iter([*ROWS[:20], ROWS[0] | {"town": "x" * 200_000}, *ROWS[20:]])
    answers = []
    with pytest.raises(TooLargeError) as caught:
        answers.extend(remote.stream(items))
    assert len(answers) == 20
    assert [*caught.value.unanswered, *items] == ROWS[20:]


def test_an_error_of_the_source_is_not_hidden_by_an_earlier_bad_row(remote):
    def source():
        yield from (X[0], BAD_ROWS[0], X[1])
        raise KeyError("from the source")

    answers = []
    with pytest.raises(KeyError, match="from the source"):
        answers.extend(resuming(remote.stream, source()))
    assert [isinstance(answer, InputError) for answer in answers] == [False, True, False]


def test_an_idle_source_holds_up_no_error_and_loses_no_item(remote):
    has_more = threading.Event()

    def source():
        yield from (BAD_ROWS[0], [1, 1, 1, 1])
        assert has_more.wait(20)
        yield from ([2, 2, 2, 2], [3, 3, 3, 3])

    items = source()
    with pytest.raises(InputError) as caught:
        list(remote.stream(items))
    has_more.set()
    assert [row[0] for row in chain(caught.value.unanswered, items)] == [1, 2, 3]


def test_an_async_source_survives_the_error(server, name):
    async def rest_after_an_error():
        has_more = asyncio.Event()

        async def source():
            yield BAD_ROWS[0]
            yield [1, 1, 1, 1]
            await has_more.wait()
            yield [2, 2, 2, 2]
            yield [3, 3, 3, 3]

        items = source()
        async with AsyncClient(server.url) as client:
            remote = await client.register(name, **SPEC)
            with pytest.raises(InputError) as caught:
                await anext(remote.stream(items))
        with pytest.raises(TypeError, match="async for"):
            list(caught.value.unanswered)
        has_more.set()
        return [row[0] for part in (caught.value.unanswered, items) async for row in part]

    assert asyncio.run(rest_after_an_error()) == [1, 2, 3]


def test_an_async_source_that_is_cancelled_ends_its_stream(server, name):
    async def source():
        yield X[0]
        upstream = asyncio.Future()
        upstream.cancel()
        await upstream

    async def read_to_the_end():
        async with AsyncClient(server.url) as client, asyncio.timeout(20):
            remote = await client.register(name, **SPEC)
            answers = remote.stream(source())
            assert (await anext(answers)).tobytes() == LOCAL.transform(X[0]).tobytes()
            await anext(answers)

    with pytest.raises(asyncio.CancelledError):
        asyncio.run(read_to_the_end())
