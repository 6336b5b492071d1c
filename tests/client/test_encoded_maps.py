"""A handle on a map with `inputs` must answer as the library does for the same container."""

import asyncio
import json
import pickle
import threading
import warnings
from collections import namedtuple
from datetime import datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import sorfd
from sorfd_client import AsyncClient, Client, DataWarning, InputError
from tests.api.publishing import of_table
from tests.mixed import json_rows, mixed_table

TABLE = mixed_table()
#: As JSON, this takes several of the strict server's bodies.
LARGE = pd.concat([TABLE] * 10, ignore_index=True)
LOCAL = sorfd.fit(TABLE, D=32, encode=True)
Sale = namedtuple("Sale", TABLE.columns)

CONTAINERS = {
    "pandas": lambda: TABLE,
    "pandas in another order": lambda: TABLE[TABLE.columns[::-1]],
    "pandas in upper case": lambda: TABLE.rename(columns=str.upper),
    "pandas with narrow types": lambda: TABLE.astype({"price": "float32", "town": "category"}),
    "pandas with nullable types": TABLE.convert_dtypes,
    "a row of pandas": lambda: TABLE.iloc[7],
    "polars": lambda: pl.from_pandas(TABLE),
    "Arrow": lambda: pa.table(TABLE),
    "dicts": lambda: TABLE.to_dict("records"),
    "dicts of JSON values": lambda: json_rows(TABLE),
    "one dict": lambda: TABLE.to_dict("records")[3],
    "a dict of lists": lambda: TABLE.to_dict("list"),
    "a dict of arrays": lambda: {name: TABLE[name].to_numpy() for name in TABLE},
    "named tuples": lambda: [Sale(*row) for row in TABLE.to_numpy()],
    "no rows": lambda: TABLE[:0],
}

BERLIN = ZoneInfo("Europe/Berlin")


@pytest.fixture
def sdk(connect, server):
    return connect(server.url)


@pytest.fixture
def remote(connect, server, name):
    """A handle whose client splits its rows as it would for a server with small limits."""
    sdk = connect(server.url)
    sdk._session.limits = sdk.info()["limits"] | {"max_body_bytes": 50_000}
    return sdk.register(name, LOCAL)


def warnings_of(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    assert all(each.category is DataWarning for each in caught)
    return [str(each.message) for each in caught]


@pytest.mark.parametrize("container", CONTAINERS)
def test_every_container_gives_the_librarys_bits(remote, container):
    rows = CONTAINERS[container]()
    assert_array_equal(remote.transform(rows), LOCAL.transform(rows), strict=True)


@pytest.mark.parametrize(
    ("column", "value"),
    [
        ("town", b"Bonn"),
        ("town", {"a": 1}),
        ("town", timedelta(1)),
        ("town", ["Bonn"]),
        pytest.param("town", 10**5000, id="a long integer"),
        ("price", np.inf),
        ("price", Decimal("-Infinity")),
        ("price", "dear"),
        ("price", 1j),
        ("price", np.timedelta64(1, "s")),
        ("price", pd.Period("2024")),
        ("sold", datetime(2022, 1, 1, tzinfo=BERLIN)),
        ("sold", np.datetime64("12024-01-01")),
        ("sold", np.datetime64("586578-01-01")),  # In microseconds, this wraps around to 2023.
        ("photo", [1, 2]),
        ("photo", [1, [2], 3]),
    ],
)
def test_a_value_that_the_library_refuses_is_refused_at_its_row(client, name, column, value):
    rows = json_rows(TABLE[:30])
    rows[20][column] = value
    with pytest.raises(sorfd.InputError) as expected:
        LOCAL.transform(rows)
    with pytest.raises(InputError, match=f"row 20.*'{column}'") as found:
        client.register(name, LOCAL).transform(rows)
    assert found.value.row == expected.value.row == 20


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (TABLE.rename(columns={"town": "twon"}), "no column 'town'.*rename 'twon'"),
        ([*json_rows(TABLE[:2]), {"price": 1}], "row 2: there is no column"),
        (TABLE.to_numpy(), "no names"),
        (np.zeros((2, LOCAL.spec.d)), "no names"),
        (sparse.eye(8), "sparse"),
        (TABLE.assign(price=pd.Timedelta(1)), "'price'.*timedelta"),
    ],
)
def test_rows_without_the_maps_columns_are_refused(remote, rows, message):
    with pytest.raises(InputError, match=message):
        remote.transform(rows)


