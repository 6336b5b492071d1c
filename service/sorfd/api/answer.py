"""Sending an answer, at the pace at which the client reads it."""

import asyncio
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import orjson

from sorfd.api.call import Call
from sorfd.api.problems import Disconnected
from sorfd.formats.base import Piece

#: What any socket takes without waiting.
_SMALL = 2**16
_PIECE = 2**21


@dataclass(slots=True)
class Answer:
    pieces: Sequence[Piece] = ()
    content_type: str = "application/json"
    status: int = 200
    headers: Mapping[str, str] = field(default_factory=dict)


def json_answer(document: Any, status: int = 200) -> Answer:
    return Answer([orjson.dumps(document)], status=status)


async def send_answer(call: Call, answer: Answer) -> None:
    size = sum(map(len, answer.pieces))
    if size <= _SMALL and call.scope["method"] != "HEAD":
        call.connection.join_next_two_writes()
    await start_answer(call, answer, size)
    if size <= _SMALL:
        await call.send({"type": "http.response.body", "body": b"".join(answer.pieces)})
        return
    await send_pieces(call, answer.pieces)
    # This waits until the last piece has left, so that its memory counts while it is held.
    await send_piece(call, b"", more=False)


async def start_answer(call: Call, answer: Answer, size: int | None) -> None:
    """With no size, the answer is chunked."""
    headers = call.answer_headers
    headers += [(name.encode(), value.encode()) for name, value in answer.headers.items()]
    if answer.status not in (204, 307):
        headers.append((b"content-type", answer.content_type.encode()))
    if size is not None and answer.status != 204:
        headers.append((b"content-length", b"%d" % size))
    call.answer_started = True
    await call.send({"type": "http.response.start", "status": answer.status, "headers": headers})


async def send_pieces(call: Call, pieces: Sequence[Piece]) -> None:
    for piece in _joined_if_small(pieces):
        if 0 < len(piece) <= _SMALL:
            await send_piece(call, piece)
            continue
        for at in range(0, len(piece), _PIECE):
            if call.connection.get_write_buffer_size():
                await send_piece(call, b"")  # a slow reader is waited for outside the queue
            async with call.service.lanes.writing:
                await send_piece(call, memoryview(piece)[at : at + _PIECE])
                await asyncio.sleep(0)


async def send_piece(call: Call, piece: Piece, more: bool = True) -> None:
    """Waits for earlier pieces to leave, and drops a client that has stopped reading."""
    message = {"type": "http.response.body", "body": piece, "more_body": more}
    transport = call.connection
    if transport.is_closing():
        raise Disconnected
    if not transport.get_write_buffer_size():
        return await call.send(message)
    while True:
        before = transport.get_write_buffer_size(), call.bytes_taken
        try:
            async with asyncio.timeout(call.service.settings.idle_timeout):
                return await call.send(message)
        except TimeoutError:
            if (
                transport.is_closing()
                or (transport.get_write_buffer_size(), call.bytes_taken) == before
            ):
                raise Disconnected from None


def _joined_if_small(pieces: Sequence[Piece]) -> Iterator[Piece]:
    small = b""
    for piece in pieces:
        if len(small) + len(piece) <= _SMALL:
            small += piece
        else:
            yield from (small, piece)
            small = b""
    yield small
