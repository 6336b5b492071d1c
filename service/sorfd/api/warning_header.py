"""The `Sorfd-Warning` header, which carries data warnings whatever the answer's format."""

from collections.abc import Sequence
from string import punctuation
from urllib.parse import quote

NAME = "sorfd-warning"

#: Commas separate the warnings, and a percent sign begins an escape.
_UNESCAPED = " " + punctuation.replace(",", "").replace("%", "")
#: By default, nginx takes only 4 KiB of headers from a server.
_LONGEST = 2048


def header_value(warnings: Sequence[str]) -> bytes:
    """Return the warnings as comma-separated, percent-encoded UTF-8, cut short if too long."""
    value = ", ".join(quote(text.strip(), _UNESCAPED, errors="replace") for text in warnings)
    if len(value) > _LONGEST:
        end = _LONGEST - len("...")
        split_escape = value.find("%", end - 2, end)
        if split_escape >= 0:
            end = split_escape
        value = value[:end] + "..."
    return value.encode("ascii")
