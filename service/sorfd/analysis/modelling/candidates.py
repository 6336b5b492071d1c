"""The ways in which a table's inputs can be scaled. Each is learnt, and held-out rows pick one."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sorfd.analysis.encoding import Encoding
from sorfd.analysis.modelling.likelihood import stretched
from sorfd.engine.arrays import Array
from sorfd.inputs.kinds.base import Kind
from sorfd.inputs.kinds.number import Number
from sorfd.inputs.kinds.spread import shortened
from sorfd.inputs.kinds.vector import Vector

#: With fewer rows to learn from, all inputs have one scale. With many, that is never the best.
FEWEST_ROWS = 90
_MANY_ROWS = 2000
#: Past these widths, learning a scale for each input, or stretching the ranks, takes too long.
_MOST_SCALES = 2048
_MOST_RANKS = 256
#: From this many numbers on, rows without names become one vector, which is quicker to encode.
_NARROWEST_VECTOR = 64
#: Candidates are compared by their exact kernels. On wide rows that flatters a scale for each
#: input, which doubles the width and asks for a smaller ridge than random features allow.
_FOR_WIDE_ROWS = 0.85
_NO_RANKS = np.empty(0, np.intp)


class Candidate(NamedTuple):
    inputs: tuple[Kind, ...]
    #: As in `likelihood.Process`.
    groups: Array
    ranks: Array = _NO_RANKS
    #: The factor on its error when the candidates are compared.
    handicap: float = 1.0


def candidates_for(encoding: Encoding, rows: int) -> Iterator[Candidate]:
    """Yield the candidates that are worth learning from so many rows."""
    inputs = encoding.inputs
    each = _with_a_scale_each(inputs)
    can_scale_each = rows >= FEWEST_ROWS and each.groups.max() < _MOST_SCALES
    if can_scale_each:
        yield each
    if not can_scale_each or rows < _MANY_ROWS:
        yield _with_one_scale(inputs)
    numbers = [kind for kind in inputs if isinstance(kind, Number) and not kind.missing]
    if len(numbers) == len(inputs) > 1:
        handicap = _FOR_WIDE_ROWS if len(numbers) >= _NARROWEST_VECTOR else 1.0
        yield _with_one_scale(_in_one_unit(numbers))._replace(handicap=handicap)


def with_stretches(candidate: Candidate, stretches: Array) -> tuple[tuple[Kind, ...], Array]:
    """Write learnt stretches into the columns' ranks.

    Returns the columns, and the factor by which each input has to be multiplied as well.
    """
    inputs = list(candidate.inputs)
    factors = np.ones(len(candidate.groups))
    columns = np.repeat(np.arange(len(inputs)), [kind.size for kind in inputs])
    for position, of_rank in zip(candidate.ranks, stretches, strict=True):
        kind = inputs[columns[position]]
        assert isinstance(kind, Number)
        # A missing value gets the rank 1/2, so that rank must stay where it is.
        before = 3 * np.array([0.5, *kind.ranks]) - 1.5
        middle, *after = stretched(before[:, None], of_rank[None])[:, 0]
        offsets = np.array(after) - middle
        reach = max(abs(offsets).max(), 1e-6)
        ranks = tuple(np.round(0.5 + offsets / (2 * reach), 6).tolist())
        inputs[columns[position]] = kind.model_copy(update={"ranks": ranks})
        factors[position] = reach / 1.5
    return tuple(inputs), factors


def _with_one_scale(inputs: tuple[Kind, ...]) -> Candidate:
    return Candidate(inputs, np.zeros(sum(kind.size for kind in inputs), np.intp))


def _with_a_scale_each(inputs: tuple[Kind, ...]) -> Candidate:
    """The values of a vector share a scale. A number with knots has its rank second."""
    starts_group: list[bool] = []
    ranks = []
    for kind in inputs:
        if isinstance(kind, Number) and kind.knots:
            ranks.append(len(starts_group) + 1)
        shared = kind.width - 1 if isinstance(kind, Vector) else 0
        starts_group += [True] + [False] * shared + [True] * (kind.size - shared - 1)
    chosen = np.array(ranks, np.intp) if len(ranks) <= _MOST_RANKS else _NO_RANKS
    return Candidate(inputs, np.cumsum(starts_group) - 1, chosen)


def _in_one_unit(numbers: Sequence[Number]) -> tuple[Kind, ...]:
    """Keep the columns' sizes as they are to each other, as suits pixels and embeddings."""
    # A column without knots may be constant, and then its scale says nothing.
    spreads = np.array([kind.scale for kind in numbers if kind.knots] or [numbers[0].scale])
    if numbers[0].name is None and len(numbers) >= _NARROWEST_VECTOR:
        is_short = all(kind.precision == "float32" for kind in numbers)
        vector = Vector(
            name=None,
            missing=False,
            width=len(numbers),
            precision="float32" if is_short else "float64",
            center=tuple(kind.center for kind in numbers),
            scale=shortened(float(spreads.max()) * len(numbers) ** 0.5),
        )
        return (vector,)
    plain = {"scale": shortened(2 * float(spreads.max())), "knots": (), "ranks": ()}
    return tuple(kind.model_copy(update=plain) for kind in numbers)
