"""Reading a request's body, within the limits on size and time."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import nullcontext
from functools import partial
from typing import Any, TypeVar

from fastapi import Request
from starlette.requests import ClientDisconnect

from sorfd._errors import InputError, quoted
from sorfd.api.exchange import Exchange, exchange_of, tuning_of
from sorfd.api.problems import Disconnected, Problem
from sorfd.formats.base import Format
from sorfd.formats.compression import ENCODINGS, Inflater
from sorfd.formats.json.documents import Json, read_document, take_rows
from sorfd.inputs.reader import Reader
from sorfd.inputs.tables.table import ANY_ROWS, Expected
from sorfd.runtime import work
from sorfd.runtime.intake import Intake
from sorfd.runtime.limits import FEWER_ROWS, check_body

T = TypeVar("T")


async def decoded(
    request: Request, format: Format, read: Callable[[bytes], T], expected: Expected = ANY_ROWS
) -> T:
    """Read the whole body and return `read(body)`, run in the lane that `format` needs."""
    body = await read_body(request)
    return await work.decode(exchange_of(request).job, format, body, read, expected)


async def fields_of(
    request: Request, format: Format, reader: Reader, name: str, optional: str | None = None
) -> dict[str, Any]:
    """Return a JSON body's fields, with rows under `name` and perhaps under `optional`.

    A body in any other format has only rows, which are returned under `name`. Rows come as the
    matrix of a map's inputs, encoded if `reader` encodes.
    """
    intake = Intake(exchange_of(request).job, reader)
    fields = await read_fields(await read_body(request), format, intake, name, optional)
    fields[name] = await intake.rows(fields[name])
    if optional and fields.get(optional) is not None:
        try:
            fields[optional] = await intake.rows(fields[optional])
        except InputError as error:
            error.reason = f"in {optional}, {error.reason}"
            raise
    return fields


async def read_fields(
    body: bytes, format: Format, intake: Intake, name: str, optional: str | None = None
) -> dict[str, Any]:
    """Do as `fields_of` for a body that has been read, but leave its rows to `intake.rows`."""
    expected = intake.expected

    def read(body: bytes) -> dict[str, Any]:
        if not isinstance(format, Json):
            return {name: intake.decoded(format.decode(body, expected))}
        fields = read_document(body, expected)
        fields[name] = intake.decoded(take_rows(fields, name, expected))
        if optional and fields.get(optional) is not None:
            fields[optional] = intake.decoded(take_rows(fields, optional, expected))
        return fields

    return await work.decode(intake.job, format, body, read, expected)


async def read_body(request: Request, cure: str = FEWER_ROWS) -> bytes:
    """Return the whole body, inflated, and count it among the bytes in flight."""
    exchange = exchange_of(request)
    job = exchange.job
    settings = exchange.job.settings
    inflater = inflater_for(exchange)
    held = exchange.declared_length
    check_body(held, settings, cure)
    job.hold("bytes", held)
    pieces: list[bytes] = []
    received = 0
    size = 0  # This counts bytes after inflation, and `received` counts them before.
    # A timer costs as much as a small transform, and a body that has arrived needs none.
    arrived = tuning_of(request.scope).get("arrived")
    try:
        async with nullcontext() if arrived else asyncio.timeout(settings.upload_timeout):
            async for chunk in chunks(request):
                received += len(chunk)
                inflated = inflater.feed(chunk) if inflater else (chunk,)
                for piece in inflated:
                    size += len(piece)
                    check_body(max(size, received), settings, cure)
                    if size > held:
                        job.hold("bytes", size - held)
                        held = size
                    pieces.append(piece)
                    if inflater:
                        await asyncio.sleep(0)  # one chunk can inflate for a long time
    except TimeoutError:
        raise Problem(
            408,
            f"the body took over {settings.upload_timeout:g} s to arrive. {cure}",
            {"connection": "close"},
        ) from None
    if inflater:
        inflater.finish()
    job.watch_client = partial(watch_for_hang_up, request)
    return b"".join(pieces)


async def watch_for_hang_up(request: Request) -> None:
    """Once the whole body has been read, raise `Disconnected` when the client leaves."""
    if (await request.receive())["type"] == "http.disconnect":
        raise Disconnected


async def chunks(request: Request) -> AsyncIterator[bytes]:
    """Yield the body as it arrives. Raise `Disconnected` if the client leaves."""
    exchange = exchange_of(request)
    exchange.body_asked = True
    empty = True
    try:
        async for chunk in request.stream():  # This repeats a body that a dependency has read.
            if chunk:
                empty = False
                yield chunk
    except ClientDisconnect:
        raise Disconnected from None
    promised = exchange.declared_length or exchange.header(b"transfer-encoding")
    if empty and promised and exchange.header(b"upgrade"):  # stock uvicorn skips such a body
        raise Problem(
            400,
            "this server loses the body of a request with an Upgrade header. Tell the client to "
            "use HTTP/1.1, or run sorfd serve or uvicorn --http h11.",
            {"connection": "close"},
        )


def inflater_for(exchange: Exchange) -> Inflater | None:
    """Return an inflater for the body's Content-Encoding, or None if it is not compressed."""
    encoding = exchange.header(b"content-encoding").decode("latin-1").lower()
    if encoding in ("", "identity"):
        return None
    if encoding not in ENCODINGS:
        detail = f"Content-Encoding {quoted(encoding)} is not read. Use gzip, deflate or none."
        raise Problem(415, detail, {"accept-encoding": "gzip, deflate"})
    return Inflater()
