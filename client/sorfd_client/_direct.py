"""Features read from the socket straight into their array.

httpx parses an answer 64 KiB at a time and copies it three times, which takes several times as
long as the server does. So over plain HTTP, with no proxy and no httpx option, `Client` fetches
features with the standard library. All else goes through httpx.
"""

from http.client import HTTPConnection, HTTPException
from typing import Any, Self
from urllib.parse import urlencode, urlsplit
from urllib.request import getproxies, proxy_bypass

import httpx

from sorfd_client._exchange import Filler, Request


class Direct:
    def __init__(self, url: str, headers: dict[str, str], timeout: httpx.Timeout) -> None:
        self._url, self._headers, self._timeout = urlsplit(url), headers, timeout
        self._idle: list[HTTPConnection] = []
        self._closed = False

    @classmethod
    def if_possible(cls, url: str, options: dict[str, Any]) -> Self | None:
        parts = urlsplit(url := str(httpx.URL(url)))
        proxied = getproxies().keys() & {"http", "all"} and not proxy_bypass(parts.hostname or "")
        if (
            parts.scheme != "http"
            or parts.username
            or proxied
            or options.keys() - {"headers", "timeout"}
        ):
            return None
        return cls(url, options["headers"], options["timeout"])

    def send(self, request: Request) -> httpx.Response:
        """Fails with httpx's exceptions."""
        try:
            connection = self._idle.pop()
        except IndexError:
            connection = HTTPConnection(self._url.netloc, timeout=self._timeout.connect)
        try:
            try:
                return self._exchange(connection, request)
            except ConnectionError:  # the server may have closed it while it was idle
                connection.close()
                return self._exchange(connection, request)
        except BaseException as error:
            connection.close()  # it is in mid-answer
            if isinstance(error, OSError | HTTPException):
                raise httpx.NetworkError(str(error) or type(error).__name__) from error
            raise
        finally:
            self._idle.append(connection)
            if self._closed:
                self.close()

    def close(self) -> None:
        self._closed = True
        for connection in self._idle:
            connection.close()

    def _exchange(self, connection: HTTPConnection, request: Request) -> httpx.Response:
        if not connection.sock:
            connection.connect()
        connection.sock.settimeout(self._timeout.read)
        query = "?" + urlencode(request.params) if request.params else ""
        target, headers = self._url.path + request.path + query, self._headers | request.headers
        connection.request(request.method, target, request.content, headers)
        with connection.getresponse() as answer:
            if answer.status != 200 or request.into is None:
                return httpx.Response(
                    answer.status, headers=answer.getheaders(), content=answer.read()
                )
            with Filler(request.into) as filler:
                filler.read_from(answer)
                filler.add(answer.read())
            return httpx.Response(200)
