"""Read an answer's body straight into an array, so that the features are never held twice."""

from typing import Self

import httpx

from sorfd_client._arrays import Array
from sorfd_client._errors import ClientError
from sorfd_client._http import run_blocking
from sorfd_client._transport import READ_INTO


def fill_array(array: Array, response: httpx.Response) -> None:
    """Fill a C-ordered array with the body of a blocking client's response."""
    with _Filler(array) as filler:
        if _can_read_from_socket(response):
            run_blocking(filler.read_from_socket(response))
        else:
            for chunk in response.iter_bytes():
                filler.add(chunk)


async def async_fill_array(array: Array, response: httpx.Response) -> None:
    """Fill a C-ordered array with the body of an asyncio client's response."""
    with _Filler(array) as filler:
        if _can_read_from_socket(response):
            await filler.read_from_socket(response)
        else:
            async for chunk in response.aiter_bytes():
                filler.add(chunk)


def _can_read_from_socket(response: httpx.Response) -> bool:
    """Return whether the body is still in the socket, and needs no decoding."""
    is_in_socket = READ_INTO in response.extensions and not response.is_closed
    return is_in_socket and "content-encoding" not in response.headers


class _Filler:
    """A context that raises unless exactly the array's bytes arrive within it."""

    def __init__(self, array: Array) -> None:
        self._unfilled = array.reshape(-1).view("u1").data

    def add(self, chunk: bytes) -> None:
        if len(chunk) > len(self._unfilled):
            raise ClientError("the answer is longer than the features. Is the URL a sorfd server?")
        self._unfilled[: len(chunk)] = chunk
        self._unfilled = self._unfilled[len(chunk) :]

    async def read_from_socket(self, response: httpx.Response) -> None:
        read_into = response.extensions[READ_INTO]
        size = await read_into(self._unfilled)
        self._unfilled = self._unfilled[size:]
        excess = memoryview(bytearray(1))
        if await read_into(excess):
            self.add(bytes(excess))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, fault: object, *_: object) -> None:
        if self._unfilled and not fault:
            raise httpx.ReadError("the answer was cut short")
