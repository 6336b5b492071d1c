import numpy as np
import pytest
import tritonclient.http as triton
from tritonclient.utils import InferenceServerException, np_to_triton_dtype, triton_to_np_dtype

from tests.wire import RAW


@pytest.fixture
def stock(server):
    with triton.InferenceServerClient(f"127.0.0.1:{server.port}") as client:
        yield client


def tensor(rows, binary=True):
    given = triton.InferInput("vectors", rows.shape, np_to_triton_dtype(rows.dtype))
    return [given.set_data_from_numpy(rows, binary_data=binary)]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("binary_in", [True, False])
@pytest.mark.parametrize("binary_out", [True, False, None])
def test_the_stock_client_gets_the_same_bits(
    stock, name, local, rows, dtype, binary_in, binary_out
):
    outputs = None if binary_out is None else [triton.InferRequestedOutput("features", binary_out)]
    inputs = tensor(rows.astype(dtype), binary_in)
    result = stock.infer(name, inputs, "1", outputs, "r-1", request_compression_algorithm="gzip")
    assert result.as_numpy("features").tobytes() == local.transform(rows).tobytes()
    assert result.get_response()["id"] == "r-1"


def test_the_stock_client_reads_metadata(stock, name, local):
    assert [stock.is_server_live(), stock.is_server_ready(), stock.is_model_ready(name)] == [
        True
    ] * 3
    assert not stock.is_model_ready("absent")
    assert not stock.is_model_ready(name, "2")
    extensions = stock.get_server_metadata()["extensions"]
    assert extensions == ["binary_tensor_data", "model_configuration"]
    assert stock.get_model_metadata(name)["outputs"][0]["shape"] == [-1, 16]
    assert stock.get_model_config(name)["input"][0]["dims"] == [-1, 3]
    assert name in [model["name"] for model in stock.get_model_repository_index()]


def test_the_stock_client_reads_errors(stock, name, local, rows):
    with pytest.raises(InferenceServerException, match="found 2 values"):
        stock.infer(name, tensor(rows[:, :2]))
    with pytest.raises(InferenceServerException, match="there is no map"):
        stock.infer("absent", tensor(rows))


@pytest.mark.parametrize(
    ("change", "status"),
    [
        ({}, 200),
        ({"data": [1, 2, 3, 4, 5, 6]}, 200),
        ({"shape": [3, 2]}, 400),
        ({"data": [1, 2, 3]}, 400),
        ({"datatype": "BYTES"}, 400),
        ({"name": "other"}, 200),
        ({"datatype": "INT8"}, 200),
        ({"datatype": "INT16"}, 200),
        ({"parameters": {"binary_data_size": 24}}, 400),
    ],
)
def test_json_tensors(http, name, local, change, status):
    given = {"name": "vectors", "datatype": "FP32", "shape": [2, 3], "data": [[1, 2, 3], [4, 5, 6]]}
    answer = http.post(f"/v2/models/{name}/infer", json={"inputs": [given | change]})
    assert answer.status_code == status
    if status == 200:
        found = np.float32(answer.json()["outputs"][0]["data"])
        np.testing.assert_array_equal(found, local.transform(given["data"]).ravel())
    else:
        assert list(answer.json()) == ["error"]


@pytest.mark.parametrize("dtype", [np.uint16, np.uint32, np.uint64, bool])
@pytest.mark.parametrize("binary", [True, False])
def test_unsigned_and_boolean_tensors_are_read(stock, name, local, rows, dtype, binary):
    given = rows > 0 if dtype is bool else abs(10_000 * rows).astype(dtype)
    result = stock.infer(name, tensor(given, binary))
    assert result.as_numpy("features").tobytes() == local.transform(given).tobytes()


@pytest.mark.parametrize(
    "data", ["[true, false, 2]", "[true, false, 1true]", "[true, false, null]"]
)
def test_a_boolean_tensor_holds_nothing_else(http, name, local, data):
    body = f'{{"inputs": [{{"name": "x", "datatype": "BOOL", "shape": [1, 3], "data": {data}}}]}}'
    assert http.post(f"/v2/models/{name}/infer", content=body).status_code == 400


@pytest.mark.parametrize("binary", [True, False])
def test_the_latest_version_and_an_output_in_capitals(stock, name, local, rows, binary):
    outputs = [triton.InferRequestedOutput("FEATURES", binary)]
    result = stock.infer(name, tensor(rows), "latest", outputs)
    assert result.as_numpy("FEATURES").tobytes() == local.transform(rows).tobytes()
    assert stock.is_model_ready(name, "latest")
    assert stock.get_model_metadata(name, "latest") == stock.get_model_metadata(name)
    assert stock.get_model_config(name, "latest") == stock.get_model_config(name)


@pytest.mark.parametrize("fields", [{}, {"dtype": "float64"}, {"center": [1, 2, 3]}])
def test_a_raw_request_has_the_datatype_in_the_metadata(stock, client, http, name, rows, fields):
    def post(body, content_type="application/octet-stream"):
        headers = {"inference-header-content-length": "0", "content-type": content_type}
        return http.post(f"/v2/models/{name}/infer", content=body, headers=headers)

    def features_in(answer):
        length = int(answer.headers["inference-header-content-length"])
        return stock.parse_response_body(answer.content, header_length=length).as_numpy("features")

    expected = client.register(name, d=3, D=8, sigma=2, **fields).transform(rows)
    dtype = triton_to_np_dtype(stock.get_model_metadata(name)["inputs"][0]["datatype"])
    body = rows.astype(dtype).tobytes()
    np.testing.assert_array_equal(features_in(post(body)), expected)
    np.testing.assert_array_equal(features_in(post(rows.tobytes(), RAW)), expected)
    assert "mid-row" in post(body[:-4]).json()["error"]
    assert "begins with JSON" in post(b'{"inputs": []}'.ljust(24)).json()["error"]
