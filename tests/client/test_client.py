"""Both clients, through the same tests."""

import inspect
import subprocess
import sys
import threading
import time
from contextlib import closing
from itertools import count, islice
from pathlib import Path

import httpx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import sorfd
import sorfd_client
from sorfd import FeatureMap, MapSpec
from sorfd_client import (
    AsyncClient,
    Client,
    ConflictError,
    InputError,
    MapChangedError,
    NotFoundError,
    TooLargeError,
    UnavailableError,
)
from tests.servers import Sorfd, free_port

X = np.random.default_rng(0).standard_normal((3000, 40))
SPEC = {"d": 40, "D": 300, "sigma": 6}
LOCAL = FeatureMap(MapSpec(**SPEC))


@pytest.fixture
def remote(sdk, name):
    return sdk.register(name, **SPEC)


def test_the_two_clients_have_the_same_methods():
    def methods(kind):
        public = (name for name in dir(kind) if name[0] != "_" and "close" not in name)
        functions = {name: getattr(kind, name) for name in public}
        return {
            k: list(inspect.signature(v).parameters) for k, v in functions.items() if callable(v)
        }

    assert methods(Client) == methods(AsyncClient)
    assert methods(sorfd_client.RemoteMap) == methods(sorfd_client.AsyncRemoteMap)
    assert methods(sorfd_client.RemoteModel) == methods(sorfd_client.AsyncRemoteModel)


def test_it_imports_nothing_of_the_server_s():
    code = "import sys, sorfd_client; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"sorfd", "numba", "fastapi", "scipy", "pandas"} & {*loaded}
    assert not {"pyarrow", "safetensors"} & {*loaded}


def test_managing_maps(sdk, remote, name):
    assert remote.spec == LOCAL.spec.to_document()
    assert sdk.register(name, LOCAL.spec).fingerprint == sdk.map(name).fingerprint
    assert name in [each.name for each in sdk.list()]
    with pytest.raises(ConflictError, match="already means another map"):
        sdk.register(name, remote.spec, seed=np.int64(1))
    with pytest.raises(InputError, match="sigmaa"):
        sdk.register(name, **SPEC, sigmaa=1)
    sdk.delete(name)
    with pytest.raises(NotFoundError):
        sdk.delete(name)
    sdk.register(name, **SPEC, seed=1)
    for stale in (lambda: remote.transform(X), lambda: list(remote.stream(X)), remote.delete):
        with pytest.raises(MapChangedError):
            stale()
    assert sdk.ready()
    assert sdk.info()["limits"]["max_body_bytes"] == 100_000
    assert "sorfd_rows_total" in sdk.metrics()


@pytest.mark.parametrize(
    "form", [np.asfortranarray, np.ndarray.tolist, pd.DataFrame, sparse.coo_array]
)
def test_any_form_and_size_gives_the_library_s_bits(remote, form):
    seen = []
    found = remote.transform(form(X), progress=lambda *counts: seen.append(counts))
    assert found.tobytes() == LOCAL.transform(X).tobytes()
    assert len(seen) > 3
    assert seen[-1] == (3000, 3000)
    assert remote.transform([]).shape == (0, 600)


def test_hooks_see_and_may_read_every_exchange(strict, name):
    seen = []
    hooks = {"request": [seen.append], "response": [httpx.Response.read]}
    with Client(strict.url, event_hooks=hooks) as client:
        assert (
            client.register(name, **SPEC).transform(X[:9]).tobytes()
            == LOCAL.transform(X[:9]).tobytes()
        )
    assert seen[-1].url.path.endswith("/transform")


def test_a_bad_row_is_numbered_within_the_whole(remote):
    bad = X.copy()
    bad[2500, 7] = np.nan
    for call in (
        remote.transform,
        remote.kernel,
        lambda rows: remote.transform(sparse.csr_array(rows)),
    ):
        with pytest.raises(InputError, match=r"^row 2500, column 7: "):
            call(bad)
    with pytest.raises(InputError, match="row 0, column 1"):
        remote.transform([[0, "1", *[0] * 38]])


def test_a_row_over_the_limit_raises_the_sdk_s_own_error(sdk, name):
    with pytest.raises(TooLargeError, match="100000 bytes"):
        sdk.register(name, d=1000, D=1, sigma=[1 / 3] * 10_000)


@pytest.mark.slow
def test_a_kernel_is_split_into_blocks(remote):
    x, y = X[:900], X[900:1700]
    np.testing.assert_allclose(remote.kernel(x, y), LOCAL.kernel(x, y), atol=1e-5)
    pairs = remote.kernel(X, sparse.csr_array(X[::-1]), mode="pairs")
    np.testing.assert_allclose(pairs, LOCAL.kernel(X, X[::-1], mode="pairs"), atol=1e-5)
    found = remote.kernel(x[:250], exact=True)
    np.testing.assert_allclose(found.exact, LOCAL.exact_kernel(x[:250]), atol=1e-12)
    assert 0 < found.rmse < 0.05


