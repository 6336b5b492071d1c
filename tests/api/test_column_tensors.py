"""The Open Inference Protocol for maps with `inputs`, which take a tensor for each column."""

import json

import numpy as np
import pytest
import tritonclient.http as triton
from tritonclient.utils import np_to_triton_dtype, triton_to_np_dtype

from sorfd import DataWarning, fit
from tests.mixed import json_rows, mixed_table

TABLE = mixed_table()
ROWS = json_rows(TABLE)
BIRDS = {"island": ["Dream", "Biscoe", None], "mass": [3750, 4400, 5700]}


@pytest.fixture
def stock(server):
    with triton.InferenceServerClient(f"127.0.0.1:{server.port}") as client:
        yield client


@pytest.fixture
def fitted(http, name):
    """Fits a map, and registers it under `name`."""

    def register(rows, **options):
        feature_map = fit(rows, encode=True, D=8, **options)
        http.put(f"/v1/maps/{name}", json=feature_map.spec.to_document()).raise_for_status()
        return feature_map

    return register


def tensor(name, values, binary=True):
    given = triton.InferInput(name, values.shape, np_to_triton_dtype(values.dtype))
    return given.set_data_from_numpy(values, binary_data=binary)


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("repeats", [1, 10])
@pytest.mark.parametrize("named", [True, False])
def test_tensors_that_follow_the_metadata_give_the_bits_of_the_library(
    stock, name, fitted, binary, repeats, named
):
    rows = ROWS if named else [list(row.values()) for row in ROWS]
    fm = fitted(rows)
    described = stock.get_model_metadata(name)["inputs"]
    assert [each["name"] for each in described] == list(TABLE if named else "012345")
    inputs = []
    for column, each in zip(TABLE, described, strict=True):
        hole = "" if each["datatype"] == "BYTES" else np.nan
        cells = [hole if row[column] is None else row[column] for row in ROWS * repeats]
        values = np.array(cells, triton_to_np_dtype(each["datatype"])).reshape(each["shape"])
        inputs.append(tensor(each["name"], values, binary))
    result = stock.infer(name, [tensor("other", np.ones((1, 2, 3))), *inputs[::-1]])
    assert result.as_numpy("features").tobytes() == fm.transform(rows * repeats).tobytes()


def test_the_configuration_has_the_types_of_triton(stock, name, fitted):
    fitted(TABLE[["price", "town", "sold", "photo"]])
    assert stock.get_model_config(name)["input"] == [
        {"name": "price", "data_type": "TYPE_FP64", "dims": [-1, 1]},
        {"name": "town", "data_type": "TYPE_STRING", "dims": [-1, 1]},
        {"name": "sold", "data_type": "TYPE_STRING", "dims": [-1, 1]},
        {"name": "photo", "data_type": "TYPE_FP64", "dims": [-1, 3]},
    ]


@pytest.mark.parametrize("binary", [True, False])
def test_flat_tensors_of_other_datatypes_keep_their_values(stock, name, fitted, binary):
    columns = {
        "code": np.array([2**62 + 1, 2**62 + 2]),
        "lift": np.array([True, False]),
        "size": np.float32([0.1, 0.7]),
    }
    fm = fitted(columns, kinds={"code": "category", "lift": "category"})
    inputs = [tensor(key, values, binary or key == "lift") for key, values in columns.items()]
    result = stock.infer(name, inputs)
    assert result.as_numpy("features").tobytes() == fm.transform(columns).tobytes()
    assert "parameters" not in result.get_response()


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("columns", [None, ["photo"]])
def test_a_sole_tensor_holds_rows_that_need_no_names(stock, name, fitted, rows, columns, binary):
    fm = fitted(rows, columns=columns)
    result = stock.infer(name, [tensor("vectors", rows, binary)])
    assert result.as_numpy("features").tobytes() == fm.transform(rows).tobytes()


def test_an_unseen_level_is_reported(server, stock, name, fitted):
    fm = fitted(BIRDS)
    columns = {"island": np.array(["Åland"], object), "mass": np.array([4000])}
    with pytest.warns(DataWarning) as caught:
        expected = fm.transform(columns)
    result = stock.infer(name, [tensor(*column) for column in columns.items()])
    assert result.as_numpy("features").tobytes() == expected.tobytes()
    assert result.get_response()["parameters"]["warnings"] == str(caught[0].message)
    assert server.metric("sorfd_unseen_values_total", map=name, column="island") == 1


@pytest.mark.parametrize(
    ("change", "tail", "words"),
    [
        ({}, b"", "features"),
        ({"shape": [2, 1], "data": [["Dream"], [None]]}, b"", "features"),
        ({}, b"\5\0\0\0Dream\0\0\0\0", "features"),
        ({"name": "iland"}, b"", "rename 'iland'"),
        ({"name": "mass"}, b"", "no column 'island'"),
        ({"shape": [1, 2]}, b"", "Give it [rows, 1]"),
        ({"shape": [1], "data": ["Dream"]}, b"", "Give each as many"),
        ({"data": ["Dream"]}, b"", "the 2 values"),
        ({"data": [["Dream"], "Dream"]}, b"", "the 2 values"),
        ({"datatype": "STRING"}, b"", "one of BYTES"),
        ({"parameters": {"binary_data_size": 9}}, b"", "0 follow the JSON"),
        ({}, b"\5\0\0\0Dream", "are not BYTES of shape [2]"),
        ({}, b"\5\0\0\0Dream\7\0\0\0Dream", "are not BYTES of shape [2]"),
        ({}, b"\5\0\0\0Dream\4\0\0\0K\xf6ln", "row 1: in 'island', the text is not UTF-8"),
        ({"datatype": "FP32"}, bytes(4), "are not FP32"),
        ({"datatype": "BOOL"}, b"\1\2", "neither true nor false"),
    ],
)
def test_a_tensor_is_read_or_its_fault_is_named(http, name, fitted, change, tail, words):
    fitted(BIRDS)
    island = {"name": "island", "datatype": "BYTES", "shape": [2], "data": ["Dream", None]}
    mass = {"name": "mass", "datatype": "INT32", "shape": [2], "data": [3750, 4400]}
    if tail:
        island["parameters"] = {"binary_data_size": len(tail)}
    text = json.dumps({"inputs": [island | change, mass]}).encode()
    headers = {"inference-header-content-length": str(len(text))}
    answer = http.post(f"/v2/models/{name}/infer", content=text + tail, headers=headers)
    assert answer.status_code == (200 if words == "features" else 400)
    assert words in answer.text
