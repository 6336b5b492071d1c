"""Choose the rows to send, so that a server finds the sigma that all the rows would give."""

import numpy as np

from sorfd_client._arrays import Array, Rows, is_sparse

#: The most rows that the server looks at, other than to standardize or for the rule `scale`.
SAMPLE_ROWS = 1000
#: If the sampled rows are all equal, the library replaces the last ones with this many others.
_MOST_RARE = 40


def sample_rows(rows: Rows, size: int, seed: int) -> Rows:
    """Return `size` rows, ordered so that the server samples from them what it would from all."""
    if rows.shape[0] <= size:
        return rows
    words = _random_words(seed, rows.shape[0])
    chosen = _indices_of_smallest(words, size)
    for_sigma = _indices_of_smallest(words, min(size, SAMPLE_ROWS))
    others = np.setdiff1d(chosen, for_sigma)
    # The server draws by position, so each row for sigma goes to a position that it will draw.
    is_drawn = np.zeros(size, bool)
    is_drawn[_indices_of_smallest(words[:size], len(for_sigma))] = True
    chosen[is_drawn] = _ensure_variety(rows, for_sigma)
    chosen[~is_drawn] = others
    return rows[chosen]


def sample_positions(count: int, size: int, seed: int) -> Array:
    """Return the rising positions of a seeded sample of `size` among `count` rows."""
    return _indices_of_smallest(_random_words(seed, count), size)


def _random_words(seed: int, count: int) -> Array:
    """Return the first `count` random 64-bit words of the recipe's stream 8."""
    key = _split_mix(np.array([seed % 2**64], np.uint64), np.array([8], np.uint64))
    return _split_mix(key, np.arange(count, dtype=np.uint64))


def _split_mix(key: Array, index: Array) -> Array:
    """Return the outputs of SplitMix64 at these indices."""
    z = key + (index + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ z >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return np.asarray(z ^ z >> np.uint64(31))


def _indices_of_smallest(words: Array, count: int) -> Array:
    return np.sort(np.argpartition(words, count - 1)[:count])


def _ensure_variety(rows: Rows, indices: Array) -> Array:
    """If the indexed rows are all equal, swap in some that differ, as the library does."""
    common = rows[indices[:1]]
    if _differs_from(rows[indices], common).any():
        return indices
    rare = np.flatnonzero(_differs_from(rows, common))
    # The library keeps the first row, and the earliest rows that differ from that one.
    kept = np.append(0, np.flatnonzero(_differs_from(rows, rows[:1]))[:_MOST_RARE])
    rare = np.intersect1d(rare, kept)[: len(indices) - 1]
    return np.append(indices[: len(indices) - len(rare)], rare)


def _differs_from(rows: Rows, row: Rows) -> Array:
    """Return, for each of the rows, whether it differs from `row`."""
    if not is_sparse(rows):
        return np.asarray((rows != row).any(axis=1))
    repeated = row[np.zeros(rows.shape[0], int)]  # Sparse matrices do not broadcast.
    return np.asarray((rows != repeated).sum(axis=1)).ravel() > 0
