"""Predictions have the library's bits, in every format that can hold them."""

import io
import json

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pytest

from sorfd.formats.bodies import FORMATS
from tests.api.publishing import ROWS, TABLE, VECTORS, of_table, of_vectors, published
from tests.wire import NDJSON, RAW, Wire

ARROW = "application/vnd.apache.arrow.stream"
NPY = "application/x-npy"
JSON = "application/json"
LABELS = [("a", 'b, "c"\n', "Köln"), (False, True), (-3, 0, 7), (0.5, 1.5), (1, 2**53 + 1)]


def lines_of(rows):
    return "".join(json.dumps(row) + "\n" for row in rows).encode()


def expected_columns(model, rows):
    columns = {"prediction": model.predict(rows).tolist()}
    if model.classes is None:
        low, high = model.predict_interval(rows, 0.8)
        return columns | {"low": low.tolist(), "high": high.tolist()}
    names = [f"probability_{label}" for label in model.classes.tolist()]
    return columns | dict(zip(names, model.predict_proba(rows).T.tolist(), strict=True))


def everything_of(model):
    return {"interval": 0.8} if model.classes is None else {"probabilities": True}


def columns_in(answer, names):
    """Read an answer with a reader that is not sorfd's."""
    kind = answer.headers["content-type"]
    file = io.BytesIO(answer.content)
    if kind == ARROW:
        return pa.ipc.open_stream(file).read_all().to_pydict()
    if kind.startswith("text/"):
        marks = pyarrow.csv.ParseOptions(
            delimiter="," if kind == "text/csv" else "\t", newlines_in_values=True
        )
        return pyarrow.csv.read_csv(file, parse_options=marks).to_pydict()
    if kind == JSON:
        found = answer.json()
        others = [found["low"], found["high"]] if "low" in found else []
        columns = [
            found["predictions"],
            *zip(*found.get("probabilities", []), strict=True),
            *others,
        ]
    elif kind == NDJSON:
        rows = [json.loads(line) for line in answer.content.splitlines()]
        assert {row["version"] for row in rows} == {1}
        others = [row.get("probabilities") or [row["low"], row["high"]] for row in rows]
        columns = [[row["prediction"] for row in rows], *zip(*others, strict=True)]
    elif kind == NPY:
        columns = np.load(file).T
    else:
        assert kind == "application/octet-stream; dtype=float64"
        shape = tuple(map(int, answer.headers["sorfd-shape"].split(",")))
        columns = np.frombuffer(answer.content).reshape(shape).T
    return dict(zip(names, map(list, columns), strict=True))


@pytest.mark.parametrize("labels", [None, *LABELS], ids=str)
def test_every_format_has_the_bits_or_refuses_in_words(http, name, labels):
    model = of_vectors(labels)
    path = published(http, name, model)
    expected = expected_columns(model, VECTORS)
    for format in FORMATS:
        headers = {"content-type": RAW, "accept": format.media_types[0]}
        options = {"params": everything_of(model), "headers": headers}
        answer = http.post(f"{path}/predict", content=VECTORS.tobytes(), **options)
        assert answer.headers["sorfd-version"] == "1"
        if labels in (LABELS[0], LABELS[-1]) and format.__name__ in ("Raw", "Npy"):
            assert answer.status_code == 406
            assert "cannot hold labels" in answer.text
        else:
            assert columns_in(answer, expected) == expected
            assert http.post(f"{path}/predict", content=b"", **options).status_code == 200


@pytest.mark.slow
@pytest.mark.parametrize("target", ["value", "grade"])
def test_a_table_is_read_in_every_format_that_has_names(anywhere, name, target):
    model = of_table(target)
    path = published(anywhere, name, model)
    expected = expected_columns(model, TABLE)
    arrow = io.BytesIO()
    table = pa.Table.from_pandas(TABLE)
    with pa.ipc.new_stream(arrow, table.schema) as writer:
        writer.write_table(table)
    bodies = {
        JSON: json.dumps({"rows": ROWS}),
        NDJSON: lines_of(ROWS),
        "text/csv": TABLE.to_csv(index=False),
        ARROW: arrow.getvalue(),
    }
    for kind, body in bodies.items():
        options = {"params": everything_of(model), "headers": {"content-type": kind}}
        answer = anywhere.post(f"{path}/predict", content=body, **options)
        assert answer.headers["content-type"] == kind
        assert columns_in(answer, expected) == expected


def test_a_json_answer_has_only_what_was_asked(http, name):
    model = of_table("grade")
    path = published(http, name, model) + "/predict"
    plain = {"predictions": model.predict(ROWS[0]).tolist(), "version": 1}
    assert http.post(path, json={"rows": ROWS[0]}).json() == plain
    assert http.post(path, json={"rows": []}).json() == {"predictions": [], "version": 1}
    more = {
        "classes": ["low", "mid", "top"],
        "probabilities": model.predict_proba(ROWS[0]).tolist(),
    }
    assert http.post(path, json={"vectors": ROWS[:1], "probabilities": True}).json() == plain | more
    (warning,) = http.post(path, json={"rows": ROWS[0] | {"town": "Graz"}}).json()["warnings"]
    assert "'Graz'" in warning


