"""Choosing the rows to send, so that a server finds the sigma that all the rows would give."""

import numpy as np

from sorfd_client._arrays import Array, Rows, is_sparse

#: The most rows that the server looks at, other than to standardize or for the rule `scale`.
SAMPLE_ROWS = 1000
#: If those are all equal, the library replaces the last of them with this many that differ.
_MOST_RARE = 40


def sampled(rows: Rows, size: int, seed: int) -> Rows:
    """`size` rows, in an order in which the server's sample of them is its sample of all."""
    if rows.shape[0] <= size:
        return rows
    drawn = _words(seed, rows.shape[0])
    chosen = _smallest(drawn, size)
    for_sigma = _smallest(drawn, min(size, SAMPLE_ROWS))
    others = np.setdiff1d(chosen, for_sigma)
    # The server draws by position, so each row for sigma goes to a position that it will draw.
    is_drawn = np.zeros(size, bool)
    is_drawn[_smallest(drawn[:size], len(for_sigma))] = True
    chosen[is_drawn] = _with_some_variety(rows, for_sigma)
    chosen[~is_drawn] = others
    return rows[chosen]


def _words(seed: int, count: int) -> Array:
    """The first words of the recipe's stream 8."""
    key = _split_mix(np.array([seed % 2**64], np.uint64), np.array([8], np.uint64))
    return _split_mix(key, np.arange(count, dtype=np.uint64))


def _split_mix(key: Array, index: Array) -> Array:
    z = key + (index + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ z >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return np.asarray(z ^ z >> np.uint64(31))


def _smallest(words: Array, count: int) -> Array:
    return np.sort(np.argpartition(words, count - 1)[:count])


def _with_some_variety(rows: Rows, places: Array) -> Array:
    common = rows[places[:1]]
    if _differ(rows[places], common).any():
        return places
    rare = np.flatnonzero(_differ(rows, common))
    # The library keeps the first row, and the earliest rows that differ from that one.
    kept = np.append(0, np.flatnonzero(_differ(rows, rows[:1]))[:_MOST_RARE])
    rare = np.intersect1d(rare, kept)[: len(places) - 1]
    return np.append(places[: len(places) - len(rare)], rare)


def _differ(rows: Rows, row: Rows) -> Array:
    if not is_sparse(rows):
        return np.asarray((rows != row).any(axis=1))
    return np.asarray((rows != row[np.zeros(rows.shape[0], int)]).sum(axis=1)).ravel() > 0
