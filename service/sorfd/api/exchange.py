"""What is known of one request, from its first header to its log line."""

import os
import re
from collections.abc import Collection
from functools import lru_cache
from itertools import count
from typing import Any
from urllib.parse import parse_qsl

import orjson
from fastapi import Request
from starlette.types import Scope

from sorfd._errors import SpecError, quoted
from sorfd.api.keys import Keys
from sorfd.api.problems import Problem
from sorfd.runtime.job import Job

#: Keys of a scope: its `Exchange`; and the extension of `sorfd serve`, which takes a memoryview as
#: a body. It has `is_closing`, `abort` and uvicorn's `flow`, and says if the request `arrived`.
EXCHANGE = "sorfd.exchange"
TUNED = "sorfd.tuned"

_REQUEST_ID = re.compile(rb"[A-Za-z0-9._:-]{1,64}")
_PREFIX = os.urandom(4).hex()
_SERIAL = count()


class Exchange:
    def __init__(self, scope: Scope, job: Job, keys: Keys, host_parameters: frozenset[str]) -> None:
        self.job = job
        self.keys = keys
        #: The query parameters that the dependencies of a host application read.
        self.host_parameters = host_parameters
        #: What `warn_about_data` has said during this request.
        self.warnings: list[str] = []
        self._query: bytes = scope["query_string"]
        self._headers: dict[bytes, bytes] = dict(scope["headers"])
        given = self._headers.get(b"x-request-id")
        valid = given and _REQUEST_ID.fullmatch(given)
        self.id = (
            given.decode() if given and valid else f"{_PREFIX}{os.getpid():x}-{next(_SERIAL):x}"
        )
        #: Of the map that the answer is about, whether that is a success or not.
        self.fingerprint: str | None = None
        #: As metrics and logs call them.
        self.route = "(unknown)"
        self.method = "other"
        self.guarded = self.body_asked = False
        #: Once the answer has begun.
        self.status: int | None = None
        self.problem: Problem | None = None

    def header(self, name: bytes) -> bytes:
        return self._headers.get(name, b"")

    @property
    def declared_length(self) -> int:
        """Of the body. It is 0 if the request does not say."""
        return int(self.header(b"content-length") or 0)

    def query(self, known: Collection[str]) -> dict[str, str]:
        """An unknown parameter is refused: ignoring a misspelt one would change the answer."""
        return _parameters(self._query, known, self.host_parameters)

    def options(self, known: Collection[str]) -> dict[str, Any]:
        """Query parameters as the JSON values that they spell, to be joined with a body's."""
        if not self._query:
            return {}
        parse = _recent_options if len(self._query) <= 64 else _options
        return dict(parse(self._query, tuple(known), self.host_parameters))


def exchange_of(request: Request) -> Exchange:
    return request.scope[EXCHANGE]  # type: ignore[no-any-return]


def tuning_of(scope: Scope) -> dict[str, Any]:
    """Empty, unless the server is `sorfd serve`."""
    return (scope.get("extensions") or {}).get(TUNED, {})  # type: ignore[no-any-return]


def route_path(scope: Scope) -> str:
    """The path within this application, wherever it is mounted."""
    return str(scope["path"].removeprefix(scope.get("root_path", "")))


def _parameters(query: bytes, known: Collection[str], of_host: frozenset[str]) -> dict[str, str]:
    given = dict(parse_qsl(query.decode(errors="replace"), keep_blank_values=True))
    for name in given.keys() - {*known} - of_host:
        cure = f"The parameters are {', '.join(known)}." if known else "Leave it out."
        raise SpecError(f"{quoted(name)} is not a query parameter here. {cure}")
    return {name: text for name, text in given.items() if name in known}


def _options(query: bytes, known: Collection[str], of_host: frozenset[str]) -> dict[str, Any]:
    given = _parameters(query, known, of_host)
    return {name: _option(name, text) for name, text in given.items()}


_recent_options = lru_cache(maxsize=64)(_options)


def _option(name: str, text: str) -> Any:
    if name == "columns":  # a JSON array, or names with commas between: 007 and true are names too
        return names if isinstance(names := _spelt(text), list) else text.split(",")
    if name in ("methods", "D", "sigma") and "," in text:
        return list(map(_spelt, text.split(",")))
    return text if name == "after" else _spelt(text)


def _spelt(text: str) -> Any:
    try:
        return orjson.loads(text.lower() if text.isalpha() else text)
    except orjson.JSONDecodeError:
        return text
