"""httpx transports whose answers can be read from the socket straight into an array.

httpx's own transports parse an answer 64 KiB at a time and copy it three times, which takes several
times as long as the server does. The transports here speak only plain HTTP/1.1, with no proxy.
"""

import asyncio
import weakref
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import suppress
from typing import ClassVar

import httpx

from sorfd_client._http import PIECE_BYTES, AsyncConnection, Connection, run_blocking

#: The key of a response's extension that holds `Connection.read_into`.
READ_INTO = "sorfd.read_into"

_MOST_IDLE = 32
#: The most requests under way at once, as in httpx. Further tasks wait their turn.
_MOST_AT_ONCE = 100


class _Pool:
    """The connections to a server, which threads may share.

    A connection belongs to a single request until the answer to that request is closed.
    """

    connection_class: ClassVar[type[Connection]] = Connection

    def __init__(self, url: httpx.URL) -> None:
        self._address = url.raw_host.decode(), url.port or 80
        self._idle: list[Connection] = []
        self._closed = False
        weakref.finalize(self, _close_all, self._idle)  # Nobody closes an unpickled client.

    def close(self) -> None:
        self._closed = True
        _close_all(self._idle)

    async def _send(self, request: httpx.Request, body: bytes) -> httpx.Response:
        timeout = request.extensions.get("timeout", {}).get("connect")
        connection = self._idle_connection()
        if connection is None:
            connection = await self.connection_class.open(self._address, timeout)
        try:
            status, headers = await connection.send_request(request, body)
        except BaseException:
            connection.close()
            raise
        stream = _Body(connection, self._take_back)
        extensions = {READ_INTO: connection.read_into}
        return httpx.Response(status, headers=headers, stream=stream, extensions=extensions)

    def _take_back(self, connection: Connection) -> None:
        if connection.is_reusable and not self._closed and len(self._idle) < _MOST_IDLE:
            self._idle.append(connection)
        else:
            connection.close()

    def _idle_connection(self) -> Connection | None:
        with suppress(IndexError):  # Another thread may take the last connection at any time.
            while True:
                connection = self._idle.pop()
                if connection.is_still_idle():
                    return connection
                connection.close()
        return None


class DirectTransport(_Pool, httpx.BaseTransport):
    def handle_request(self, request: httpx.Request) -> httpx.Response:
        return run_blocking(self._send(request, request.read()))


class AsyncDirectTransport(_Pool, httpx.AsyncBaseTransport):
    connection_class = AsyncConnection

    def __init__(self, url: httpx.URL) -> None:
        super().__init__(url)
        self._slots = asyncio.Semaphore(_MOST_AT_ONCE)

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        await self._slots.acquire()
        try:
            return await self._send(request, await request.aread())
        except BaseException:
            self._slots.release()
            raise

    async def aclose(self) -> None:
        self.close()

    def _take_back(self, connection: Connection) -> None:
        self._slots.release()
        super()._take_back(connection)


class _Body(httpx.SyncByteStream, httpx.AsyncByteStream):
    """An answer's body. Closing the body gives its connection back to the pool."""

    def __init__(self, connection: Connection, take_back: Callable[[Connection], None]) -> None:
        self._connection = connection
        self._take_back = take_back

    def __iter__(self) -> Iterator[bytes]:
        while piece := run_blocking(self._read_piece()):
            yield piece

    async def __aiter__(self) -> AsyncIterator[bytes]:
        while piece := await self._read_piece():
            yield piece

    def close(self) -> None:
        self._take_back(self._connection)

    async def aclose(self) -> None:
        self.close()

    async def _read_piece(self) -> bytes:
        if self._connection.is_body_read:
            return b""
        piece = memoryview(bytearray(PIECE_BYTES))
        size = await self._connection.read_into(piece)
        return bytes(piece[:size])


def _close_all(idle: list[Connection]) -> None:
    with suppress(IndexError):
        while True:
            idle.pop().close()
