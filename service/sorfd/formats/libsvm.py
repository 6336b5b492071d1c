"""LIBSVM's sparse text: `label index:value ...`. The label is a column that can be kept."""

import re
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from sorfd._errors import InputError, SpecError, quoted
from sorfd.formats.files.batches import Batch, ReadOptions, TableError
from sorfd.formats.files.source import Source
from sorfd.formats.text import lines_of
from sorfd.inputs.tables.table import Matrix

_NUMBER = r"(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?+"
_PAIR = rf"[0-9]{{1,9}}+:[-+]?+(?:{_NUMBER}|(?ai:nan))(?!\S)\s*+"
#: This matches any line. Its groups are the label, the qid, the pairs and the first faulty word.
_LINE = re.compile(rf"\s*([^\s:]*+(?!:)|)\s*(?:qid:(\S*)\s*)?((?:{_PAIR})*+)(\S*)")
_TIME = re.compile(r"[0-2][0-9]:[0-5][0-9]\s*")
_FIELDS_AT_ONCE = 2**17
_ROWS_AT_ONCE = 8192


class _IndexRange(NamedTuple):
    """The extremes of a file's indices. `lowest` is 1 unless the file has an index 0."""

    lowest: int
    highest: int


class _Columns(NamedTuple):
    """The index of the first column, and how many columns there are."""

    first_index: int
    d: int


#: Finding a range takes a pass over the file, so the result is remembered.
_INDEX_RANGES: WeakKeyDictionary[Source, _IndexRange] = WeakKeyDictionary()


class _Line(NamedTuple):
    number: int
    label: str
    qid: str
    #: Indices and values alternate in this list.
    fields: list[str]


def resembles(head: bytes) -> bool:
    """Return whether the first bytes of a file look like LIBSVM's format.

    The first line that has more than a label must be all pairs, and not just a time of day.
    """
    for line in head.decode(errors="replace").splitlines():
        _, _, pairs, fault = _LINE.match(line.partition("#")[0]).groups("")  # type: ignore[union-attr]
        if pairs or fault:
            cut_off = len(line) > 4000
            return bool(pairs) and (cut_off or not fault) and not _TIME.fullmatch(pairs)
    return False


def first_index(source: Source, options: ReadOptions) -> int:
    """Return the index of the first column, 0 or 1, as the user states it or the file shows it."""
    if options.first_index is not None:
        return options.first_index
    return _find_columns(source, options).first_index


def read(source: Source, options: ReadOptions) -> Iterator[Batch]:
    """Yield the file's rows in sparse batches."""
    keep = [name for item in options.keep for name in item.split(",")]
    if options.columns or not set(keep) <= {"label", "qid"}:
        raise SpecError("a LIBSVM file has no columns to pick. Only label and qid can be kept.")
    if options.first_index is None or options.d is None:
        columns = _find_columns(source, options)
    else:
        columns = _Columns(options.first_index, options.d)
    for lines in _groups_of_lines(source, options):
        kept = {name: [getattr(line, name) for line in lines] for name in keep}
        yield Batch(_matrix_of(lines, columns), kept, [line.number for line in lines])


def _matrix_of(lines: list[_Line], columns: _Columns) -> Matrix:
    """Return the lines as CSR rows. Raise TableError if an index is out of range or repeated."""
    from scipy.sparse import csr_array

    first, d = columns
    fields = chain.from_iterable(line.fields for line in lines)
    numbers = np.fromiter(map(float, fields), float)
    indices = numbers[::2].astype(np.int32) - first
    values = numbers[1::2].copy()
    indptr = np.cumsum([0, *(len(line.fields) // 2 for line in lines)])
    is_outside = (indices < 0) | (indices >= d)
    if is_outside.any():
        at = is_outside.argmax()
        row = np.searchsorted(indptr, at, side="right") - 1
        raise TableError(
            f"index {indices[at] + first} is outside {first} to {first + d - 1}. "
            "Check d, and say where indices start with --first-index.",
            f"line {lines[row].number}",
        )
    rows = csr_array((values, indices, indptr), shape=(len(lines), d))
    if not rows.has_canonical_format:
        _check_no_repeats(lines)
    return Matrix(rows)


def _find_columns(source: Source, options: ReadOptions) -> _Columns:
    """Fill in from the file whichever of the first index and d the options leave open.

    The format's indices start at 1, but scikit-learn writes them from 0.
    """
    lowest, highest = _index_range(source, options)
    if options.first_index is not None:
        first = options.first_index
    elif options.d and lowest == 1 and 0 < highest < options.d:
        raise InputError(
            f"indices 1 to {highest} fit d={options.d} whether they start at 0 or at 1. "
            "Say which with --first-index, as it was for the map's other files."
        )
    else:
        first = lowest
        options.note(f"Indices are taken to start at {first}. If not, give --first-index.")
    return _Columns(first, options.d or max(1, highest + 1 - first))


def _index_range(source: Source, options: ReadOptions) -> _IndexRange:
    if source not in _INDEX_RANGES:
        source.make_rereadable()
        lowest = 1
        highest = 0
        for lines in _groups_of_lines(source, options):
            distinct = set(chain.from_iterable(line.fields[::2] for line in lines))
            indices = list(map(int, distinct))
            lowest = min([lowest, *indices])
            highest = max([highest, *indices])
        _INDEX_RANGES[source] = _IndexRange(lowest, highest)
    return _INDEX_RANGES[source]


def _check_no_repeats(lines: list[_Line]) -> None:
    for line in lines:
        if len(set(map(int, line.fields[::2]))) < len(line.fields) // 2:
            raise TableError("an index is there twice. Give each once.", f"line {line.number}")


def _groups_of_lines(source: Source, options: ReadOptions) -> Iterator[list[_Line]]:
    """Yield the parsed lines, a batch's worth at a time, without comments and blank lines."""
    lines = []
    field_count = 0
    for number, with_comment in enumerate(lines_of(source.stream(), options), 1):
        text = with_comment.partition("#")[0]
        if number <= options.skip_lines or not text.strip():
            continue
        label, qid, pairs, fault = _LINE.match(text).groups("")  # type: ignore[union-attr]
        if fault:
            reason = f"{quoted(fault)} is not index:number. Correct it, as in 7:0.5."
            raise TableError(reason, f"line {number}")
        lines.append(_Line(number, label, qid, pairs.replace(":", " ").split()))
        field_count += len(lines[-1].fields)
        if field_count >= _FIELDS_AT_ONCE or len(lines) == _ROWS_AT_ONCE:
            yield lines
            lines = []
            field_count = 0
    if lines:
        yield lines
