"""One pass over any number of rows, which keeps all that choosing a map needs of them."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from sorfd._errors import InputError
from sorfd.analysis.encoding import Encoding
from sorfd.analysis.extremes import Extremes, differ_from
from sorfd.analysis.moments import Moments
from sorfd.analysis.sample import SAMPLE_ROWS, Sampler
from sorfd.engine.arrays import Array, Rows
from sorfd.inputs.rows import stacked
from sorfd.inputs.tables.names import Names
from sorfd.inputs.tables.table import Matrix


class Survey(NamedTuple):
    """What one pass over the rows has found."""

    #: A seeded sample, in float64.
    sample: Rows
    names: Names | None
    extremes: Extremes
    #: Each column's mean and deviation over all the rows, if they were asked for.
    mean: Array | None = None
    deviation: Array | None = None
    #: A larger sample for a fitted method, and where in it `sample` lies.
    training: Rows = None
    places: Array | None = None
    #: Every row, if they are all at hand. The rule `scale` takes its variance from them.
    all_rows: Rows = None
    #: How many values each named column has, if some are vectors.
    widths: tuple[int, ...] | None = None
    #: How the columns became the rows above, if they were encoded.
    encoding: Encoding | None = None


def survey_rows(
    tables: Iterable[Matrix],
    seed: int,
    standardize: bool,
    training_size: Callable[[Rows], int] | None = None,
) -> Survey:
    """Go once through batches of finite rows, and hold no more than a sample.

    `training_size` says how many rows like the first batch's a fitted method will learn from.
    """
    moments = Moments()
    extremes = Extremes()
    sampler = None
    names = None
    widths = None
    for table in tables:
        if sampler is None:
            sampler = Sampler(seed, training_size(table.rows) if training_size else SAMPLE_ROWS)
        names = table.names
        widths = table.widths
        sampler.add(table.rows)
        extremes.add(table.rows)
        if standardize:
            moments.add(table.rows)
    if sampler is None or not min(sampler.rows().shape):
        raise InputError("there are no rows to learn from. Give at least two different rows.")
    places = sampler.places(SAMPLE_ROWS)
    kept = _with_some_variety(sampler.rows(), places, extremes)
    mean, deviation = moments.result() if standardize else (None, None)
    training = kept if training_size else None
    sample = kept[places].astype(np.float64)
    return Survey(sample, names, extremes, mean, deviation, training, places, widths=widths)


def _with_some_variety(kept: Rows, places: Array, extremes: Extremes) -> Rows:
    """If the rows at `places` are all equal, rare rows that differ replace the last of them."""
    common = kept[places[:1]].astype(np.float64)
    if differ_from(kept[places], common).any():
        return kept
    rare = extremes.rows_unlike(common)
    if not rare.shape[0]:
        return kept
    order = np.arange(kept.shape[0])
    order[places[-rare.shape[0] :]] = kept.shape[0] + np.arange(rare.shape[0])
    return stacked([kept.astype(np.float64), rare])[order]
