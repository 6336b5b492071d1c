"""float16 and int8: the same features, rounded once more, on every path."""

import asyncio
import io
import json

import dask.array
import dask.dataframe
import numpy as np
import pandas
import pyarrow as pa
import pyarrow.parquet
import pytest
import tritonclient.http as triton
from scipy import sparse
from sklearn.datasets import load_digits

import sorfd.dask
from sorfd import FeatureMap, MapSpec, SpecError, fit
from sorfd.engine.jit import kernel
from sorfd.engine.narrowing import narrow
from sorfd.sklearn import RandomFeatures
from sorfd_client import AsyncClient, InputError
from tests.cli.running import run
from tests.features.seeded import SEEDED
from tests.wire import NDJSON, RAW

each_precision = pytest.mark.parametrize("precision", ["float16", "int8"])


def rounded(feature_map, X, precision):
    features = feature_map.transform(X)
    exact = np.rint(features / feature_map.int8_scale) if precision == "int8" else features
    return exact.astype(precision)


def assert_same(found, expected):
    assert (found.dtype, found.shape) == (expected.dtype, expected.shape)
    assert found.tobytes() == expected.tobytes()


@each_precision
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("method", SEEDED)
def test_every_method_rounds_as_numpy_does(method, dtype, precision):
    fields = {"kernel": "angular"} if method == "kronecker" else {"sigma": 3}
    for d, D in [(1, 1), (20, 531), (1100, 16)]:
        feature_map = FeatureMap(MapSpec(method=method, d=d, D=D, dtype=dtype, **fields))
        X = np.random.default_rng(d).standard_normal((300, d))
        for rows in (X, sparse.csr_array(X * (X > 1))):
            found = feature_map.transform(rows, precision=precision)
            assert_same(found, rounded(feature_map, rows, precision))


@kernel
def narrowed(values, D, out):
    narrow(values, D, out, 0)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_ties_and_their_neighbours_round_correctly(dtype):
    def check(ties, D, kind, expected):
        values = np.concatenate([ties, np.nextafter(ties, 9e9), np.nextafter(ties, -9e9)])
        values = np.concatenate([values, -values])
        out = np.empty((1, values.size), kind)
        narrowed(values, D, out.view(np.uint8))
        assert_same(out[0], expected(values).astype(kind))

    halves = np.arange(0x7BFF, dtype=np.uint16).view(np.float16).astype(dtype)
    check(np.append(halves, (halves[1:] + halves[:-1]) / 2), 1, np.float16, np.asarray)
    for D in range(1, 3000, 7):
        scale = dtype(1 / (127 * np.sqrt(D)))
        check(
            np.arange(0.5, 127, dtype=dtype) * scale, D, np.int8, lambda x, s=scale: np.rint(x / s)
        )


def test_int8_fills_its_range_and_costs_under_a_hundredth_of_the_error():
    X = load_digits().data[:200]
    feature_map = fit(X, D=512)
    small, exact = feature_map.transform(X, precision="int8"), feature_map.exact_kernel(X)
    assert (small.min(), small.max()) == (-127, 127)
    forms = feature_map.transform(X), small * feature_map.int8_scale
    full, narrow = (np.square(F @ F.T - exact).mean() for F in forms)
    assert narrow < 1.01 * full


def test_what_is_no_precision_is_refused(client, http, local, name, rows):
    for wrong in ("int4", "float64", 8, ""):
        with pytest.raises(SpecError, match="give float16 or int8"):
            local.transform(rows, precision=wrong)
        with pytest.raises(InputError, match="give float16 or int8"):
            client.map(name).transform(rows, precision=wrong)
        answer = http.post(f"/v1/maps/{name}/transform?precision={wrong}", json={"vectors": []})
        assert (answer.status_code, answer.json()["detail"][:10]) == (422, "precision:")
    with pytest.raises(SpecError, match="packed bits have none"):
        FeatureMap({"kernel": "angular", "d": 3, "D": 8}).transform(
            rows, packed=True, precision="int8"
        )
    assert_same(local.transform(rows, precision=np.float32), local.transform(rows))


