"""httpx clients that use the direct transports, and skip steps that a plain request does not need.

Those steps take a third of a one-row call. A cookie, a login or a hook brings the steps back.
"""

import logging
from functools import cached_property
from typing import Any

import httpx

from sorfd_client._transport import AsyncDirectTransport, DirectTransport

_LOGGER = logging.getLogger("httpx")


class _Shortcuts:
    """The overrides that the blocking and the asyncio client share."""

    def __init__(self: Any, url: httpx.URL, **options: Any) -> None:
        super().__init__(**options)
        self._direct_transport = options["transport"]
        self._usual_headers = {"host": url.netloc.decode(), **self.headers}
        if "connection" not in options["headers"]:
            del self._usual_headers["connection"]  # This header says only what HTTP/1.1 assumes.
        self._extensions = {"timeout": self.timeout.as_dict()}
        self._has_login_or_hooks = bool(self.auth or url.userinfo or any(self.event_hooks.values()))

    @cached_property
    def cookies(self) -> httpx.Cookies:
        return _Cookies(super().cookies.jar)  # type: ignore[misc]

    def build_request(self: Any, method: str, url: httpx.URL | str, **parts: Any) -> httpx.Request:
        """Merge the headers once instead of three times, if there is no cookie and no query."""
        if self.cookies or self.params or parts["params"] or not parts["content"]:
            return super().build_request(method, url, **parts)  # type: ignore[misc, no-any-return]
        body = parts["content"]
        headers = self._usual_headers | parts["headers"] | {"content-length": str(len(body))}
        stream = httpx.ByteStream(body)
        request = httpx.Request(
            method, url, headers=headers, stream=stream, extensions=self._extensions
        )
        request.read()
        return request

    def _can_skip_steps(self, stream: bool) -> bool:
        return stream and not self._has_login_or_hooks and not _LOGGER.isEnabledFor(logging.INFO)

    def _finish_response(self, request: httpx.Request, response: httpx.Response) -> httpx.Response:
        response.request = request
        self.cookies.extract_cookies(response)
        return response


class DirectClient(_Shortcuts, httpx.Client):  # type: ignore[override]
    def __init__(self, url: httpx.URL, **options: Any) -> None:
        super().__init__(url, **options, transport=DirectTransport(url))

    def send(self, request: httpx.Request, *, stream: bool = False, **rest: Any) -> httpx.Response:
        if not self._can_skip_steps(stream):
            return super().send(request, stream=stream, **rest)
        response = self._direct_transport.handle_request(request)
        return self._finish_response(request, response)


class AsyncDirectClient(_Shortcuts, httpx.AsyncClient):  # type: ignore[override]
    def __init__(self, url: httpx.URL, **options: Any) -> None:
        super().__init__(url, **options, transport=AsyncDirectTransport(url))

    async def send(
        self, request: httpx.Request, *, stream: bool = False, **rest: Any
    ) -> httpx.Response:
        if not self._can_skip_steps(stream):
            return await super().send(request, stream=stream, **rest)
        response = await self._direct_transport.handle_async_request(request)
        return self._finish_response(request, response)


class _Cookies(httpx.Cookies):
    """A cookie jar that does no work for an answer that sets no cookie."""

    def extract_cookies(self, response: httpx.Response) -> None:
        if "set-cookie" in response.headers:
            super().extract_cookies(response)
