"""The httpx clients behind an SDK client. Each process and each event loop gets its own.

Two processes that shared a socket would read each other's answers. What a forked child inherits
is kept but never touched, since even closing it could disturb the parent's event loop.
"""

import asyncio
import os
from collections.abc import AsyncGenerator
from typing import Any, NamedTuple

import httpx

from sorfd_client._direct import AsyncDirectClient, DirectClient
from sorfd_client._exchange import Session

#: The options of an httpx client that it hands to its transport.
_TRANSPORT_OPTIONS = {"verify", "cert", "trust_env", "http1", "http2", "limits"}

_ProcessAndLoop = tuple[int, asyncio.AbstractEventLoop]


class _LoopClient(NamedTuple):
    http: httpx.AsyncClient
    #: Closing this generator closes `http`.
    closer: AsyncGenerator[None, None]


class Pools:
    """A blocking httpx client for each process."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._owner = os.getpid()
        self._by_process = {self._owner: self._open()}

    def current(self) -> httpx.Client:
        process = os.getpid()
        http = self._by_process.get(process)
        if http:
            return http
        if process != self._owner:
            self._owner = process
            _drop_inherited_sockets(self._session.options)
        return self._by_process.setdefault(process, self._open())

    def close(self) -> None:
        http = self._by_process.pop(os.getpid(), None)
        if http:
            http.close()

    def _open(self) -> httpx.Client:
        if _can_be_direct(self._session):
            return DirectClient(httpx.URL(self._session.url), **self._session.options)
        return httpx.Client(**_with_transport(self._session, httpx.HTTPTransport))


class AsyncPools:
    """An asyncio httpx client for each event loop of each process."""

    def __init__(self, session: Session) -> None:
        self._session = session
        #: The first httpx client is made now, so that a bad option fails at once.
        self._unused = [self._open()]
        self._by_loop: dict[_ProcessAndLoop, _LoopClient] = {}

    async def current(self) -> httpx.AsyncClient:
        key = os.getpid(), asyncio.get_running_loop()
        if key not in self._by_loop:
            self._forget_closed_loops()
            try:
                http = self._unused.pop()
            except IndexError:
                http = self._open()
            closer = self._close_with_loop(key, http)
            self._by_loop[key] = _LoopClient(http, closer)
            await anext(closer)
        return self._by_loop[key].http

    async def aclose(self) -> None:
        key = os.getpid(), asyncio.get_running_loop()
        loop_client = self._by_loop.get(key)
        if loop_client:
            await loop_client.closer.aclose()

    def _forget_closed_loops(self) -> None:
        """Drop the clients of this process's loops that were closed without `asyncio.run`."""
        for process, loop in list(self._by_loop):
            if process == os.getpid() and loop.is_closed():
                self._by_loop.pop((process, loop), None)

    def _open(self) -> httpx.AsyncClient:
        if _can_be_direct(self._session):
            return AsyncDirectClient(httpx.URL(self._session.url), **self._session.options)
        return httpx.AsyncClient(**_with_transport(self._session, httpx.AsyncHTTPTransport))

    async def _close_with_loop(
        self, key: _ProcessAndLoop, http: httpx.AsyncClient
    ) -> AsyncGenerator[None, None]:
        """Close `http` when this generator is closed.

        `asyncio.run` closes unfinished generators while their loop can still close sockets.
        """
        try:
            yield
        finally:
            del self._by_loop[key]
            await http.aclose()


def _can_be_direct(session: Session) -> bool:
    """Return whether the SDK's faster transport can honour the URL and all the options."""
    options = session.options
    if httpx.URL(session.url).scheme != "http" or session.proxy or options.get("follow_redirects"):
        return False
    return not options.keys() & {"transport", "mounts", "limits", "http1", "http2"}


def _with_transport(session: Session, transport_class: type) -> dict[str, Any]:
    """Return the options with a transport, which keeps httpx from reading the proxy variables."""
    options = session.options
    if "transport" in options or "proxy" in options:
        return options
    shared = {name: options[name] for name in options.keys() & _TRANSPORT_OPTIONS}
    return options | {"transport": transport_class(proxy=session.proxy, **shared)}


def _drop_inherited_sockets(options: dict[str, Any]) -> None:
    """Close the caller's own transports, which cannot be made anew but will then reconnect."""
    for transport in (options.get("transport"), *options.get("mounts", {}).values()):
        if isinstance(transport, httpx.HTTPTransport):
            transport.close()
