"""Responses, sent at the pace at which the client reads them."""

import asyncio
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import orjson
from fastapi import Response
from starlette.types import Receive, Scope, Send

from sorfd._warnings import COLLECTED
from sorfd.api.exchange import EXCHANGE, Exchange, route_path, tuning_of
from sorfd.api.problems import Deaf, Disconnected, Problem, problem_for
from sorfd.engine.arrays import Array
from sorfd.features.output import Output
from sorfd.formats.base import Format, Piece
from sorfd.formats.json.documents import Json, write_document

#: Any socket takes this many bytes without waiting.
_SMALL = 2**16
_PIECE = 2**21


class Answer(Response):
    """A response whose body is in pieces, which are not joined or copied if they are large."""

    media_type = "application/json"

    def __init__(
        self,
        pieces: Sequence[Piece] = (),
        content_type: str = media_type,
        status: int = 200,
        headers: Mapping[str, str] | None = None,
    ) -> None:
        self.pieces = pieces
        self.status_code = status
        self.background = None
        self.size = sum(map(len, pieces))
        if headers:
            self.raw_headers = [(name.encode(), value.encode()) for name, value in headers.items()]
        else:
            self.raw_headers = []
        if status not in (204, 307):
            self.raw_headers.append((b"content-type", content_type.encode()))
        if status != 204:
            self.raw_headers.append((b"content-length", b"%d" % self.size))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        start = {"type": "http.response.start", "status": self.status_code}
        await send(start | {"headers": self.raw_headers})
        if self.size <= _SMALL:
            await send({"type": "http.response.body", "body": b"".join(self.pieces)})
        else:
            writer = Writer(scope, send)
            await writer.write(self.pieces)
            await writer.end()
        if self.background:
            await self.background()


class Writer:
    """Sends a long body, and gives up on a client that has stopped reading it."""

    def __init__(self, scope: Scope, send: Send, progress: Callable[[], int] = lambda: 0) -> None:
        """While `progress` grows, a client that reads nothing is still not idle."""
        self._send = send
        self._progress = progress
        self._job = scope[EXCHANGE].job
        self._tuning = tuning_of(scope)

    async def write(self, pieces: Sequence[Piece]) -> None:
        for piece in _joined_if_small(pieces):
            for at in range(0, len(piece), _PIECE):
                part = memoryview(piece)[at : at + _PIECE]
                if len(part) > _SMALL:
                    await self._job.service.lanes.turn_to_write()
                await self._send_part(part if self._tuning else bytes(part), more=True)

    async def end(self) -> None:
        """End the body once the last piece has left, so that its memory counts while it is held."""
        await self._send_part(b"", more=False)

    async def _send_part(self, part: Piece, more: bool) -> None:
        if self._tuning and self._tuning["is_closing"]():
            raise Disconnected
        message = {"type": "http.response.body", "body": part, "more_body": more}
        if self._tuning and not self._tuning["flow"].write_paused:
            return await self._send(message)  # This send will not wait, so it needs no timers.
        loop = asyncio.get_running_loop()
        idle = self._job.settings.idle_timeout
        timer: asyncio.TimerHandle

        def check(before: int) -> None:
            nonlocal timer
            if self._progress() == before:
                deadline.reschedule(0)
            else:
                timer = loop.call_later(idle, check, self._progress())

        timer = loop.call_later(idle, check, self._progress())
        try:
            async with asyncio.timeout(None) as deadline:
                await self._send(message)
        except TimeoutError:
            if self._tuning:
                self._tuning["abort"]()  # Otherwise the socket's buffer would keep the answer.
            raise Deaf from None
        except OSError:  # This is how some servers say that the client has left.
            raise Disconnected from None
        finally:
            timer.cancel()


def array_answer(
    format: Format, name: str, values: Array, headers: Mapping[str, str] | None = None
) -> Answer:
    """Return an answer that holds one array, which a JSON answer puts under `name`."""
    headers = {"sorfd-shape": ",".join(map(str, values.shape)), **(headers or {})}
    if COLLECTED.get() and isinstance(format, Json):
        pieces = write_document({name: values} | warnings_field())
    else:
        pieces = format.encode(name, values)
    return Answer(pieces, format.content_type(values.dtype), headers=headers)


def warnings_field() -> dict[str, Any]:
    """Return the fields to add to a JSON answer: the request's data warnings, if there are any."""
    warnings = COLLECTED.get()
    return {"warnings": warnings} if warnings else {}


def scale_header(output: Output) -> dict[str, str]:
    return {"sorfd-scale": repr(output.scale)} if output.scale else {}


def refuse(scope: Scope, error: Exception) -> Answer:
    """Return the answer that reports an error, in the form that the route's protocol has."""
    exchange: Exchange = scope[EXCHANGE]
    problem = explained(exchange, error)
    exchange.problem = problem
    headers = dict(problem.headers)
    if exchange.header(b"expect") and not exchange.body_asked:
        headers["connection"] = "close"  # the client waits to be asked, and now never will be
    if route_path(scope).startswith("/v2"):  # The Open Inference Protocol has its own errors.
        status = 400 if problem.status == 422 else problem.status
        return Answer([orjson.dumps({"error": problem.detail})], status=status, headers=headers)
    document = orjson.dumps(problem.document(exchange.id))
    return Answer([document], "application/problem+json", problem.status, headers)


def explained(exchange: Exchange, error: Exception) -> Problem:
    """Return the problem to report for an error. A bug is logged, and becomes a 500."""
    if problem := problem_for(error):
        return problem
    logger = logging.getLogger("sorfd")
    logger.error("A request failed", exc_info=error, extra={"request_id": exchange.id})
    return Problem(
        500, "the server failed, through no fault of the request. Report its request id."
    )


def _joined_if_small(pieces: Sequence[Piece]) -> Iterator[Piece]:
    """Yield the pieces, with neighbouring small pieces joined."""
    small = b""
    for piece in pieces:
        if len(small) + len(piece) <= _SMALL:
            small += piece
        else:
            yield from (small, piece)
            small = b""
    yield small