def test_sigma_and_evaluation_use_the_library_s_sample(sdk):
    narrow = X[:, :5]
    assert sdk.estimate_sigma(narrow, seed=3) == pytest.approx(sorfd.estimate_sigma(narrow, seed=3))
    assert sdk.estimate_sigma(X, "scale") == pytest.approx(20**0.5, rel=0.05)
    options = {"methods": ["sorf", "rff"], "D": [32, 64], "sigma": [1, 2, 3, 4, 5]}
    served = [each["rmse"] for each in sdk.evaluate(narrow, **options)["results"]]
    assert served == pytest.approx(
        [each.rmse for each in sorfd.evaluate(narrow, **options).results]
    )


def test_packed_bits_and_float64(sdk, name):
    remote = sdk.register(name, kernel="angular", d=40, D=65, dtype=np.float64)
    local = FeatureMap(remote.spec)
    np.testing.assert_array_equal(remote.transform(X), local.transform(X))
    np.testing.assert_array_equal(
        list(remote.stream(X, packed=True)), local.transform(X, packed=True)
    )


def test_a_stream_answers_each_item_in_its_own_shape(remote):
    def source():
        buffer = np.empty(40)
        for row in X[:5]:
            buffer[:] = row
            yield buffer
        yield from (X[5:2000], X[:0], sparse.csr_array(X[2000:]))

    answers = list(remote.stream(source()))
    assert [each.shape for each in answers] == [(600,)] * 5 + [(1995, 600), (0, 600), (1000, 600)]
    assert np.vstack(answers).tobytes() == LOCAL.transform(X).tobytes()


def test_a_stream_is_lazy_and_bounded(remote):
    pulled = count()
    with closing(remote.stream(X[:100] for _ in pulled)) as stream:
        assert next(pulled) == 0
        assert len(list(islice(stream, 3))) == 3
        time.sleep(0.3)
        assert next(pulled) < 150


def test_a_source_that_waits_for_its_answers_gets_them(remote):
    answered = threading.Semaphore(0)

    def source():
        for row in X[:4]:
            yield row
            assert answered.acquire(timeout=20)

    assert len([answered.release() for _ in remote.stream(source())]) == 4


@pytest.mark.parametrize("bad", [[np.nan] * 40, [1, 2], KeyError("from the source")])
def test_a_stream_yields_all_before_a_fault(remote, bad):
    def source():
        yield from X[:700]
        if isinstance(bad, Exception):
            raise bad
        yield bad
        yield from X

    answers = []
    with pytest.raises((InputError, KeyError), match=r"^row 700|from the source"):
        answers.extend(remote.stream(source()))
    assert np.array(answers).tobytes() == LOCAL.transform(X[:700]).tobytes()


@pytest.mark.slow
def test_a_restart_in_mid_stream_loses_and_repeats_no_row(connect):
    many = np.tile(X, (8, 1)) + np.arange(24_000)[:, None] / 1000
    with Sorfd() as server:
        restart, answers = threading.Thread(target=server.start), []
        for answer in connect(server.url).register("a", **SPEC).stream(np.split(many, 240)):
            answers.append(answer)
            if len(answers) == 20:
                server.kill()
                restart.start()
        restart.join()
        assert server.metric("sorfd_rows_total") > 0
    assert np.vstack(answers).tobytes() == LOCAL.transform(many).tobytes()


@pytest.mark.slow
def test_retries_honour_retry_after_and_then_give_up(connect):
    asked = []

    def busy(request):
        asked.append(time.monotonic())
        return httpx.Response(429, headers={"retry-after": "0.4"}, json={"detail": "too busy"})

    with pytest.raises(UnavailableError, match="too busy"):
        connect("http://127.0.0.1", retries=2, transport=httpx.MockTransport(busy)).info()
    assert len(asked) == 3
    assert min(np.diff(asked)) >= 0.4


def test_an_absent_server_is_explained(connect):
    absent = connect(f"http://127.0.0.1:{free_port()}")
    assert not absent.ready()
    with pytest.raises(UnavailableError, match="Is the server running"):
        absent.list()


@pytest.mark.parametrize("spec", ["map.safetensors", Path("map.safetensors"), [1, 2]])
def test_register_says_what_a_spec_may_be(client, name, spec):
    with pytest.raises(InputError, match="the bytes of a map's file"):
        client.register(name, spec)


def test_a_kernel_says_that_a_missing_value_is_in_y(client, name):
    remote = client.register(name, d=2, D=8, sigma=1)
    with pytest.raises(InputError, match="row 1, column 0: in y, the value is NaN"):
        remote.kernel([[0, 0], [1, 1]], [[0, 0], [np.nan, 1]])
