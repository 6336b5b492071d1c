"""Named columns and fitting, over HTTP and through the SDK."""

import io
import json

import ml_dtypes
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import sparse

import sorfd
from sorfd_client import Client, DataWarning

X = np.random.default_rng(0).standard_normal((3000, 3)) * [1, 900, 60] + [0, 0, 1.7e9]
FRAME = pd.DataFrame(X, columns=["länge", "007", "time, s"])
FITTED = sorfd.fit(FRAME, D=8, standardize=True)
NDJSON, ARROW = "application/x-ndjson", "application/vnd.apache.arrow.stream"


def arrow(frame, **options):
    table, sink = pa.Table.from_pandas(frame), io.BytesIO()
    with pa.ipc.new_stream(sink, table.schema, options=pa.ipc.IpcWriteOptions(**options)) as writer:
        writer.write_table(table)
    return sink.getvalue()


def test_fit_gives_the_library_s_map_from_any_format_and_stores_nothing(http, name):
    padded = FRAME.assign(id="x").iloc[:, ::-1]
    records, before = padded.to_dict("records"), http.get("/v1/maps?limit=1000").json()
    options = {"D": 8, "standardize": True, "columns": list(FRAME)}
    query = options | {"columns": json.dumps(list(FRAME))}
    bodies = {
        "text/csv": padded.to_csv(),
        NDJSON: "\n".join(map(json.dumps, records)),
        ARROW: arrow(padded, compression="zstd"),
    }
    answers = [
        http.post("/v1/fit", params=query, content=body, headers={"content-type": kind})
        for kind, body in bodies.items()
    ]
    answers += [http.post("/v1/fit", json={"vectors": v} | options) for v in (records, X.tolist())]
    assert [answer.json() for answer in answers] == [FITTED.spec.to_document()] * 5
    assert http.get("/v1/maps?limit=1000").json() == before


def test_fit_s_warnings_do_not_keep_its_answer_from_being_registered(http, name):
    body = {"content": FRAME.to_csv(), "headers": {"content-type": "text/csv"}}
    answer = http.post("/v1/fit?columns=länge,007", **body)
    assert "column '007'" in answer.json()["warnings"][0]
    assert http.put(f"/v1/maps/{name}", content=answer.content).json()["columns"] == [
        "länge",
        "007",
    ]
    assert (
        "SORFD_MAX_FREQUENCIES"
        in http.post("/v1/fit?D=2000000&columns=länge", **body).json()["detail"]
    )


def test_the_sdk_fits_the_library_s_map(client, name):
    for _ in range(2):
        assert client.fit(name, FRAME, D=8, standardize=True).spec == FITTED.spec.to_document()
    with pytest.warns(DataWarning, match="column '007'") as caught:
        client.fit(name + "-raw", FRAME, columns=["007", "länge"])
    assert caught[0].filename == __file__
    wide = pd.DataFrame(np.tile(X[:50, :1], 400)).add_prefix("a long name ")
    for index, rows in enumerate((wide, sparse.csr_array(X[:, :1]))):
        assert client.fit(f"{name}-{index}", rows).fingerprint == sorfd.fit(rows).spec.fingerprint
    found = client.evaluate(FRAME, methods="sorf", D=8, standardize=True)["recommended"]
    assert (found["columns"], found["center"]) == (list(FRAME), list(FITTED.spec.center))


def test_rows_too_many_for_a_body_are_sampled(strict, name):
    with Client(strict.url) as client:
        remote = client.fit(name, pd.concat([FRAME] * 4), D=8, standardize=True)
    np.testing.assert_allclose(remote["sigma"], FITTED.spec.sigma, rtol=0.1)


def test_a_handle_matches_the_names_that_the_stored_map_lacks(client, name):
    client.register(name, FITTED.spec.replace(columns=None))
    remote = client.register(name, FITTED.spec)
    assert "columns" not in remote
    np.testing.assert_array_equal(remote.transform(FRAME.iloc[:, ::-1]), FITTED.transform(X))


