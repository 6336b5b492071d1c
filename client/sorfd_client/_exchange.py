"""One request and its retries, without I/O.

An operation is a generator, a `Plan`. It yields a `Request` to have it sent, or a number of
seconds to wait. `Client` and `AsyncClient` differ only in how they do those two things.
"""

import os
import random
import re
import time
from collections.abc import Generator
from contextlib import suppress
from dataclasses import dataclass, field
from email.utils import parsedate_to_datetime
from functools import lru_cache, partial
from typing import Any, Self, TypeAlias, TypeVar

import httpx

from sorfd_client._arrays import Array
from sorfd_client._errors import RETRIED, ClientError, InputError, UnavailableError, error_for
from sorfd_client._proxies import environment_proxy
from sorfd_client._transport import READ_INTO
from sorfd_client._warnings import issue_warnings

T = TypeVar("T")

_CONNECT_SECONDS = 5.0
_FIRST_PAUSE, _LONGEST_PAUSE, _LONGEST_RETRY_AFTER = 0.1, 5.0, 60.0
#: By default. A server that has never answered is more likely a wrong URL than a restart.
_RETRIES, _RETRIES_OF_FIRST_CONTACT = 10, 3
_ID_PREFIX = "sdk-"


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
    #: The `Sorfd-Warning` header of the latest answer.
    warnings: str = ""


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

    @staticmethod
    def can_read(response: httpx.Response) -> bool:
        """Whether its body is still in the socket, and as it should arrive."""
        is_direct = READ_INTO in response.extensions and not response.is_closed
        return is_direct and "content-encoding" not in response.headers

    async def read(self, response: httpx.Response) -> None:
        read_into = response.extensions[READ_INTO]
        self._rest = self._rest[await read_into(self._rest) :]
        excess = memoryview(bytearray(1))
        if await read_into(excess):
            self.add(bytes(excess))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, fault: object, *_: object) -> None:
        if self._rest and not fault:
            raise httpx.ReadError("the answer was cut short")


class Session:
    """What a client remembers about its server."""

    def __init__(
        self,
        url: str,
        api_key: str | None,
        timeout: float | None,
        retries: int | None,
        given: dict[str, Any],
    ) -> None:
        if not re.match("https?://[^/]", url, re.IGNORECASE):
            raise InputError("the URL has no scheme or no host. Give one such as http://host:8000.")
        if api_key and not re.fullmatch("[!-~]+", api_key.strip()):
            raise InputError("the key has a space or a character outside ASCII. Copy it again.")
        self.url = url.rstrip("/")
        self.limits: dict[str, Any] | None = None
        self._arguments = dict(given, url=url, api_key=api_key, timeout=timeout, retries=retries)
        self._retries = retries
        self._answered = self._echoes_ids = False

        headers = httpx.Headers({"accept-encoding": "identity"})
        headers.update({"authorization": f"Bearer {api_key.strip()}"} if api_key else {})
        headers.update(given.get("headers"))
        self._sets_ids = "x-request-id" not in headers
        connect = min(timeout or _CONNECT_SECONDS, _CONNECT_SECONDS)
        #: The arguments of either httpx client.
        self.options = {name: value for name, value in given.items() if value is not None}
        self.options |= {"timeout": httpx.Timeout(timeout, connect=connect), "headers": headers}

        self.proxy, self._proxy_source = given.get("proxy"), "the proxy argument"
        if not self.proxy and "transport" not in self.options and given.get("trust_env", True):
            self.proxy, self._proxy_source = environment_proxy(httpx.URL(url)) or (None, "")

    def reduced(self, kind: type) -> tuple[Any, ...]:
        """A client's pickle: the arguments that made it, and none of its connections."""
        return partial(kind, **self._arguments), ()

    def arguments(self, request: Request) -> dict[str, Any]:
        """The arguments of `build_request` on either httpx client. Each attempt gets a new id."""
        if self._sets_ids:
            request.headers["x-request-id"] = _ID_PREFIX + os.urandom(12).hex()
        parts = {"content": request.content, "headers": request.headers, "params": request.params}
        return {"method": request.method, "url": _parsed(self.url + request.path), **parts}

    def check_own(self, request: Request, response: httpx.Response) -> None:
        """Refuse an answer to another request. A gateway may replace every id, but not just one."""
        got, sent = dict(response.headers.multi_items()), request.headers
        request.warnings = got.get("sorfd-warning", "")
        answered = got.get("x-request-id", "")
        echoed = answered == sent.get("x-request-id")
        self._echoes_ids |= echoed
        foreign = self._sets_ids and not echoed and answered.startswith(_ID_PREFIX)
        if response.is_success:
            foreign |= self._echoes_ids and not echoed
            expected = {"sorfd-fingerprint": sent.get("sorfd-fingerprint")}
            if request.into is not None:
                expected["sorfd-shape"] = ",".join(map(str, request.into.shape))
            for name, value in expected.items():
                if value and name in got and got[name] != value:
                    foreign = True
        if foreign:
            raise ClientError(
                "the answer belongs to another request. Check any cache or proxy on the way, and "
                "give each process a transport of its own.",
                {"request_id": sent.get("x-request-id")},
            )

    def exchange(self, request: Request) -> Plan[httpx.Response]:
        """Every route is safe to repeat, so whatever may pass is tried again."""
        attempt = 0
        while True:
            outcome: httpx.Response | httpx.TransportError = yield request
            pause = min(_LONGEST_PAUSE, _FIRST_PAUSE * 2 ** min(attempt, 9))
            pause *= random.uniform(0.5, 1)
            if isinstance(outcome, httpx.Response):
                self._answered = True
                if outcome.is_success:
                    # `fit` issues those in the body, which every release of the server sends.
                    if request.warnings and request.path != "/v1/fit":
                        issue_warnings(request.warnings)
                    return outcome
                error, asked = error_for(outcome), _retry_after(outcome)
                if outcome.status_code not in RETRIED or asked > _LONGEST_RETRY_AFTER:
                    raise error
                pause += asked
            else:
                error = self._unreachable(outcome)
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

    def _unreachable(self, fault: httpx.TransportError) -> UnavailableError:
        cause, server = str(fault) or type(fault).__name__, httpx.URL(self.url).netloc.decode()
        if not self.proxy:
            return UnavailableError(f"no answer from {server} ({cause}). Is the server running?")
        proxy = httpx.URL(getattr(self.proxy, "url", self.proxy)).netloc.decode()  # no password
        return UnavailableError(
            f"no answer through the proxy {proxy} ({cause}). Correct {self._proxy_source}, or "
            f"reach {server} directly: name it in NO_PROXY, and pass no proxy."
        )


def released(response: httpx.Response) -> httpx.Response:
    """Break a closed answer's cycle with its stream, which would keep the request's body alive."""
    response.stream = httpx.ByteStream(b"")
    return response


@lru_cache(maxsize=256)
def _parsed(url: str) -> httpx.URL:
    return httpx.URL(url)


def _retry_after(response: httpx.Response) -> float:
    text = response.headers.get("retry-after", "0")
    with suppress(ValueError):
        return max(0.0, float(text))
    with suppress(ValueError):
        return max(0.0, float(parsedate_to_datetime(text).timestamp()) - time.time())
    return 0.0