def test_only_the_maps_columns_are_sent(server, name):
    requests = []
    with Client(server.url, event_hooks={"request": [requests.append]}) as client:
        client.register(name, LOCAL).transform(TABLE[:5].assign(secret=b"hidden"))
    (sent,) = json.loads(requests[-1].content).values()
    assert sent == json_rows(TABLE[:5])


def test_a_large_table_is_split_and_an_error_names_its_row_in_the_whole(remote):
    calls = []
    features = remote.transform(LARGE, progress=lambda done, total: calls.append(done))
    assert len(calls) > 5
    assert_array_equal(features, LOCAL.transform(LARGE))
    bad = LARGE.copy()
    bad.loc[2900, "price"] = np.inf
    with pytest.raises(InputError, match=r"^row 2900\b"):
        remote.transform(bad)


@pytest.mark.parametrize("call", ["transform", "kernel", "summarize", "predict", "fit"])
def test_a_large_table_is_written_outside_the_event_loop(server, name, call):
    threads = set()

    class Town:
        def __str__(self):
            threads.add(threading.current_thread())
            return "Bonn"

    rows = LARGE.assign(town=Town())

    async def send_rows():
        async with AsyncClient(server.url) as client:
            if call == "fit":
                return await client.fit(name, rows, D=8, encode=True)
            if call == "predict":
                return await (await client.publish(name, of_table())).predict(rows)
            remote = await client.register(name, LOCAL)
            others = [TABLE[:1]] if call == "kernel" else []
            return await getattr(remote, call)(rows, *others)

    asyncio.run(send_rows())
    assert threads
    assert threading.current_thread() not in threads


@pytest.mark.slow
def test_parts_fit_the_servers_limit_at_the_first_try(strict, name):
    answers = []
    local = sorfd.fit(TABLE[["town", "lift"]], D=8, encode=True)
    rows = {"town": ["Köln" + " " * (row % 900) for row in range(2000)], "lift": [True] * 2000}
    with Client(strict.url, event_hooks={"response": [answers.append]}) as client:
        assert_array_equal(client.register(name, local).transform(rows), local.transform(rows))
    assert len(answers) > 8
    assert all(answer.is_success for answer in answers)


@pytest.mark.slow
@pytest.mark.parametrize(
    "call",
    [
        lambda remote, rows: remote.transform(rows),
        lambda remote, rows: remote.summarize(rows),
        lambda remote, rows: remote.kernel(rows, rows[:3]),
        lambda remote, rows: remote.kernel(rows, mode="pairs", exact=True),
        lambda remote, rows: list(remote.stream(rows.to_dict("records"))),
    ],
    ids=["transform", "summarize", "kernel", "exact kernel", "stream"],
)
def test_a_split_call_warns_once_of_each_surprise(remote, call):
    rows = LARGE.astype({"rooms": float})
    rows.loc[::7, "town"] = [f"new, {row}" for row in range(0, len(rows), 7)]
    rows.loc[::11, "rooms"] = np.nan
    for _ in range(2):  # The next call warns again.
        missing, unseen = sorted(warnings_of(lambda: call(remote, rows)))
        assert "'rooms'" in missing
        assert "a missing value" in missing
        assert "'town'" in unseen
        assert "such as 'new, " in unseen


