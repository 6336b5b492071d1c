"""Cutting a body of any length into batches of whole rows, as it arrives."""

import asyncio
from collections.abc import AsyncIterator

from sorfd._errors import LimitError, in_bytes
from sorfd.api.body import inflater_for
from sorfd.api.exchange import Exchange
from sorfd.engine.arrays import Rows
from sorfd.features.spec import MapSpec, expected_by
from sorfd.formats.base import StreamFormat
from sorfd.formats.json.objects import longest_object
from sorfd.inputs.tables.matrix import as_matrix


class Batches:
    def __init__(self, exchange: Exchange, spec: MapSpec, format: StreamFormat, rows: int) -> None:
        """`rows` is the most rows that a batch may have."""
        self._job = exchange.job
        self._spec = spec
        self._format = format
        self._max_rows = rows
        self._expected = expected_by(spec)
        self._inflater = inflater_for(exchange)
        longest = longest_object(spec.d) if spec.columns else 2**16 + 64 * spec.d
        self.longest_row = min(self._job.settings.max_body_bytes, longest)

    async def cut(self, chunks: AsyncIterator[bytes], gather: int = 0) -> AsyncIterator[bytes]:
        """Yield batches of whole rows, each time that `gather` bytes have arrived.

        The last batch is whatever remains, which may be nothing or half a row.
        """
        pending = bytearray()
        async for data in self._inflated(chunks):
            pending += data
            if len(pending) >= gather:
                async for batch in self._take_whole_rows(pending):
                    yield batch
        async for batch in self._take_whole_rows(pending):
            yield batch
        yield bytes(pending)

    async def decoded(self, batch: bytes) -> Rows:
        def decode() -> Rows:
            return as_matrix(self._format.decode(batch, self._expected), self._expected).rows

        return await self._job.run(
            self._format.cost(batch), lambda: self._job.timed("decode", decode)
        )

    async def _take_whole_rows(self, pending: bytearray) -> AsyncIterator[bytes]:
        """Take batches of whole rows out of `pending`. Raise LimitError if the rest is too long."""
        while size := self._format.whole_rows(pending, self._spec.d, self._max_rows):
            yield bytes(memoryview(pending)[:size])
            del pending[:size]
            await asyncio.sleep(0)
        if len(pending) > self.longest_row:
            raise LimitError(
                f"row {self._job.rows} is longer than {in_bytes(self.longest_row)}. "
                "End every row with a newline."
            )

    async def _inflated(self, chunks: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
        async for chunk in chunks:
            if self._inflater:
                for piece in self._inflater.feed(chunk):
                    yield piece
            else:
                yield chunk
        if self._inflater:
            self._inflater.finish()
