"""The one rule for which columns of a table are a map's inputs.

A table with names is matched to the map's `columns` by name: in any order, and with other columns
ignored. If the map has no `columns`, its inputs are the table's columns in order, less a row
index. A table without names counts by position.
"""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches
from typing import TypeAlias

from ..._errors import input_error, quoted

Names: TypeAlias = tuple[str, ...]

#: What pandas and Dask call a row index in Arrow.
_RESERVED = re.compile(r"__index_level_[0-9]+__|__null_dask_index__")
_MOST_SHOWN = 5


def choose_inputs(
    names: Sequence[str], columns: Sequence[str] | None, left_out: Collection[int] = ()
) -> list[int]:
    """Return the positions of the inputs among `names`.

    A position in `left_out` is an input only if `columns` names it.
    """
    if columns:
        return positions_of(columns, names)
    inputs = [position for position in range(len(names)) if position not in left_out]
    if not inputs:
        raise input_error("no column is left as an input. Give at least one column of numbers.")
    return inputs


def positions_of(columns: Sequence[str], names: Sequence[str], row: int | None = None) -> list[int]:
    """Return the position of each of `columns` among `names`.

    Raises InputError, which names `row`, if one of them is missing or is there twice.
    """
    found = _positions_by_name(names)
    absent = [name for name in columns if name not in found]
    if absent:
        found |= _loose_matches(absent, columns, names)
    missing = [name for name in columns if not found[name]]
    if missing:
        raise input_error(_about_missing(missing, columns, names), row)
    for name in columns:
        if len(found[name]) > 1:
            raise input_error(f"several columns are called {quoted(name)}. Keep just one.", row)
    return [found[name][0] for name in columns]


def index_columns(names: Sequence[str]) -> set[int]:
    """Return the positions of a row index, which has a reserved name, or is unnamed at either end.

    pandas and R leave an index unnamed in CSV, and pandas reads that back as `Unnamed: 0`.
    """
    found = {position for position, name in enumerate(names) if _RESERVED.fullmatch(name)}
    for position, name in enumerate(names):
        if name not in ("", f"Unnamed: {position}") and not name.startswith("Unnamed: 0"):
            break
        found.add(position)
    if names and names[-1] in ("", "Unnamed: 0"):
        found.add(len(names) - 1)
    return found


def recordable(names: Names | None) -> Names | None:
    """Return the names if each of them identifies one column, and otherwise None."""
    if names and all(names) and len(set(names)) == len(names):
        return names
    return None


def _positions_by_name(names: Iterable[str | None]) -> dict[str | None, list[int]]:
    found: dict[str | None, list[int]] = {}
    for position, name in enumerate(names):
        found.setdefault(name, []).append(position)
    return found


def _loose_matches(
    absent: Sequence[str], columns: Sequence[str], names: Sequence[str]
) -> dict[str | None, list[int]]:
    """Find each absent column among the names that differ from it only in what cannot be seen.

    A database may also change the case of every name. But if some names are unchanged, then `M`
    is another column than `m`.
    """
    names_with_case = {_visible(name) for name in names if name.lower() != name.upper()}
    ignore_case = names_with_case.isdisjoint(map(_visible, columns))

    def comparable(name: str) -> str:
        return _visible(name).casefold() if ignore_case else _visible(name)

    wanted = set(columns)
    spare = _positions_by_name(None if name in wanted else comparable(name) for name in names)
    return {name: spare.pop(comparable(name), []) for name in absent}


def _visible(name: str) -> str:
    """Remove what cannot be seen: the kind and number of spaces, and how accents are encoded."""
    words = name.lstrip("\ufeff").split()
    return unicodedata.normalize("NFC", " ".join(words))


def _about_missing(missing: Sequence[str], columns: Sequence[str], names: Sequence[str]) -> str:
    shown = ", ".join(map(quoted, missing[:_MOST_SHOWN]))
    if len(missing) > _MOST_SHOWN:
        shown += f" or {len(missing) - _MOST_SHOWN} more"
    wanted = set(columns)
    spare = {name[:40].casefold(): name for name in names[:1000] if name not in wanted}
    close = get_close_matches(missing[0][:40].casefold(), spare, n=1)
    cure = f"Add it, or rename {quoted(spare[close[0]])}." if close else "Add it under that name."
    return f"there is no column {shown}, which the map takes by name. {cure}"