def test_a_warning_that_the_header_has_cut_short_is_issued_once(strict, name):
    names = ["都市" * 15 + str(number) for number in range(8)]
    local = sorfd.fit({column: ["a", "b"] for column in names}, D=8, encode=True)
    rows = {column: ["新" * (1 + row // 100) for row in range(1000)] for column in names}
    with Client(strict.url) as client:
        texts = warnings_of(lambda: client.register(name, local).transform(rows))
    assert sum(text.endswith("...") for text in texts) == 1
    assert len(texts) <= len(names)


def test_a_stream_takes_rows_and_batches_and_answers_all_before_a_bad_row(remote):
    first, second = json_rows(TABLE[:2])
    items = [first, TABLE[2:9], Sale(**second), TABLE[:0], [first], TABLE.iloc[4]]
    answers = remote.stream([*items, first | {"price": "dear"}, first])
    for item, is_row in zip(items, [True, False, True, False, False, True], strict=True):
        expected = LOCAL.transform(item)
        assert_array_equal(next(answers), expected[0] if is_row else expected, strict=True)
    with pytest.raises(InputError, match=r"^row 11\b"):
        next(answers)


def test_a_stream_is_not_misled_by_a_source_that_reuses_its_dict(remote):
    def source():
        reused = {}
        for row in json_rows(TABLE):
            reused.update(row)
            yield reused

    assert_array_equal(list(remote.stream(source())), LOCAL.transform(TABLE))


def test_kernels_are_the_librarys(remote):
    x = LARGE[:700]
    y = pl.from_pandas(TABLE[:9])
    assert_allclose(remote.kernel(x, y), LOCAL.kernel(x, y), atol=1e-6)
    pairs = remote.kernel(x[5:14], y, mode="pairs", exact=True)
    assert_allclose(pairs.kernel, LOCAL.kernel(x[5:14], y).diagonal(), atol=1e-6)
    assert 0 < pairs.rmse < 0.3
    bad = LARGE.copy()
    bad.loc[2900, "price"] = np.inf
    for both in (bad, y), (y, bad):
        with pytest.raises(InputError, match=r"^row 2900\b"):
            remote.kernel(*both)


def test_summaries_density_and_drift_are_the_librarys(remote):
    summary = LOCAL.summarize(LARGE)
    assert_allclose(remote.set_baseline(LARGE).mean, summary.mean, atol=1e-7)
    assert remote.baseline().count == len(LARGE)
    assert_allclose(remote.density(LARGE), LOCAL.density(LARGE, summary), atol=1e-6)
    dearer = TABLE.assign(price=3 * TABLE["price"])
    assert remote.drift(dearer).mmd == pytest.approx(LOCAL.drift(dearer, summary).mmd, rel=1e-4)


def test_hashes_and_packed_bits_are_the_librarys(sdk, name):
    local = sorfd.fit(TABLE, D=64, kernel="angular", encode=True)
    remote = sdk.register(name, local)
    assert_array_equal(remote.hash(TABLE, 16), local.hash(TABLE, 16))
    assert_array_equal(remote.transform(TABLE, packed=True), local.transform(TABLE, packed=True))


def test_copies_of_a_handle_encode_alike(client, name):
    remote = client.register(name, LOCAL)
    listed = next(each for each in client.list() if each.name == name)
    for copy in sorfd.FeatureMap(remote), listed, client.map(name):
        assert_array_equal(copy.transform(TABLE), LOCAL.transform(TABLE))
    unpickled = pickle.loads(pickle.dumps(remote))
    with unpickled._client:
        assert_array_equal(unpickled.transform(TABLE), LOCAL.transform(TABLE))


def test_inputs_can_be_registered_as_a_keyword(sdk, name):
    fields = {"method": "sorf2", "d": LOCAL.spec.d, "D": 32, "sigma": LOCAL.spec.sigma}
    for inputs in LOCAL.spec.inputs, LOCAL.spec.to_document()["inputs"]:
        assert sdk.register(name, inputs=inputs, **fields).fingerprint == LOCAL.spec.fingerprint
