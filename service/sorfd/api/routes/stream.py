"""Features of any number of rows, in order, as they arrive."""

from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import aclosing, suppress
from functools import partial

import orjson
from fastapi import Request, Response
from starlette.types import Receive, Scope, Send

from sorfd._errors import InputError, rows_from
from sorfd.api.answer import Writer, explained, scale_header
from sorfd.api.batches import Batches
from sorfd.api.duplex import Duplex
from sorfd.api.exchange import exchange_of, tuning_of
from sorfd.api.lookup import find_map
from sorfd.api.negotiation import answer_format, request_format
from sorfd.api.problems import Disconnected, Problem
from sorfd.api.routers import StreamRoute, router_of
from sorfd.api.routes.transform import OPTIONS, TransformOptions, output_asked
from sorfd.api.schemas import MapName, arrays, reads
from sorfd.api.spool import MEMORY
from sorfd.features.costs import transform_cost
from sorfd.features.feature_map import FeatureMap
from sorfd.features.methods import method_of
from sorfd.formats.base import Piece, StreamFormat
from sorfd.formats.json.lines import Ndjson
from sorfd.registry.entry import Entry
from sorfd.runtime import work

router = router_of(StreamRoute)

#: Bounds on a batch: the bytes of its answer, its nanoseconds of work and its rows.
_BATCH_BYTES = 2**21
_BATCH_COST = 20_000_000
_BATCH_ROWS = 4096


@router.post(
    "/v1/maps/{name}/stream",
    summary="Transform a stream",
    response_class=Response,
    responses={200: {"description": "A row for each.", "content": arrays(StreamFormat)}},
    openapi_extra=reads(arrays(StreamFormat), TransformOptions),
)
async def stream(request: Request, name: MapName) -> Response:
    """A failure after the first rows cuts the answer off without its final chunk, which every
    HTTP client reports as an error. An NDJSON answer first gets a line with the problem.
    """
    if request.scope["http_version"] in ("1.0", "1"):
        raise Problem(426, "HTTP/1.0 cannot tell a broken stream from a whole one. Use HTTP/1.1.")
    return _Stream(request, await find_map(exchange_of(request), name))


class _Stream(Response):
    """The response that transforms rows as they arrive.

    Starlette's streaming response would take the request's body while it listens for its end.
    """

    def __init__(self, request: Request, entry: Entry) -> None:
        exchange = exchange_of(request)
        self.exchange = exchange
        incoming = request_format(exchange.header(b"content-type"), Ndjson)
        if not isinstance(incoming, StreamFormat):
            raise Problem(
                415,
                "a stream is application/x-ndjson or application/octet-stream; dtype=float32. "
                "Send one of those, or use the transform route.",
            )
        outgoing = answer_format(exchange.header(b"accept"), type(incoming), StreamFormat)
        self.job = exchange.job
        self.entry = entry
        self.outgoing = outgoing
        self.duplex = Duplex(request)
        spec = entry.spec
        self.output = output_asked(spec, exchange.options(OPTIONS))
        width = self.output.width
        dtype = self.output.dtype
        outgoing.check_answer(dtype)
        self.row_bytes = width * outgoing.value_bytes(dtype)
        row_cost = method_of(spec).row_cost(spec)
        fitting = min(_BATCH_BYTES // self.row_bytes, _BATCH_COST // row_cost, _BATCH_ROWS)
        self.batches = Batches(exchange, entry.reader, incoming, max(1, fitting))
        answers = 3 * max(1, fitting) * self.row_bytes
        self.job.hold("bytes", 3 * MEMORY + self.batches.memory + answers)
        self.status_code = 200
        self.background = None
        self.media_type = outgoing.content_type(dtype)
        headers = {"sorfd-shape": f"-1,{width}", "x-accel-buffering": "no"}
        self.init_headers(headers | scale_header(self.output))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        writer = Writer(scope, send, lambda: self.duplex.taken)
        async with self.duplex, aclosing(self._batches()) as batches:
            # The status waits for the first rows, so that an early fault is an ordinary 4xx.
            first: list[Piece] = await anext(batches, [])
            await self.duplex.wait_to_answer()
            await send({"type": "http.response.start", "status": 200, "headers": self.raw_headers})
            try:
                await self.duplex.send(writer, first)
                async for pieces in batches:
                    await self.duplex.send(writer, pieces)
            except Disconnected:
                raise
            except Exception as error:
                await self._break_off(writer, error, bool(tuning_of(scope)))
                raise
            await writer.end()
        if self.background:
            await self.background()

    async def _break_off(self, writer: Writer, error: Exception, tuned: bool) -> None:
        """Report a failure after the answer has begun.

        A text answer gets the problem as a line. Other servers, or a middleware, may end an answer
        as if it were whole, so there a binary answer is made to end in mid-row.
        """
        problem = explained(self.exchange, error)
        self.exchange.problem = problem
        self.job.service.metrics.broken_streams.inc()
        self.duplex.discard_input(problem)
        line = orjson.dumps(problem.document(self.exchange.id), option=orjson.OPT_APPEND_NEWLINE)
        stray = b"" if tuned or self.row_bytes == 1 else b"\xff"
        with suppress(Disconnected):
            await writer.write([line if self.outgoing.textual else stray])

    async def _batches(self) -> AsyncGenerator[list[Piece], None]:
        feature_map = await self.job.built(self.entry)
        async for batch in self.batches.cut(self.duplex.input()):
            async for pieces in self._features(feature_map, batch):
                yield pieces

    async def _features(self, feature_map: FeatureMap, data: bytes) -> AsyncIterator[list[Piece]]:
        """Yield a batch's encoded features. If a row is bad, yield those before it, then raise."""
        job = self.job
        spec = self.entry.spec
        first = self.job.rows
        try:
            with rows_from(first):
                rows = await self.batches.decoded(data)
                if not len(rows):
                    return
                cost = transform_cost(spec, rows)
                cost += work.print_cost(self.outgoing, len(rows) * self.row_bytes)
                encode = partial(self.outgoing.encode, "features")
                pieces = await work.compute(
                    job, self.entry, feature_map, rows, self.output, cost, encode
                )
        except InputError as error:
            if error.row is not None and error.row > first:
                sound = self.batches.first_rows(data, error.row - first)
                async for earlier in self._features(feature_map, sound):
                    yield earlier
            raise
        yield pieces
