"""JSON objects as rows. A doubled field stays doubled, and NaN is read, to be refused by place."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import orjson

from sorfd.formats.base import MalformedError

#: About how many nanoseconds a byte of objects takes to decode.
OBJECT_COST = 100

_KEY_END = re.compile(rb'"\s*:')
_SEPARATOR = re.compile(r"[ \t\r\n]*([,\]])[ \t\r\n]*")
_OPENING = re.compile(rb"\[\s*(\])?")


class _Doubled(dict[str, Any]):
    def __init__(self, pairs: list[tuple[str, Any]]) -> None:
        super().__init__(pairs)
        self._pairs = pairs

    def keys(self) -> Any:
        return [key for key, _ in self._pairs]

    def values(self) -> Any:
        return [value for _, value in self._pairs]


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    return fields if len(fields) == len(pairs) else _Doubled(pairs)


_EXACT = json.JSONDecoder(object_pairs_hook=_object)
_AS_WRITTEN = json.JSONDecoder(
    parse_float=orjson.Fragment, parse_int=orjson.Fragment, parse_constant=orjson.Fragment
)


def longest_object(d: int | None) -> int:
    """In a request. As Python's values, an object may take twenty times its bytes."""
    return 2**20 + 64 * (d or 2**16)


def loads(line: bytes) -> Any:
    """One value, or None if the line is not JSON. orjson is used where it would lose nothing."""
    with suppress(orjson.JSONDecodeError):
        value = orjson.loads(line)
        if not isinstance(value, dict) or _has_no_more_keys(line, len(value)):
            return value
    return loads_exactly(line)


def loads_exactly(line: bytes, as_written: bool = False) -> Any:
    """Integers keep every digit. `as_written`, numbers stay text that orjson will write back."""
    with suppress(ValueError, RecursionError):
        return (_AS_WRITTEN if as_written else _EXACT).decode(line.decode())
    return None


def _has_no_more_keys(line: bytes, count: int) -> bool:
    return line.count(b":") == count or len(_KEY_END.findall(line)) == count


class Items:
    """The items of the array that opens at `text[start]`, each with its text, one at a time."""

    def __init__(self, text: bytes, start: int, longest: int) -> None:
        self._text, self._start, self._longest = text, start, longest
        #: Where the array ends, once it has been read.
        self.end = start

    def __iter__(self) -> Iterator[tuple[Any, str]]:
        opening: Any = _OPENING.match(self._text, self._start)
        self.end, row, closed = opening.end(), 0, bool(opening[1])
        while not closed:
            window = self._text[self.end : self.end + self._longest]
            piece, at = window.decode(errors="surrogateescape").lstrip(" \t\r\n"), 0
            while not closed and (found := _item(piece, at)):
                value, separator = found
                yield value, piece[at : separator.start()]
                at, row, closed = separator.end(), row + 1, separator[1] == "]"
            if not at:
                fault = "is malformed here"
                if len(window) == self._longest:
                    fault += f", or the row is over {self._longest} bytes"
                raise MalformedError(f'the JSON {fault}. Write rows as in [{{"a": 1.5}}].', row)
            self.end += len(window) - len(piece[at:].encode(errors="surrogateescape"))


def _item(piece: str, at: int) -> tuple[Any, re.Match[str]] | None:
    with suppress(ValueError, RecursionError):
        value, end = _EXACT.raw_decode(piece, at)
        if separator := _SEPARATOR.match(piece, end):
            return value, separator
    return None
