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
    """The warnings in percent-encoded UTF-8, with commas between, cut short if they are long."""
    value = ", ".join(quote(text.strip(), _UNESCAPED, errors="replace") for text in warnings)
    if len(value) > _LONGEST:
        escape = value.find("%", _LONGEST - 5, _LONGEST - 3)
        value = value[: _LONGEST - 3 if escape < 0 else escape] + "..."
    return value.encode("ascii")
