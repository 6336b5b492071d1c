import gzip
import io
import json
import zlib

import numpy as np
import pyarrow as pa
import pytest

from sorfd import FeatureMap
from tests.wire import NDJSON, RAW

ARROW = "application/vnd.apache.arrow.stream"


def saved(save, rows, **options):
    file = io.BytesIO()
    save(file, rows, **options)
    return file.getvalue()


def arrow(columns):
    table, sink = pa.table(columns), io.BytesIO()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table, max_chunksize=7)
    return sink.getvalue()


#: Each format's writer and reader, from other libraries.
CODECS = {
    "application/json": (
        lambda rows: json.dumps({"vectors": rows.tolist()}).encode(),
        lambda body: json.loads(body)["features"],
    ),
    "application/x-npy": (
        lambda rows: saved(np.save, rows),
        lambda body: np.load(io.BytesIO(body)),
    ),
    RAW: (np.ndarray.tobytes, lambda body: np.frombuffer(body, "<f4")),
    ARROW: (
        lambda rows: arrow(dict(zip("abc", rows.T, strict=True))),
        lambda body: pa.ipc.open_stream(body).read_all()["features"].to_pylist(),
    ),
    "text/csv": (
        lambda rows: saved(np.savetxt, rows, delimiter=","),
        lambda body: [line.split(b",") for line in body.splitlines()],
    ),
    NDJSON: (
        lambda rows: "".join(f"{row}\n" for row in rows.tolist()).encode(),
        lambda body: [json.loads(line) for line in body.splitlines()],
    ),
}


@pytest.fixture
def post(http, name, local):
    def send(body, content_type="application/json", query="", **headers):
        headers = {key.replace("_", "-"): value for key, value in headers.items()}
        headers |= {"content-type": content_type} if content_type else {}
        return http.post(f"/v1/maps/{name}/transform{query}", content=body, headers=headers)

    return send


@pytest.mark.parametrize("incoming", CODECS)
def test_every_pair_of_formats_gives_the_same_bits(post, local, rows, incoming):
    for accept in ("*/*", *CODECS):
        outgoing = incoming if accept == "*/*" else accept
        for batch in (rows, rows[:0]):
            answer = post(CODECS[incoming][0](batch), incoming, accept=accept)
            assert answer.headers.get("content-type") == outgoing
            assert answer.headers["sorfd-shape"] == f"{len(batch)},16"
            assert answer.headers["sorfd-fingerprint"] == local.spec.fingerprint
            found = np.array(CODECS[outgoing][1](answer.content), np.float32)
            assert found.tobytes() == local.transform(batch).tobytes()


def test_ordinary_variations_are_read(post, local):
    body = b'{"vectors": [[1, 2, 3]]}'
    listed = pa.array([[1, 2, 3]], pa.list_(pa.float32(), 3))
    sparse = b'{"vectors": {"indptr": [0, 4], "indices": [2, 0, 1, 2], "data": [1, 1, 2, 2]}}'
    answers = [
        post(body, None),
        post(body, "application/x-www-form-urlencoded"),
        post(b"\xef\xbb\xbf" + body, "Application/JSON; charset=utf-8"),
        post(body.decode().encode("utf-16")),
        post(b'{"vectors": [1, 2, 3]}', accept="text/html, */*;q=0.8"),
        post(sparse),
        post(gzip.compress(body), content_encoding="gzip"),
        post(zlib.compress(body), content_encoding="deflate"),
        post(arrow({"v": listed}), ARROW, accept="text/csv;q=0.5, application/json"),
        post(b"a;b;c\r\n1,0;2;3\r\n", "text/csv", accept="application/json"),
        post(bytes([1, 2, 3]), "application/octet-stream;dtype=uint8", accept="application/json"),
    ]
    for answer in answers:
        found = np.array(answer.json()["features"], np.float32)
        np.testing.assert_array_equal(found, local.transform([1, 2, 3]))


