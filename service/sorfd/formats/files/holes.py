"""Which rows of a batch have a missing input, for `--drop-missing`."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from sorfd.engine.arrays import Array
from sorfd.formats.files.batches import Batch
from sorfd.inputs.kinds.base import Kind
from sorfd.inputs.kinds.category import Category
from sorfd.inputs.sparse import is_sparse
from sorfd.inputs.tables.cells import MISSING_WORDS, is_missing, is_vector
from sorfd.inputs.tables.columns import Column, Numbers, Times, Values, Vectors
from sorfd.inputs.tables.table import Matrix


class Holes:
    """Finds missing values. A word such as `NA` is one, unless it is a level of its column."""

    def __init__(self, inputs: Sequence[Kind] = ()) -> None:
        """`inputs` are those of the map, if there is a map that encodes."""
        self._words = [_words_for_holes(kind) for kind in inputs]

    def complete_rows(self, batch: Batch) -> Batch:
        """Return the batch without the rows that have a missing input."""
        if isinstance(batch.inputs, Matrix):
            has_hole = _rows_with_nan(batch.rows)
        else:
            has_hole = np.zeros(len(batch.lines), bool)
            for at, column in enumerate(batch.inputs.columns):
                has_hole |= holes_in(column, self._words_of(at, batch))
        return batch.take(np.flatnonzero(~has_hole)) if has_hole.any() else batch

    def _words_of(self, at: int, batch: Batch) -> Collection[str]:
        if at < len(self._words):
            return self._words[at]
        # Before there is a map, any word may be a level of a column that is said to be a category.
        return {""} if batch.kinds[at] == "category" else MISSING_WORDS


def _rows_with_nan(rows: Any) -> Array:
    if not is_sparse(rows):
        return np.asarray(np.isnan(rows).any(axis=1))
    entries = np.flatnonzero(np.isnan(rows.data))
    has_nan = np.zeros(rows.shape[0], bool)
    has_nan[np.searchsorted(rows.indptr, entries, side="right") - 1] = True
    return has_nan


def _words_for_holes(kind: Kind) -> Collection[str]:
    if not isinstance(kind, Category):
        return MISSING_WORDS
    return MISSING_WORDS - {level.lower() for level in (*kind.levels, *kind.rare)}


def holes_in(column: Column, words: Collection[str]) -> Array:
    """Return whether each value is missing. Text is missing if it is one of `words`."""
    if isinstance(column, Numbers):
        return np.asarray(np.isnan(column.values))
    if isinstance(column, Vectors):
        return np.asarray(np.isnan(column.values).any(axis=1))
    if isinstance(column, Times):
        return np.asarray(np.isnat(column.values))
    if isinstance(column, Values):
        return column.spread(np.array([_is_hole(item, words) for item in column.items], bool))
    return np.zeros(len(column), bool)


def _is_hole(value: Any, words: Collection[str]) -> bool:
    if isinstance(value, str):
        return value.strip().lower() in words
    if is_vector(value):
        return any(_is_hole(item, words) for item in value)
    return is_missing(value)