READERS = {
    "application/json": lambda body: json.loads(body)["features"],
    NDJSON: lambda body: [json.loads(line) for line in body.splitlines()],
    "text/csv": lambda body: np.loadtxt(io.BytesIO(body), delimiter=","),
    "application/x-npy": lambda body: np.load(io.BytesIO(body)),
    "application/vnd.apache.arrow.stream": lambda body: np.stack(
        pa.ipc.open_stream(body).read_all()["features"].to_numpy()
    ),
}


@each_precision
def test_every_format_of_http_holds_it(http, local, name, rows, precision):
    expected = rounded(local, rows, precision)
    for route, formats in (("transform", READERS), ("stream", [NDJSON])):
        url = f"/v1/maps/{name}/{route}?precision={precision}"
        for accept in (*formats, "application/octet-stream"):
            answer = http.post(
                url, content=rows.tobytes(), headers={"content-type": RAW, "accept": accept}
            )
            scale = answer.headers.get("sorfd-scale")
            assert (scale and float(scale)) == (local.int8_scale if precision == "int8" else None)
            if accept in READERS:
                assert (np.array(READERS[accept](answer.content), np.float32) == expected).all()
            else:
                assert answer.headers["content-type"].endswith(f"dtype={precision}")
                assert answer.content == expected.tobytes()
    body = {"vectors": rows.tolist(), "precision": precision}
    found = http.post(f"/v1/maps/{name}/transform", json=body).json()["features"]
    assert_same(np.array(found, precision), expected)


@each_precision
@pytest.mark.parametrize("binary", [True, False])
def test_triton_s_client_asks_by_a_parameter(server, local, name, rows, precision, binary):
    tensor = triton.InferInput("vectors", rows.shape, "FP32").set_data_from_numpy(rows)
    outputs = [triton.InferRequestedOutput("features", binary_data=binary)]
    with triton.InferenceServerClient(f"127.0.0.1:{server.port}") as peer:
        for place in ("parameters", "query_params"):
            result = peer.infer(
                name, [tensor], outputs=outputs, **{place: {"precision": precision}}
            )
            assert_same(result.as_numpy("features"), rounded(local, rows, precision))
    scale = result.get_output("features").get("parameters", {}).get("scale")
    assert scale == (local.int8_scale if precision == "int8" else None)


@each_precision
def test_the_sdk_dask_and_scikit_learn_give_it(server, client, local, name, rows, precision):
    async def awaited():
        async with AsyncClient(server.url) as session:
            return await (await session.map(name)).transform(rows, precision=precision)

    remote, frame = client.map(name), dask.dataframe.from_pandas(pandas.DataFrame(rows), 2)
    assert remote.int8_scale == local.int8_scale
    for found in (
        remote.transform(rows, precision=precision),
        np.array(list(remote.stream(rows, precision=precision))),
        asyncio.run(awaited()),
        sorfd.dask.transform(
            dask.array.from_array(rows, 20), local.spec, precision=precision
        ).compute(),
        sorfd.dask.transform(frame, local.spec, precision=precision).compute().to_numpy(),
        RandomFeatures(8, sigma=2, precision=precision).fit_transform(rows),
    ):
        assert_same(found, rounded(local, rows, precision))


@each_precision
def test_every_output_file_holds_it(local, rows, precision, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("rows.npy", rows)
    for kind in ("npy", "parquet", "csv"):
        said = run(
            *f"transform rows.npy -o out.{kind} --D 8 --sigma 2 --precision {precision}".split()
        )
    assert (repr(local.int8_scale) in said) == (precision == "int8")
    expected = rounded(local, rows, precision)
    assert_same(np.load("out.npy"), expected)
    assert_same(
        np.stack(pyarrow.parquet.read_table("out.parquet")["features"].to_numpy()), expected
    )
    assert (np.loadtxt("out.csv", np.float32, delimiter=",", skiprows=1) == expected).all()