def test_a_stream_s_items_may_be_records_or_frames(client, name):
    first = FRAME.iloc[:1, ::-1]
    items = [first.iloc[0], *first.to_dict("records"), first, first.to_dict("records")]
    answers = list(client.register(name, FITTED.spec).stream(items))
    assert [each.shape for each in answers] == [(16,), (16,), (1, 16), (1, 16)]
    np.testing.assert_array_equal(np.vstack(answers), FITTED.transform(X[[0] * 4]))


@pytest.mark.parametrize(
    ("second", "words"),
    [
        ('{"a": 1}', "there is no column 'b'"),
        ('{"a": 1, "b": 2, "a": 3}', "several columns are called 'a'"),
        ('{"a": 1, "b": "two"}', "in 'b', the value is not a number"),
        ('{"a": 1, "b": null}', "in 'b', the value is NaN or infinite, or missing"),
        ('{"a": 1, "b": NaN}', "in 'b', the value is NaN"),
        ('{"a": 1, "b": [2, 3]}', "in 'b', the value is not a number"),
        ('{"a": 1, "b": 2', "JSON"),
    ],
)
def test_a_bad_object_is_named(http, client, name, second, words):
    client.register(name, d=2, D=1, sigma=1, columns=["a", "b"])
    path, first = f"/v1/maps/{name}/transform", '{"b": 2, "a": 1, "t": "12:30"}'
    for answer in (
        http.post(path, content=f'{{"vectors": [{first}, {second}]}}'),
        http.post(path, content=f"{first}\n{second}", headers={"content-type": NDJSON}),
    ):
        assert (answer.status_code in (400, 422), answer.json()["row"]) == (True, 1)
        assert words in answer.json()["detail"]


def test_objects_need_a_map_with_columns(http, name, local):
    answer = http.post(f"/v1/maps/{name}/transform", json={"vectors": [{"a": 1, "b": 2, "c": 3}]})
    assert (answer.status_code, "no columns" in answer.json()["detail"]) == (422, True)


def test_an_arrow_body_s_index_is_no_input_and_its_inflation_counts(http, name, local, rows):
    def post(frame):
        headers = {"content-type": ARROW, "accept": "application/octet-stream"}
        body = arrow(frame, compression="zstd")
        return http.post(f"/v1/maps/{name}/transform", content=body, headers=headers)

    indexed = pd.DataFrame(rows, pd.Index(np.arange(50) ** 2, name="id"))
    assert post(indexed).content == local.transform(rows).tobytes()
    assert "after inflation" in post(pd.DataFrame(np.zeros((3_000_000, 3)))).json()["detail"]


def test_bfloat16_is_read_raw_and_as_a_tensor(http, name, local, rows):
    narrow = rows.astype(ml_dtypes.bfloat16)
    expected = local.transform(narrow.astype(np.float32)).tobytes()
    raw = {"content-type": "application/octet-stream; dtype=bfloat16"}
    path = f"/v1/maps/{name}/transform"
    assert http.post(path, content=narrow.tobytes(), headers=raw).content == expected
    tensor = {"name": "vectors", "datatype": "BF16", "shape": [50, 3]}
    tensor["parameters"] = {"binary_data_size": 300}
    head = json.dumps({"inputs": [tensor], "parameters": {"binary_data_output": True}}).encode()
    length = {"inference-header-content-length": str(len(head))}
    answer = http.post(f"/v2/models/{name}/infer", content=head + narrow.tobytes(), headers=length)
    assert answer.content.endswith(expected)


def test_a_centred_model_asks_for_float64(http, client, name):
    client.register(name, FITTED.spec)
    model = http.get(f"/v2/models/{name}").json()
    assert [model[key][0]["datatype"] for key in ("inputs", "outputs")] == ["FP64", "FP32"]
