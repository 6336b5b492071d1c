"""JSON objects as rows.

A field that occurs twice stays doubled, and NaN is read, so that a later check can refuse either
and name its place.
"""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import orjson

from sorfd._cancellation import checkpoint
from sorfd.formats.base import MalformedError

#: About how many nanoseconds a byte of objects takes to decode.
OBJECT_COST = 100

_KEY_END = re.compile(rb'"\s*:')
_SEPARATOR = re.compile(r"[ \t\r\n]*([,\]])[ \t\r\n]*")
_OPENING = re.compile(rb"\[\s*(\])?")
_EMPTY_OBJECT = re.compile(rb"\{\s*\}")
_KEY = re.compile(rb'\s*("(?:[^"\\]++|\\.)*+")\s*:\s*')
_AFTER_MEMBER = re.compile(rb"\s*([,}])")
_MEMBER_ENDS = re.compile(r"\s*[,}]")
#: Text is decoded a window at a time. Windows begin small, so that short arrays cost little.
_FIRST_WINDOW = 2**10


class _Doubled(dict[str, Any]):
    """An object in which a key occurs twice. `keys` and `values` give every occurrence."""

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
    """Return the most bytes that one object may take in a request.

    There is a limit because an object may take twenty times its bytes as Python values.
    """
    return 2**20 + 64 * (d or 2**16)


def loads(line: bytes) -> Any:
    """Parse one value, or return None if the line is not JSON.

    The quicker orjson is used wherever it would lose nothing.
    """
    with suppress(orjson.JSONDecodeError):
        value = orjson.loads(line)
        if not isinstance(value, dict) or _has_no_more_keys(line, len(value)):
            return value
    return loads_exactly(line)


def loads_exactly(line: bytes, as_written: bool = False) -> Any:
    """Parse one value so that integers keep every digit, or return None if it is not JSON.

    With `as_written`, numbers stay text, which orjson will write back unchanged.
    """
    with suppress(ValueError, RecursionError):
        return (_AS_WRITTEN if as_written else _EXACT).decode(line.decode())
    return None


def _has_no_more_keys(line: bytes, count: int) -> bool:
    """Return True if the text has just `count` keys, so that none can have been doubled."""
    return line.count(b":") == count or len(_KEY_END.findall(line)) == count


class Items:
    """The items of the array that opens at `text[start]`, each with its text, one at a time."""

    def __init__(self, text: bytes, start: int, longest: int) -> None:
        """`longest` is the most bytes that one item may take."""
        self._text = text
        self._start = start
        self._longest = longest
        #: Where the array ends, once it has been read.
        self.end = start

    def __iter__(self) -> Iterator[tuple[Any, str]]:
        opening: Any = _OPENING.match(self._text, self._start)
        self.end = opening.end()
        is_closed = bool(opening[1])
        row = 0
        size = min(_FIRST_WINDOW, self._longest)
        while not is_closed:
            window = self._text[self.end : self.end + size]
            piece = window.decode(errors="surrogateescape").lstrip(" \t\r\n")
            at = 0
            while not is_closed and (found := _item(piece, at)):
                value, separator = found
                yield value, piece[at : separator.start()]
                at = separator.end()
                row += 1
                is_closed = separator[1] == "]"
            if not at and (size == self._longest or len(window) < size):
                raise _malformed(row, self._longest if len(window) == self._longest else None)
            self.end += len(window) - len(piece[at:].encode(errors="surrogateescape"))
            size = min(8 * size, self._longest)
            checkpoint()


def read_object(text: bytes, start: int, longest: int) -> tuple[dict[str, Any], int]:
    """Return the object that opens at `text[start]`, and where it ends.

    Its arrays may have any length, since they may be the columns of a table. `longest` limits each
    of their items, and each of its other values.
    """
    if empty := _EMPTY_OBJECT.match(text, start):
        return {}, empty.end()
    pairs = []
    at = start + 1
    while True:
        key = _KEY.match(text, at)
        name = loads_exactly(key[1]) if key else None
        if not key or name is None:
            raise _malformed()
        value, at = _value_at(text, key.end(), longest)
        pairs.append((name, value))
        separator = _AFTER_MEMBER.match(text, at)
        if not separator:
            raise _malformed()
        at = separator.end()
        if separator[1] == b"}":
            return _object(pairs), at


def _value_at(text: bytes, start: int, longest: int) -> tuple[Any, int]:
    """Return one value of an object, and where it ends."""
    if text[start : start + 1] == b"[":
        items = Items(text, start, longest)
        return [value for value, _ in items], items.end
    size = _FIRST_WINDOW
    while True:
        checkpoint()
        piece = text[start : start + size].decode(errors="surrogateescape")
        with suppress(ValueError, RecursionError):
            value, end = _EXACT.raw_decode(piece)
            if _MEMBER_ENDS.match(piece, end):  # Otherwise the window may have cut a number short.
                return value, start + len(piece[:end].encode(errors="surrogateescape"))
        if size >= min(longest, len(text) - start):
            raise _malformed()
        size = min(8 * size, longest)


def _item(piece: str, at: int) -> tuple[Any, re.Match[str]] | None:
    """Return the item at `piece[at]` and the separator after it, or None if either is cut off."""
    with suppress(ValueError, RecursionError):
        value, end = _EXACT.raw_decode(piece, at)
        if separator := _SEPARATOR.match(piece, end):
            return value, separator
    return None


def _malformed(row: int | None = None, longest: int | None = None) -> MalformedError:
    fault = "is malformed" if row is None else "is malformed here"
    if longest:
        fault += f", or the row is over {longest} bytes"
    return MalformedError(f'the JSON {fault}. Write rows as in [{{"a": 1.5}}].', row)