def test_raw_rows_get_json_if_the_labels_are_text(http, name):
    model = of_vectors(LABELS[0])
    path = published(http, name, model)
    answer = http.post(f"{path}/predict", content=VECTORS.tobytes(), headers={"content-type": RAW})
    assert answer.json()["predictions"] == model.predict(VECTORS).tolist()


def test_a_label_never_becomes_a_spreadsheets_formula(http, name):
    path = published(http, name, of_vectors(("=1+1", "@x")))
    body = {"rows": VECTORS.tolist()}
    answer = http.post(f"{path}/predict", json=body, headers={"accept": "text/csv"})
    assert set(answer.text.split()) == {"prediction", "'=1+1", "'@x"}
    assert "spreadsheet" in answer.headers["sorfd-warning"]


def test_huge_whole_labels_keep_their_digits(http, name):
    model = of_vectors((1, 2**70 + 1))
    path = published(http, name, model)
    body = {"rows": VECTORS.tolist()}
    assert set(http.post(f"{path}/predict", json=body).json()["predictions"]) == {1, 2**70 + 1}
    assert http.get(path).json()["versions"][0]["classes"] == [1, 2**70 + 1]
    assert http.post(f"{path}/predict", json=body, headers={"accept": ARROW}).status_code == 406


@pytest.mark.parametrize("n", [1, 150])
def test_a_version_in_the_body_decides_which_columns_are_read(http, name, n):
    second = of_table(without=("town",))
    path = published(http, name, of_table(), second) + "/predict"
    rows = [{key: value for key, value in row.items() if key != "town"} for row in ROWS[:n]]
    columns = {key: [row[key] for row in rows] for key in rows[0]}
    expected = {"predictions": second.predict(rows).tolist(), "version": 2}
    for given in (rows, columns):
        for order in (("version", "rows"), ("rows", "version"), ("rows", "version", "interval")):
            fields = {"version": 2, "rows": given, "interval": None}
            assert http.post(path, json={key: fields[key] for key in order}).json() == expected
    assert http.post(path, json={"rows": rows}).status_code == 422


def test_a_column_called_version_chooses_no_version(http, name):
    path = published(http, name, of_table(), of_table(seed=1)) + "/predict"
    for rows in (ROWS[0] | {"version": 2}, [row | {"version": 2} for row in ROWS]):
        assert http.post(path, json={"rows": rows}).json()["version"] == 1
    escaped = json.dumps({"rows": ROWS[:1], "version": 2}).replace("version", r"\u0076ersion")
    assert http.post(path, content=escaped).status_code == 422


@pytest.mark.parametrize(
    ("target", "query", "words"),
    [
        ("value", "probabilities=true", "has no probabilities"),
        ("grade", "interval=0.9", "has no interval"),
        ("value", "interval=90", "between 0 and 1"),
        ("value", "interval=0.9999", "vouch for at most"),
        ("value", "version=0", "whole number from 1"),
        ("value", "version=true", "whole number from 1"),
        ("value", "verison=1", "not a query parameter"),
    ],
)
def test_what_a_version_cannot_answer_is_refused(http, name, target, query, words):
    path = published(http, name, of_table(target))
    for route in ("predict", "stream"):
        answer = http.post(f"{path}/{route}?{query}", json={"rows": ROWS[:1]})
        assert answer.status_code == 422
        assert words in answer.json()["detail"]


@pytest.mark.parametrize("target", ["value", "grade"])
def test_a_stream_has_the_bits(anywhere, name, target):
    model = of_table(target)
    path = published(anywhere, name, model)
    answer = anywhere.post(f"{path}/stream", content=lines_of(ROWS), params=everything_of(model))
    expected = expected_columns(model, TABLE)
    assert columns_in(answer, expected) == expected


def test_a_raw_stream_has_the_bits_in_every_batch(http, name):
    rows = np.tile(VECTORS, (100, 1))
    path = published(http, name, of_vectors()) + "/stream?interval=0.8"
    answer = http.post(path, content=rows.tobytes(), headers={"content-type": RAW})
    expected = expected_columns(of_vectors(), rows)
    assert columns_in(answer, expected) == expected


def test_a_stream_stays_on_its_version_even_once_that_is_deleted(server, http, name):
    path = published(http, name, of_table(), of_table(seed=1))
    expected = [
        {"prediction": each, "version": 1} for each in of_table().predict(ROWS[:2]).tolist()
    ]
    with Wire(server.port, f"{path}/stream", NDJSON) as wire:
        wire.send(lines_of(ROWS[:1]))
        assert json.loads(wire.response.readline()) == expected[0]
        http.put(f"{path}/live", json={"version": 2}).raise_for_status()
        http.delete(f"{path}/versions/1").raise_for_status()
        wire.send(lines_of([ROWS[1], ROWS[2] | {"rooms": "many"}]))
        assert json.loads(wire.response.readline()) == expected[1]
        assert json.loads(wire.response.readline()).items() >= {"status": 422, "row": 2}.items()


@pytest.mark.parametrize("n", [1, 150])
def test_a_doubled_key_is_refused_among_few_or_many_objects(http, name, n):
    path = published(http, name, of_table()) + "/predict"
    body = json.dumps({"rows": ROWS[:n]})
    for doubled in ('"rooms": 9, "rooms":', '"rooms"\n: 9, "rooms":'):
        assert http.post(path, content=body.replace('"rooms":', doubled, 1)).status_code == 422
