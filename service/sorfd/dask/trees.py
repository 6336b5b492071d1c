"""Combining the results of many partitions, a few at a time."""

from collections.abc import Callable
from typing import Any

import dask


def reduced(combine: Callable[[list[Any]], Any], parts: list[Any], at_once: int) -> Any:
    """Return the lazy result of combining all the lazy parts. Neighbours are combined in order."""
    while len(parts) > 1:
        groups = [parts[at : at + at_once] for at in range(0, len(parts), at_once)]
        parts = [dask.delayed(combine)(group) if group[1:] else group[0] for group in groups]
    return parts[0]
