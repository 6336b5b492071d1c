"""Trained models over the Open Inference Protocol, with Triton's client."""

import numpy as np
import pytest
import tritonclient.http as triton
from tritonclient.utils import InferenceServerException

from tests.api.publishing import ROWS, TABLE, VECTORS, of_table, of_vectors, published


@pytest.fixture
def remote(server):
    with triton.InferenceServerClient(f"127.0.0.1:{server.port}") as client:
        yield client


def tensor(name, values, datatype, binary=True):
    return triton.InferInput(name, values.shape, datatype).set_data_from_numpy(values, binary)


def table_tensors(metadata):
    """Make the inputs from nothing but what the metadata says of them."""
    inputs = []
    for each in metadata["inputs"]:
        values = [row[each["name"]] for row in ROWS]
        if each["datatype"] == "BYTES":
            column = np.array(["" if value is None else str(value) for value in values], object)
        else:
            column = np.array(values, np.float64)
        inputs.append(tensor(each["name"], column.reshape(each["shape"]), each["datatype"]))
    return inputs


def test_versions_are_listed_and_chosen(http, remote, name):
    models = {"1": of_table(), "2": of_table(seed=1)}
    path = published(http, name, *models.values())
    http.put(f"{path}/live", json={"version": 2})
    metadata = remote.get_model_metadata(name)
    assert metadata["versions"] == ["1", "2"]
    assert [each["name"] for each in metadata["outputs"]] == ["predictions", "low", "high"]
    for asked, number in (("", "2"), ("latest", "2"), ("1", "1"), ("2", "2")):
        assert remote.is_model_ready(name, asked)
        result = remote.infer(name, table_tensors(metadata), asked, request_id="r")
        assert result.get_response().items() >= {"model_version": number, "id": "r"}.items()
        assert result.as_numpy("predictions").tolist() == models[number].predict(TABLE).tolist()
    assert not remote.is_model_ready(name, "3")
    with pytest.raises(InferenceServerException, match="has no version 3"):
        remote.get_model_metadata(name, "3")
    listed = [
        each["version"] for each in remote.get_model_repository_index() if each["name"] == name
    ]
    assert listed == ["1", "2"]
    assert remote.get_model_config(name)["input"][3]["data_type"] == "TYPE_STRING"


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize(
    ("labels", "datatype"),
    [
        (("a", "Köln", "z"), "BYTES"),
        ((False, True), "BOOL"),
        ((-3, 7), "INT64"),
        ((0.5, 2.5), "FP64"),
    ],
)
def test_labels_and_probabilities_have_the_bits(http, remote, name, labels, datatype, binary):
    model = of_vectors(labels)
    published(http, name, model)
    described = remote.get_model_metadata(name)["outputs"]
    assert [each["datatype"] for each in described] == [datatype, "FP64", datatype]
    outputs = [triton.InferRequestedOutput(each["name"], binary) for each in described]
    result = remote.infer(name, [tensor("x", VECTORS, "FP32", binary)], outputs=outputs)

    def labels_in(output):
        values = result.as_numpy(output).tolist()
        return [each.decode() if isinstance(each, bytes) else each for each in values]

    assert labels_in("predictions") == model.predict(VECTORS).tolist()
    assert labels_in("classes") == model.classes.tolist()
    assert result.as_numpy("probabilities").tolist() == model.predict_proba(VECTORS).tolist()


def test_an_interval_is_asked_for_by_a_parameter_or_by_its_outputs(http, remote, name):
    model = of_vectors()
    published(http, name, model)
    inputs = [tensor("x", VECTORS, "FP32")]
    assert remote.infer(name, inputs).as_numpy("low") is None
    mixed = [triton.InferRequestedOutput("low", False), triton.InferRequestedOutput("high", True)]
    for level, options in ((0.5, {"parameters": {"interval": 0.5}}), (0.9, {"outputs": mixed})):
        result = remote.infer(name, inputs, **options)
        found = [result.as_numpy(end) for end in ("low", "high")]
        assert np.array_equal(found, model.predict_interval(VECTORS, level))


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"outputs": [{"name": "probabilities"}]}, "predictions, low, high"),
        ({"outputs": "low"}, "predictions, low, high"),
        ({"outputs": [{"name": "low"}, {"name": "LOW"}]}, "twice"),
        ({"parameters": {"interval": "wide"}}, "between 0 and 1"),
        ({"id": 3}, "id: give a string"),
    ],
)
def test_a_bad_request_gets_the_protocols_error(http, name, fields, words):
    published(http, name, of_vectors())
    inputs = [{"name": "x", "datatype": "FP32", "shape": [1, 4], "data": [1, 2, 3, 4]}]
    answer = http.post(f"/v2/models/{name}/infer", json={"inputs": inputs} | fields)
    assert (answer.status_code, answer.headers["sorfd-version"]) == (400, "1")
    assert words in answer.json()["error"]


def test_one_row_of_json_tensors_has_the_bits(http, name):
    model = of_table(without=("photo",))
    published(http, name, model)
    described = http.get(f"/v2/models/{name}").json()["inputs"]
    for row in ROWS[:8]:
        inputs = [each | {"shape": [1], "data": [row[each["name"]]]} for each in described]
        (output,) = http.post(f"/v2/models/{name}/infer", json={"inputs": inputs}).json()["outputs"]
        assert output["data"] == model.predict(row).tolist()
