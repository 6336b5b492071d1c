"""How library code says that a result is unlikely to be what was meant.

A program that calls the library gets a `DataWarning`. A server or a command collects the texts
instead, and passes them on in its own way. `warnings.catch_warnings` cannot do that, because it
changes the state of the whole process, and a server runs many requests at once.
"""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from sorfd._errors import DataWarning

#: The list that takes this context's warnings, if they are being collected.
COLLECTED: ContextVar[list[str] | None] = ContextVar("sorfd.warnings", default=None)


def warn_about_data(text: str) -> None:
    """Add `text` to the warnings that are being collected, or else issue it as a `DataWarning`.

    A text is collected only once. A new thread has a context of its own, so call this from the
    thread that was asked to do the work, and not from one that it shares rows with.
    """
    collected = COLLECTED.get()
    if collected is None:
        warnings.warn(text, DataWarning, stacklevel=_level_of_caller())
    elif text not in collected:
        collected.append(text)


@contextmanager
def collecting() -> Iterator[list[str]]:
    """Give a list that takes the texts of `warn_about_data` until the block ends."""
    collected: list[str] = []
    token = COLLECTED.set(collected)
    try:
        yield collected
    finally:
        COLLECTED.reset(token)


def _level_of_caller() -> int:
    """The `stacklevel` that makes a warning name the nearest line outside sorfd."""
    level = 0
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "sorfd":
        frame = frame.f_back
        level += 1
    return level
