"""Issue Python's warnings about the caller's data, such as those in a `Sorfd-Warning` header."""

import inspect
import warnings
from urllib.parse import unquote

from sorfd_client._errors import DataWarning


def issue_warnings(header: str) -> None:
    """Issue a `DataWarning` for each of the header's texts, which are percent-encoded."""
    for text in header.split(","):
        warn_about_data(unquote(text.strip()))


def warn_about_data(text: str) -> None:
    """Issue a `DataWarning` that names the caller's line."""
    warnings.warn(text, DataWarning, stacklevel=_level_of_caller())


def _level_of_caller() -> int:
    """Return the `stacklevel` that makes a warning name the nearest line outside the SDK."""
    level = 0
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "sorfd_client":
        frame = frame.f_back
        level += 1
    return level
