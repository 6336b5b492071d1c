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

_PAIR = r"[0-9]{1,9}+:[-+]?+(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?+(?!\S)\s*+"
_LINE = re.compile(rf"\s*([^\s:]*+(?!:)|)\s*(?:qid:(\S*)\s*)?((?:{_PAIR})*+)(\S*)")
_TIME = re.compile(r"[0-2][0-9]:[0-5][0-9]\s*")
_FIELDS_AT_ONCE = 2**17
_ROWS_AT_ONCE = 8192

#: The lowest and highest index of a file that has been measured.
_EXTENTS: WeakKeyDictionary[Source, tuple[int, int]] = WeakKeyDictionary()


class _Line(NamedTuple):
    number: int
    label: str
    qid: str
    #: Indices and values, in turn.
    fields: list[str]


def resembles(head: bytes) -> bool:
    """Whether the first line that has more than a label is all pairs, and not a time of day."""
    for line in head.decode(errors="replace").splitlines():
        _, _, pairs, fault = _LINE.match(line.partition("#")[0]).groups("")  # type: ignore[union-attr]
        if pairs or fault:
            cut_off = len(line) > 4000
            return bool(pairs) and (cut_off or not fault) and not _TIME.fullmatch(pairs)
    return False


def first_index(source: Source, options: ReadOptions) -> int:
    return _measure(source, options)[0] if options.first_index is None else options.first_index


def read(source: Source, options: ReadOptions) -> Iterator[Batch]:
    from scipy.sparse import csr_array

    keep = [name for item in options.keep for name in item.split(",")]
    if options.columns or not set(keep) <= {"label", "qid"}:
        raise SpecError("a LIBSVM file has no columns to pick. Only label and qid can be kept.")
    first, d = options.first_index, options.d
    if first is None or d is None:
        first, d = _measure(source, options)
    for lines in _groups(source, options):
        numbers = np.fromiter(map(float, chain.from_iterable(line.fields for line in lines)), float)
        indices, data = numbers[::2].astype(np.int32) - first, numbers[1::2].copy()
        indptr = np.cumsum([0, *(len(line.fields) // 2 for line in lines)])
        for at in np.flatnonzero((indices < 0) | (indices >= d))[:1]:
            raise TableError(
                f"index {indices[at] + first} is outside {first} to {first + d - 1}. "
                "Check d, and say where indices start with --first-index.",
                f"line {lines[np.searchsorted(indptr, at, side='right') - 1].number}",
            )
        rows = csr_array((data, indices, indptr), shape=(len(lines), d))
        if not rows.has_canonical_format:
            _check_no_repeats(lines)
        yield Batch(
            Matrix(rows),
            {name: [getattr(line, name) for line in lines] for name in keep},
            [line.number for line in lines],
        )


def _measure(source: Source, options: ReadOptions) -> tuple[int, int]:
    """Where indices start, and d. The format starts at 1, but scikit-learn writes from 0."""
    if source not in _EXTENTS:
        source.keep()
        lowest, highest = 1, 0
        for lines in _groups(source, options):
            indices = [*map(int, set(chain.from_iterable(line.fields[::2] for line in lines)))]
            lowest, highest = min([lowest, *indices]), max([highest, *indices])
        _EXTENTS[source] = lowest, highest
    first, highest = _EXTENTS[source]
    if options.first_index is not None:
        first = options.first_index
    elif options.d and first and 0 < highest < options.d:
        raise InputError(
            f"indices 1 to {highest} fit d={options.d} whether they start at 0 or at 1. "
            "Say which with --first-index, as it was for the map's other files."
        )
    else:
        options.note(f"Indices are taken to start at {first}. If not, give --first-index.")
    return first, options.d or max(1, highest + 1 - first)


def _check_no_repeats(lines: list[_Line]) -> None:
    for line in lines:
        if len(set(map(int, line.fields[::2]))) < len(line.fields) // 2:
            raise TableError("an index is there twice. Give each once.", f"line {line.number}")


def _groups(source: Source, options: ReadOptions) -> Iterator[list[_Line]]:
    lines, size = [], 0
    for number, text in enumerate(lines_of(source.stream(), options), 1):
        if number <= options.skip_lines or not (text := text.partition("#")[0]).strip():
            continue
        label, qid, pairs, fault = _LINE.match(text).groups("")  # type: ignore[union-attr]
        if fault:
            reason = f"{quoted(fault)} is not index:number. Correct it, as in 7:0.5."
            raise TableError(reason, f"line {number}")
        lines.append(_Line(number, label, qid, pairs.replace(":", " ").split()))
        size += len(lines[-1].fields)
        if size >= _FIELDS_AT_ONCE or len(lines) == _ROWS_AT_ONCE:
            yield lines
            lines, size = [], 0
    if lines:
        yield lines
