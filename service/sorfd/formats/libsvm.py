"""LIBSVM's sparse text: `label index:value ...`. The label is a column that can be kept."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sorfd._errors import SpecError, quoted
from sorfd.features.arrays import Array
from sorfd.formats.source import Source
from sorfd.formats.table import Batch, ReadOptions, TableError
from sorfd.formats.text import lines_of

_PAIR = re.compile(r"[0-9]{1,9}:[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_ENTRIES_AT_ONCE = 2**17
_ROWS_AT_ONCE = 8192


class _Line(NamedTuple):
    number: int
    label: str
    qid: str
    indices: Array
    values: Array


def read(source: Source, options: ReadOptions) -> Iterator[Batch]:
    keep = [name for item in options.keep for name in item.split(",")]
    if options.columns or not set(keep) <= {"label", "qid"}:
        raise SpecError("a LIBSVM file has no columns to pick. Only label and qid can be kept.")
    first, d = options.first_index, options.d
    if first is None or d is None:
        source.keep()
        first, d = _measure(source, options)
    lines: list[_Line] = []
    entries = 0
    for line in _lines(source, options):
        for index in line.indices[(line.indices < first) | (line.indices >= first + d)][:1]:
            raise TableError(
                f"index {index} is outside {first} to {first + d - 1}. "
                "Check d, and say where indices start with --first-index.",
                f"line {line.number}",
            )
        lines.append(line)
        entries += line.indices.size
        if entries >= _ENTRIES_AT_ONCE or len(lines) == _ROWS_AT_ONCE:
            yield _batch(lines, first, d, keep)
            lines, entries = [], 0
    if lines:
        yield _batch(lines, first, d, keep)


def _measure(source: Source, options: ReadOptions) -> tuple[int, int]:
    """Where indices start, and d. The format starts at 1, but scikit-learn writes from 0."""
    lowest, highest = 1, 1
    for line in _lines(source, options):
        lowest, highest = line.indices.min(initial=lowest), line.indices.max(initial=highest)
    first = int(lowest) if options.first_index is None else options.first_index
    if options.first_index is None:
        options.note(f"Indices are taken to start at {first}. If not, give --first-index.")
    return first, options.d or int(highest) + 1 - first


def _lines(source: Source, options: ReadOptions) -> Iterator[_Line]:
    with source.stream() as stream:
        for number, text in enumerate(lines_of(stream, options), 1):
            tokens = text.partition("#")[0].split()
            if not tokens:
                continue
            label = tokens.pop(0) if ":" not in tokens[0] else ""
            qid = tokens.pop(0)[4:] if tokens and tokens[0].startswith("qid:") else ""
            if not all(map(_PAIR.fullmatch, tokens)):
                token = next(token for token in tokens if not _PAIR.fullmatch(token))
                raise TableError(
                    f"{quoted(token)} is not index:number. Correct it, as in 7:0.5.",
                    f"line {number}",
                )
            pairs = np.array(" ".join(tokens).replace(":", " ").split(), np.float64)
            yield _Line(number, label, qid, pairs[::2].astype(np.int32), pairs[1::2])


def _batch(lines: list[_Line], first: int, d: int, keep: list[str]) -> Batch:
    from scipy.sparse import csr_array

    data = np.concatenate([line.values for line in lines])
    indices = np.concatenate([line.indices for line in lines]) - first
    indptr = np.cumsum([0, *(line.indices.size for line in lines)])
    return Batch(
        csr_array((data, indices, indptr), shape=(len(lines), d)),
        {name: [getattr(line, name) for line in lines] for name in keep},
        [line.number for line in lines],
    )
