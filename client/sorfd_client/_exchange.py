"""One request and its retries, without I/O.

An operation is a generator, a `Plan`. It yields a `Request` to have it sent, or a number of
seconds to wait. `Client` and `AsyncClient` differ only in how they do those two things.
"""

import io
import random
import re
import time
from collections.abc import Generator
from contextlib import suppress
from dataclasses import dataclass, field
from email.utils import parsedate_to_datetime
from typing import Any, Self, TypeAlias, TypeVar

import httpx

from sorfd_client._arrays import Array
from sorfd_client._errors import RETRIED, ClientError, InputError, UnavailableError, error_for

T = TypeVar("T")

_CONNECT_SECONDS = 5.0
_FIRST_PAUSE, _LONGEST_PAUSE, _LONGEST_RETRY_AFTER = 0.1, 5.0, 60.0
#: By default. A server that has never answered is more likely a wrong URL than a restart.
_RETRIES, _RETRIES_OF_FIRST_CONTACT = 10, 3


@dataclass
class Request:
    method: str
    path: str
    content: bytes | None = None
    headers: dict[str, str] = field(default_factory=dict)
    params: dict[str, Any] | None = None
    #: A C-ordered array that a successful answer's raw bytes must fill.
    into: Array | None = None
    #: Set once an attempt has failed in a way that leaves its effect unknown.
    in_doubt: bool = False


Plan: TypeAlias = Generator[Request | float, Any, T]


class Filler:
    """Copies an answer into its place, so that it is never held twice."""

    def __init__(self, array: Array) -> None:
        self._rest = array.reshape(-1).view("u1").data

    def add(self, chunk: bytes) -> None:
        if len(chunk) > len(self._rest):
            raise ClientError("the answer is longer than the features. Is the URL a sorfd server?")
        self._rest[: len(chunk)] = chunk
        self._rest = self._rest[len(chunk) :]

    def read_from(self, file: io.BufferedIOBase) -> None:
        self._rest = self._rest[file.readinto(self._rest) :]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, fault: object, *_: object) -> None:
        if self._rest and not fault:
            raise httpx.ReadError("the answer was cut short")


class Session:
    """What a client remembers about its server."""

    def __init__(self, url: str, api_key: str | None, retries: int | None) -> None:
        if not re.match("https?://[^/]", url, re.IGNORECASE):
            raise InputError("the URL has no scheme or no host. Give one such as http://host:8000.")
        if api_key and not re.fullmatch("[!-~]+", api_key.strip()):
            raise InputError("the key has a space or a character outside ASCII. Copy it again.")
        self.url = url.rstrip("/")
        self.headers = {"authorization": f"Bearer {api_key.strip()}"} if api_key else {}
        self.limits: dict[str, Any] | None = None
        self._retries = retries
        self._answered = False

    def http_options(self, timeout: float | None, given: dict[str, Any]) -> dict[str, Any]:
        """The arguments of either httpx client."""
        connect = min(timeout or _CONNECT_SECONDS, _CONNECT_SECONDS)
        headers = {"accept-encoding": "identity", **self.headers, **given.get("headers", {})}
        return {"timeout": httpx.Timeout(timeout, connect=connect), **given, "headers": headers}

    def arguments(self, request: Request) -> dict[str, Any]:
        """The arguments of `stream` on either httpx client."""
        parts = {"content": request.content, "headers": request.headers, "params": request.params}
        return {"method": request.method, "url": self.url + request.path, **parts}

    def exchange(self, request: Request) -> Plan[httpx.Response]:
        """Every route is safe to repeat, so whatever may pass is tried again."""
        attempt = 0
        while True:
            outcome: httpx.Response | httpx.TransportError = yield request
            pause = min(_LONGEST_PAUSE, _FIRST_PAUSE * 2 ** min(attempt, 9)) * random.uniform(
                0.5, 1
            )
            if isinstance(outcome, httpx.Response):
                self._answered = True
                if outcome.is_success:
                    return outcome
                error, asked = error_for(outcome), _retry_after(outcome)
                if outcome.status_code not in RETRIED or asked > _LONGEST_RETRY_AFTER:
                    raise error
                pause += asked
            else:
                cause = str(outcome) or type(outcome).__name__
                place = httpx.URL(self.url).netloc.decode()
                error = UnavailableError(
                    f"no answer from {place} ({cause}). Is the server running?"
                )
                error.__cause__ = outcome
            usual = _RETRIES if self._answered else _RETRIES_OF_FIRST_CONTACT
            if attempt >= (usual if self._retries is None else self._retries):
                raise error
            request.in_doubt |= error.status != 429 and not isinstance(outcome, httpx.ConnectError)
            attempt += 1
            yield pause

    def document(self, request: Request) -> Plan[Any]:
        response = yield from self.exchange(request)
        try:
            return response.json()
        except ValueError:
            raise ClientError("the answer is not JSON. Is the URL a sorfd server?") from None


def _retry_after(response: httpx.Response) -> float:
    text = response.headers.get("retry-after", "0")
    with suppress(ValueError):
        return max(0.0, float(text))
    with suppress(ValueError):
        return max(0.0, float(parsedate_to_datetime(text).timestamp()) - time.time())
    return 0.0
