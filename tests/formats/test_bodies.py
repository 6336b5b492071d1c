"""Every decoder gives rows or a clean error, whatever the bytes and however they are cut."""

import gzip
import io
import json
import zlib
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from sorfd import InputError, SorfdError
from sorfd.formats.arrow.bodies import Arrow
from sorfd.formats.bodies import FORMATS
from sorfd.formats.column_tensors import read_column_inference
from sorfd.formats.compression import Inflater
from sorfd.formats.json import arrays as json_arrays
from sorfd.formats.json import objects as json_objects
from sorfd.formats.json.documents import Json
from sorfd.formats.json.lines import Ndjson
from sorfd.formats.json.objects import Items
from sorfd.formats.npy import Npy
from sorfd.formats.raw import Raw
from sorfd.formats.tensors import read_inference
from sorfd.inputs.encoder import Encoder
from sorfd.inputs.kinds.category import Category
from sorfd.inputs.kinds.number import Number
from sorfd.inputs.rows import as_rows
from sorfd.inputs.tables.table import ANY_ROWS, Expected

PARAMETERS = {"dtype": "float32", "header": "absent"}
MATRICES = arrays(
    np.float32,
    st.tuples(st.integers(0, 6), st.just(3)),
    elements=st.floats(allow_nan=False, allow_infinity=False, width=32),
)
TOKENS = [*'[[[]]],,,:{}"\n\n -.e;\t', "1", "2", "0.5", "1e999", "null", "NaN", "9" * 30, '"x"']
SOUP = st.lists(st.sampled_from(TOKENS), max_size=25).map(lambda parts: "".join(parts).encode())
CELLS = st.none() | st.booleans() | st.integers() | st.text(',]["\\é ', max_size=5)
SAMPLE = np.arange(12, dtype=np.float32).reshape(4, 3) / 4


def encoded(format, rows):
    return b"".join(format.encode("vectors", rows))


def cut(data, places):
    ends = sorted(place % (len(data) + 1) for place in places)
    return [data[a:b] for a, b in zip([0, *ends], [*ends, len(data)], strict=True)]


@st.composite
def damaged(draw, body):
    at = draw(st.integers(0, len(body)))
    return body[:at] + draw(st.binary(max_size=4) | SOUP) + body[at + draw(st.integers(0, 4)) :]


@pytest.mark.slow
@pytest.mark.parametrize("kind", FORMATS)
@given(rows=MATRICES)
def test_what_is_written_reads_back(kind, rows):
    format = kind(PARAMETERS)
    found = as_rows(format.decode(encoded(format, rows), Expected(3)))
    np.testing.assert_array_equal(found.astype(np.float32).reshape(-1, 3), rows)


@pytest.mark.parametrize("kind", FORMATS)
@given(data=st.data())
def test_any_bytes_give_an_array_or_a_clean_error(kind, data):
    format = kind({"dtype": "float32"})
    body = data.draw(st.binary(max_size=60) | SOUP | damaged(encoded(format, SAMPLE)))
    with suppress(SorfdError):
        assert as_rows(format.decode(body, Expected(3))).dtype.kind in "fiub"


@given(data=st.data())
def test_any_inference_request_gives_rows_or_a_clean_error(data):
    tensor = {"name": "vectors", "shape": [4, 3], "datatype": "FP32", "data": SAMPLE.tolist()}
    body = data.draw(damaged(json.dumps({"inputs": [tensor]}).encode()))
    with suppress(SorfdError):
        asked = read_inference(body, data.draw(st.none() | st.integers(0, 200)), 3)
        assert as_rows(asked.rows).shape[1] == 3


@pytest.mark.parametrize("piece", [1, 9, 2**18])
@given(data=st.data())
def test_json_arrays_agree_with_the_standard_parser(piece, data):
    sound = json.dumps(SAMPLE.tolist(), indent=data.draw(st.sampled_from([None, 1]))).encode()
    text = data.draw(SOUP.map(b"[%b]".__mod__) | damaged(sound) | st.just(sound))
    try:
        value = json.loads(text.decode(), parse_int=float)
        cells = np.array(value, object)
        assert cells.ndim in (1, 2) and all(type(cell) is float for cell in cells.flat)  # noqa: PT018
        assert cells.shape[1:] != (0,)
        expected = cells.astype(float)
        assert np.isfinite(expected).all()
    except (ValueError, AssertionError):
        expected = None
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(json_arrays, "_PIECE", piece)
        try:
            found = Json({}).decode(b'{"vectors": %b}' % text, ANY_ROWS).rows
        except SorfdError:
            found = None
    assert (found is None) == (expected is None)
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("kind", [Raw, Ndjson])
@given(rows=MATRICES, places=st.lists(st.integers(0, 999)), most=st.integers(1, 4))
def test_any_chunking_gives_the_same_rows(kind, rows, places, most):
    format = kind(PARAMETERS)
    pending = bytearray()
    found = []
    body = encoded(format, rows)
    for chunk in cut(body.replace(b"\n", b"\r\n\n") if format.textual else body, places):
        pending += chunk
        while size := format.whole_rows(pending, 3, most):
            found.append(as_rows(format.decode(bytes(pending[:size]), Expected(3))))
            assert len(found[-1]) <= most
            del pending[:size]
    found.append(as_rows(format.decode(bytes(pending), Expected(3))))
    np.testing.assert_array_equal(np.vstack(found).astype(np.float32), rows)


@given(places=st.lists(st.integers(0, 9999)), window=st.sampled_from([15, -15, 31]))
def test_any_chunking_inflates_alike_in_bounded_pieces(places, window):
    plain = b"0123456789" * 100_000
    body = zlib.compress(plain, wbits=window) + (gzip.compress(b"more") if window == 31 else b"")
    inflater = Inflater()
    pieces = [piece for chunk in cut(body, places) for piece in inflater.feed(chunk)]
    inflater.finish()
    assert b"".join(pieces) == plain + (b"more" if window == 31 else b"")
    assert max(map(len, pieces)) <= 2**18


