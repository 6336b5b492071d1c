"""Which format a body is in, and which the answer should have."""

from functools import lru_cache

from sorfd._errors import quoted
from sorfd.api.problems import Problem
from sorfd.formats.base import Format
from sorfd.formats.bodies import BY_MEDIA_TYPE, FORMATS
from sorfd.formats.json.documents import Json

#: What clients send when nobody has told them otherwise.
_UNSTATED = ("", "application/x-www-form-urlencoded", "text/plain")
_KNOWN = ", ".join(format.media_types[0] for format in FORMATS)


@lru_cache(maxsize=128)
def request_format(content_type: bytes, default: type[Format] = Json) -> Format:
    """Return the format that a Content-Type names, or raise a 415."""
    media_type, parameters = _parsed(content_type.decode("latin-1"))
    if media_type in _UNSTATED or media_type.endswith("+json"):
        return default({})
    if media_type not in BY_MEDIA_TYPE:
        raise Problem(415, f"Content-Type {quoted(media_type)} is not read. Use one of {_KNOWN}.")
    return BY_MEDIA_TYPE[media_type](parameters)


@lru_cache(maxsize=128)
def answer_format(accept: bytes, default: type[Format], family: type = Format) -> Format:
    """Return the client's favourite among the subclasses of `family`, or `default` on a tie."""
    ranges = [_parsed(item) for item in accept.decode("latin-1").split(",") if item.strip()]

    def rank(format: type[Format]) -> tuple[float, int, dict[str, str]]:
        """Return the quality, specificity and parameters of the range that covers a format.

        If several ranges cover the format, the most specific counts (RFC 9110).
        """
        wider = format.media_types[0].partition("/")[0] + "/*"
        for specificity, names in ((2, format.media_types), (1, [wider]), (0, ["*/*", "*"])):
            for name, parameters in ranges or [("*/*", {})]:
                if name in names:
                    return _quality(parameters), specificity, parameters
        return 0, 0, {}

    offered = [format for format in (default, *FORMATS) if issubclass(format, family)]
    best = max(offered, key=lambda format: rank(format)[:2])
    quality, _, parameters = rank(best)
    if quality <= 0:
        names = ", ".join(dict.fromkeys(format.media_types[0] for format in offered))
        raise Problem(406, f"Accept allows no format that this answer has. Allow one of {names}.")
    return best(parameters)


def _parsed(text: str) -> tuple[str, dict[str, str]]:
    media_type, *pairs = text.split(";")
    split = (pair.partition("=") for pair in pairs)
    parameters = {name.strip().lower(): value.strip().strip('"') for name, _, value in split}
    return media_type.strip().lower(), parameters


def _quality(parameters: dict[str, str]) -> float:
    try:
        return float(parameters.get("q", 1))
    except ValueError:
        return 1