@pytest.mark.parametrize(
    ("row", "column"),
    [
        *((f"[0, {value}, 0]", 1) for value in ("NaN", "-Infinity", "null", '"1"', "[1]", "1e999")),
        ("[3e38, 3e38, 0]", None),
        ("[1e300, 0, 0]", None),
        ("[0, 0], [0, 0, 0, 0]", None),
        ("7", None),
    ],
)
def test_a_bad_row_is_named(post, row, column):
    answer = post(f'{{"vectors": [[1, 2, 3], {row}]}}')
    assert answer.status_code == 422
    assert (answer.json()["row"], answer.json().get("column")) == (1, column)
    assert answer.json()["detail"].startswith("row 1")


@pytest.mark.parametrize(
    ("body", "content_type", "status", "words"),
    [
        (b"", None, 400, "not JSON"),
        (b"[[1, 2, 3]]", None, 400, '{"vectors"'),
        (b'{"vectors": [[1, 2, 3]', None, 400, "ends too early"),
        (b'{"vectors": [], "packed": NaN}', None, 422, "packed: give a finite number"),
        (b'{"vector": [[1, 2, 3]]}', None, 422, "vectors: it is required"),
        (b'{"vectors": [], "pack": true}', None, 422, "Did you mean packed"),
        (b'{"vectors": {"indptr": [0, 1], "indices": [3], "data": [1]}}', None, 422, "index 3"),
        (b'{"vectors": {"indptr": [0, 2], "indices": [1], "data": [1]}}', None, 422, "indptr"),
        (json.dumps({"vectors": [["x"] * 100] * 1000}), None, 422, "not a number"),
        (b"[" * 100_000, None, 400, "not JSON"),
        (b"\0" * 12, "application/octet-stream", 400, "dtype=float32"),
        (b"\0" * 13, RAW, 400, "mid-row"),
        (saved(np.save, np.ones((1, 3), object)), "application/x-npy", 422, "real numbers"),
        (saved(np.save, np.ones((9, 3)))[:-8], "application/x-npy", 400, "promises 216 bytes"),
        (saved(np.save, np.ones((1, 4))), "application/x-npy", 422, "found 4 values"),
        (arrow({"a": [1, None], "b": [1, 2], "c": [1, 2]}), ARROW, 422, "row 1, column 0"),
        (b"<rows/>", "text/xml", 415, "application/x-npy"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_body_gets_a_short_explanation(post, body, content_type, status, words):
    answer = post(body, content_type)
    assert (answer.status_code, len(answer.content) < 2000) == (status, True)
    assert words in answer.json()["detail"]


def test_impossible_wishes_are_refused(post):
    body = b'{"vectors": []}'
    assert post(body, accept="image/png").status_code == 406
    assert post(body, accept="application/octet-stream; dtype=float64").status_code == 422
    assert post(body, content_encoding="br").status_code == 415
    assert post(gzip.compress(body)[:-3], content_encoding="gzip").status_code == 400
    assert post(body, query="?packed=true").status_code == 422
    assert post(body, query="?pakced=true").status_code == 422
    assert post(body, sorfd_fingerprint="0" * 32).status_code == 412


def test_an_offer_to_upgrade_is_ignored(http, name, post, local, rows):
    offer = {"connection": "Upgrade, HTTP2-Settings", "upgrade": "h2c", "http2-settings": "AAMA"}
    expected, body = local.transform(rows).tobytes(), rows.tobytes()
    assert post(body, RAW, **offer).content == expected
    chunks, headers = iter([body[:7], body[7:]]), offer | {"content-type": RAW}
    assert http.post(f"/v1/maps/{name}/stream", content=chunks, headers=headers).content == expected


def test_packed_bits(http, client, name, rows):
    bits = FeatureMap(client.register(name, kernel="angular", d=3, D=65)).transform(rows) > 0
    answer = http.post(f"/v1/maps/{name}/transform?packed=true", json={"vectors": rows.tolist()})
    assert answer.json()["features"] == np.packbits(bits, axis=1).tolist()
