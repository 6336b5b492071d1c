"""pyarrow's reader changes the speed, and never a value, a line or an error."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sorfd import InputError, SpecError
from sorfd.formats import text
from sorfd.formats.csv import compiled
from sorfd.formats.csv import files as csv
from sorfd.formats.files.batches import ReadOptions

NUMBERS = ["1", "-2.5", "0.1", "1e-3", "+7", ".5", "3.", "007", "12345678901234567890", '"4.5"']
ODD = [*["", " ", "NA", "nan", "nan(1)", "inf", "1e999", "0x10", "1_0", "True", "1D+2", " 1 ", "x"]]
ODD += ['"1"2', '1"', '"', '""', '"1,5"', "1,000.5", "1.000", '"a\nb"', "\u22121", "1\r", "[1]"]
LABELS = ["a", "é", '"b,;\t c"', '"say ""hi"""', '"two\nlines"', "", " d", '" e"', "NA"]


def outcome(body, **options):
    notes = set()
    options = ReadOptions(note=notes.add, **options)
    rows = []
    kept = []
    lines = []
    try:
        for batch in csv.read_stream(io.BufferedReader(io.BytesIO(body)), options):
            rows += [row if np.isfinite(row).all() else "missing" for row in batch.rows.tolist()]
            kept += zip(*batch.kept.values(), strict=True)
            lines += batch.lines
    except (InputError, SpecError) as error:
        return str(error), getattr(error, "row", None)
    return rows, kept, lines, notes


@st.composite
def files(draw):
    delimiter = draw(st.sampled_from(",;\t "))
    ending = draw(st.sampled_from(["\n", "\r\n", "\r"]))
    kinds = st.sampled_from([NUMBERS, ["1", "-20"], ["True", "false"], ['"[1, 2.5]"', '"[3 4]"']])
    pools = [
        draw(st.sampled_from([LABELS, ["a"]])),
        NUMBERS[: draw(st.integers(1, 10))],
        draw(kinds),
    ]
    rows = draw(
        st.lists(st.tuples(*map(st.sampled_from, pools)).map(list), min_size=1, max_size=20)
    )
    if delimiter == ";" and draw(st.booleans()):
        rows = [[label, a.replace(".", ","), b] for label, a, b in rows]
    for _ in range(draw(st.integers(0, 2))):
        row = draw(st.integers(0, len(rows) - 1))
        column = draw(st.integers(0, 2))
        odd = draw(st.sampled_from(ODD))
        rows[row] = draw(
            st.sampled_from(
                [[*rows[row][:column], odd, *rows[row][column + 1 :]]] * 4 + [[], [""] * 3, ["1"]]
            )
        )
    gap = delimiter * draw(st.integers(1, 2)) if delimiter == " " else delimiter
    tail = draw(st.sampled_from(["", delimiter])) + ending
    body = "".join(gap.join(row) + tail for row in [["k", "a", "b"], *rows])
    return body.removesuffix(draw(st.sampled_from(["", ending]))).encode(), delimiter


@settings(max_examples=1500)
@given(file=files(), block=st.sampled_from([1, 30, 2**20]), drop_missing=st.booleans())
def test_both_readers_agree(file, block, drop_missing):
    options = {"delimiter": file[1], "keep": ["1-1"], "header": True, "drop_missing": drop_missing}
    found = []
    for shortest in (0, 2**30):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(compiled, "SHORTEST", shortest)
            patch.setattr(text, "_BLOCK", block)
            patch.setattr(csv, "HEAD_LINES", 3)
            found.append(outcome(file[0], **options))
    assert found[0] == found[1]


X = np.random.default_rng(0).standard_normal((30_000, 3)) * [1e-9, 1, 1e9]
FRAME = pd.DataFrame(X, columns=["a", "b", "c"]).assign(k='one, "two"\nthree')


@pytest.mark.parametrize(
    "save",
    [
        FRAME.to_csv,
        lambda: FRAME.to_csv(quoting=1, lineterminator="\r\n"),
        lambda: FRAME.to_csv(sep=";", decimal=","),
        lambda: FRAME.assign(k="x").to_string(index=False, float_format=lambda x: repr(float(x))),
        lambda: pd.DataFrame({"v": X.tolist(), "k": 1}).to_csv(),
    ],
)
def test_ordinary_files_take_the_compiled_reader_and_keep_every_bit(save, monkeypatch):
    slow = []
    convert = csv.Converter.batch
    monkeypatch.setattr(
        csv.Converter, "batch", lambda s, part: slow.extend(part) or convert(s, part)
    )
    assert outcome(save().encode(), keep=["k"])[0] == X.tolist()
    assert len(slow) < 1000


def test_a_fault_after_many_blocks_has_its_line_and_column():
    body = (FRAME.to_csv(index=False) + "\n1,x,3,k\n").encode()
    assert outcome(body, keep=["k"])[0].startswith("line 60003, column 2 ('b'): 'x' is not")