def test_a_fault_deep_in_a_large_body_is_named():
    rows = [[0.125] * 20 for _ in range(30_000)]
    rows[29_000][7] = None
    with pytest.raises(InputError, match="row 29000, column 7"):
        Json({}).decode(json.dumps({"vectors": rows}).encode(), Expected(20))


@pytest.mark.parametrize("array", [SAMPLE.T, SAMPLE.astype(">i2"), SAMPLE > 1, SAMPLE[0]])
@pytest.mark.parametrize("version", [(1, 0), (2, 0), (3, 0)])
def test_npy_reads_what_numpy_writes(array, version):
    file = io.BytesIO()
    np.lib.format.write_array(file, array, version)
    np.testing.assert_array_equal(Npy({}).decode(file.getvalue(), ANY_ROWS).rows, array)


@pytest.mark.parametrize(
    ("columns", "compression", "message"),
    [
        ({"a": [1.0], "b": ["x"]}, None, "in 'b', the value is not a number"),
        ({"a": [[1.0, 2], [3.0]]}, None, "row 1: in 'a', found 1 value where"),
        ({"a": pa.Array.from_buffers(pa.null(), 10**7, [None])}, None, "more cells than bytes"),
    ],
)
def test_unusable_arrow_is_explained(columns, compression, message):
    table = pa.table(columns)
    sink = io.BytesIO()
    options = pa.ipc.IpcWriteOptions(compression=compression)
    with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
        writer.write_table(table)
    with pytest.raises(InputError, match=message):
        as_rows(Arrow({}).decode(sink.getvalue(), ANY_ROWS))


@pytest.mark.slow
@pytest.mark.parametrize("new", [pa.ipc.new_stream, pa.ipc.new_file])
@pytest.mark.parametrize("compression", ["zstd", "lz4"])
@given(data=st.data())
def test_compressed_arrow_is_weighed_and_read_or_cleanly_refused(new, compression, data):
    kinds = pa.array(["x"] * 1000).dictionary_encode()
    table = pa.table({"kind": kinds, "a": np.ones(1000)})
    sink = io.BytesIO()
    with new(sink, table.schema, options=pa.ipc.IpcWriteOptions(compression=compression)) as writer:
        writer.write_table(table)
    format = Arrow({})
    body = sink.getvalue()
    assert len(body) < 2000 and table.nbytes <= format.inflated_size(body) < 13_000  # noqa: PT018
    assert as_rows(format.decode(body, Expected(1, ("a",)))).tolist() == [[1]] * 1000
    with suppress(SorfdError):
        if format.inflated_size(body := data.draw(damaged(body))) < 2**20:
            format.decode(body, Expected(1, ("a",)))


@pytest.mark.parametrize("longest", [40, 61, 2**20])
@given(data=st.data())
def test_json_items_agree_with_the_standard_parser(longest, data):
    records = [{"é": row, "b": "],{"} for row in range(6)]
    sound = json.dumps(records, ensure_ascii=False, indent=data.draw(st.sampled_from([None, 1])))
    text = b"[" + data.draw(damaged(sound.encode()[1:]) | st.just(sound.encode()[1:]))
    items = Items(text, 0, longest)
    try:
        found = [value for value, _ in items]
    except InputError:
        assert text != sound.encode()
    else:
        assert repr(found) == repr(json.loads(text[: items.end].decode(errors="surrogateescape")))


@pytest.mark.parametrize("window", [3, 20, 2**17])
@given(values=st.lists(CELLS | st.lists(CELLS, max_size=3), max_size=12), data=st.data())
def test_a_list_agrees_with_the_standard_parser_wherever_its_windows_end(window, values, data):
    sound = json.dumps(values, ensure_ascii=False).encode()[1:] + b', "next": [1, 2]}'
    text = b"[" + data.draw(st.just(sound) | damaged(sound))
    decoded = text.decode(errors="surrogateescape")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(json_objects, "_WIDEST_WINDOW", window)
        try:
            expected, end = json.JSONDecoder().raw_decode(decoded)
        except ValueError:
            with pytest.raises(InputError):
                json_objects.read_list(text, 0, 2**20)
            return
        found, found_end = json_objects.read_list(text, 0, 2**20)
    assert json.dumps(found) == json.dumps(expected)
    assert text[found_end:].decode(errors="surrogateescape").lstrip() == decoded[end:].lstrip()


@pytest.mark.parametrize("names", [("c", "n"), (None, None)])
@given(data=st.data())
def test_any_body_is_encoded_or_gives_a_clean_error(names, data):
    inputs = [Category(name=names[0], levels=("a",)), Number(name=names[1], center=0, scale=1)]
    encoder = Encoder(inputs, "float32")
    rows = [{"c": "a", "n": 1}, {"c": None, "n": 2}] if names[0] else [["a", 1], [None, 2]]
    tensors = [
        {"name": names[0] or "0", "datatype": "BYTES", "shape": [2], "data": ["a", None]},
        {"name": names[1] or "1", "datatype": "FP32", "shape": [2, 1], "data": [[1], [2]]},
    ]
    for read, text in [
        (Json({}).decode, json.dumps({"rows": rows})),
        (Ndjson({}).decode, "\n".join(map(json.dumps, rows))),
        (
            lambda body, expected: read_column_inference(body, None, expected).rows,
            json.dumps({"inputs": tensors}),
        ),
    ]:
        body = data.draw(damaged(text.encode()))
        with suppress(SorfdError):
            assert encoder.encode(read(body, encoder.expected)).rows.shape[1] == 2
