"""Plain HTTP/1.1 on one socket, read straight into the caller's memory.

The protocol is written once, as coroutines. On a blocking socket they never have to wait for an
event loop, so `run_blocking` can run them without a loop.
"""

import asyncio
import socket
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any, Self, TypeVar

import httpx

T = TypeVar("T")

#: How much to read at a time where the bytes have no array to go to.
PIECE_BYTES = 2**16
_LONGEST_HEAD = 2**16

Headers = list[tuple[bytes, bytes]]


def run_blocking(coroutine: Coroutine[Any, Any, T]) -> T:
    """Run a coroutine that never suspends, and return its result."""
    try:
        coroutine.send(None)
    except StopIteration as end:
        return end.value  # type: ignore[no-any-return]
    raise RuntimeError("a blocking connection has tried to wait")


def _as_httpx_error(error: Exception, failure_class: type, timeout_class: type) -> Exception:
    if isinstance(error, TimeoutError):
        return timeout_class("timed out")  # type: ignore[no-any-return]
    return failure_class(str(error))  # type: ignore[no-any-return]


class Connection:
    """A blocking connection.

    An answer is framed by its length, in chunks, or by the connection's end.
    """

    def __init__(self, opened: socket.socket) -> None:
        opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        self._socket = opened
        #: The bytes that have been received but not yet consumed.
        self._buffered = b""
        self._scratch = memoryview(bytearray(PIECE_BYTES))
        self._keep_alive = True
        #: Whether more chunks of the body may follow.
        self._chunked = False
        self._timeout: float | None = None
        #: The bytes left in the body or in its current chunk. None if the body has no length.
        self._bytes_left: int | None = 0

    @classmethod
    async def open(cls, address: tuple[str, int], timeout: float | None) -> Self:
        try:
            return cls(await cls._connect(address, timeout))
        except (OSError, ValueError) as error:
            raise _as_httpx_error(error, httpx.ConnectError, httpx.ConnectTimeout) from error

    @property
    def is_body_read(self) -> bool:
        return self._bytes_left == 0 and not self._chunked

    @property
    def is_reusable(self) -> bool:
        return self._keep_alive and self.is_body_read and not self._buffered

    def is_still_idle(self) -> bool:
        """Return False if the server has closed the connection, or has sent unasked bytes."""
        self._socket.setblocking(False)
        try:
            self._socket.recv(1)
        except OSError as error:
            return isinstance(error, BlockingIOError)
        return False

    async def send_request(self, request: httpx.Request, body: bytes) -> tuple[int, Headers]:
        """Send a request, and read the head of its answer."""
        lines = [b"%b %b HTTP/1.1" % (request.method.encode(), request.url.raw_path)]
        lines += map(b": ".join, request.headers.raw)
        head = b"\r\n".join(lines) + b"\r\n\r\n"
        timeouts = request.extensions.get("timeout", {})
        if not head.count(b"\n") == head.count(b"\r") == len(lines) + 1:
            raise httpx.LocalProtocolError("a header has a line break")
        self._set_timeout(timeouts.get("write"))
        try:
            if len(body) < PIECE_BYTES:
                await self._send(head + body)
            else:
                await self._send(head)
                await self._send(body)
        except TimeoutError as error:
            raise httpx.WriteTimeout("timed out") from error
        except OSError:  # The server may have refused early, and its answer can still be read.
            self._keep_alive = False
        self._set_timeout(timeouts.get("read"))
        try:
            return await self._read_head()
        except (OSError, ValueError) as error:
            raise _as_httpx_error(error, httpx.ReadError, httpx.ReadTimeout) from error

    async def read_into(self, target: memoryview) -> int:
        """Read as much of the body as fits into `target`, and return the number of bytes."""
        done = 0
        try:
            while done < len(target):
                if self._bytes_left == 0 and not await self._open_chunk():
                    break
                space = target[done:][: self._bytes_left]
                if self._buffered:
                    size = self._copy_buffered(space)
                else:
                    size = await self._receive(space)
                if self._bytes_left is None:
                    if not size:  # A body without a length ends with the connection.
                        self._bytes_left = 0
                elif not size:
                    raise ValueError("the answer was cut short")
                else:
                    self._bytes_left -= size
                done += size
        except (OSError, ValueError) as error:
            raise _as_httpx_error(error, httpx.ReadError, httpx.ReadTimeout) from error
        return done

    def close(self) -> None:
        self._socket.close()

    async def _read_head(self) -> tuple[int, Headers]:
        status = 100
        while status < 200:  # Interim answers are skipped.
            head = await self._read_until(b"\r\n\r\n")
            status_line, *fields = head.split(b"\r\n")
            if not status_line.startswith(b"HTTP/1."):
                raise ValueError("the answer is not HTTP")
            status = int(status_line[9:12])
        pairs = [field.partition(b":") for field in fields]
        headers = [(name.lower(), value.strip()) for name, _, value in pairs]
        by_name = dict(headers)
        self._chunked = b"chunked" in by_name.get(b"transfer-encoding", b"").lower()
        length = by_name.get(b"content-length")
        if status in (204, 304) or self._chunked:
            length = b"0"
        if length is not None and not length.isdigit():
            raise ValueError("the answer's length is not a number")
        self._bytes_left = None if length is None else int(length)
        closing = length is None or b"close" in by_name.get(b"connection", b"").lower()
        self._keep_alive &= status_line.startswith(b"HTTP/1.1") and not closing
        return status, headers

    async def _open_chunk(self) -> bool:
        """Read the size of the body's next chunk, and return whether there is such a chunk."""
        if not self._chunked:
            return False
        line = await self._read_until(b"\r\n")
        if not line:  # That was the line break at the end of the previous chunk.
            line = await self._read_until(b"\r\n")
        self._bytes_left = int(line.partition(b";")[0], 16)
        if self._bytes_left < 0:
            raise ValueError("a chunk's length is negative")
        if self._bytes_left == 0:
            while await self._read_until(b"\r\n"):
                pass  # Trailers are skipped.
            self._chunked = False
        return self._chunked

    async def _read_until(self, end: bytes) -> bytes:
        while end not in self._buffered:
            if len(self._buffered) > _LONGEST_HEAD:
                raise ValueError("the head is too long")
            size = await self._receive(self._scratch)
            if not size:
                raise ValueError("the connection closed early")
            self._buffered += self._scratch[:size]
        before, _, self._buffered = self._buffered.partition(end)
        return before

    def _copy_buffered(self, target: memoryview) -> int:
        size = min(len(target), len(self._buffered))
        target[:size] = self._buffered[:size]
        self._buffered = self._buffered[size:]
        return size

    @staticmethod
    async def _connect(address: tuple[str, int], timeout: float | None) -> socket.socket:
        return socket.create_connection(address, timeout)

    def _set_timeout(self, timeout: float | None) -> None:
        if timeout != self._socket.gettimeout():
            self._socket.settimeout(timeout)

    async def _send(self, data: bytes) -> None:
        self._socket.sendall(data)

    async def _receive(self, target: memoryview) -> int:
        return self._socket.recv_into(target)


class AsyncConnection(Connection):
    """A connection that waits in whichever asyncio loop is running, and belongs to no loop."""

    @staticmethod
    async def _connect(address: tuple[str, int], timeout: float | None) -> socket.socket:
        loop = asyncio.get_running_loop()
        async with asyncio.timeout(timeout):
            *others, last = await loop.getaddrinfo(*address, type=socket.SOCK_STREAM)
        for address_info in others:
            with suppress(OSError):
                return await _connect_to(address_info, timeout)
        return await _connect_to(last, timeout)

    def _set_timeout(self, timeout: float | None) -> None:
        self._timeout = timeout

    async def _send(self, data: bytes) -> None:
        async with asyncio.timeout(self._timeout):
            await asyncio.get_running_loop().sock_sendall(self._socket, data)

    async def _receive(self, target: memoryview) -> int:
        async with asyncio.timeout(self._timeout):
            return await asyncio.get_running_loop().sock_recv_into(self._socket, target)


async def _connect_to(address_info: Any, timeout: float | None) -> socket.socket:
    family, kind, protocol, _, address = address_info
    opened = socket.socket(family, kind, protocol)
    try:
        opened.setblocking(False)
        async with asyncio.timeout(timeout):
            await asyncio.get_running_loop().sock_connect(opened, address)
    except BaseException:
        opened.close()
        raise
    return opened
