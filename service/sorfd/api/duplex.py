"""Reading a request while its answer is being written.

A client that reads as it sends is slowed by backpressure. httpx and requests read nothing until
they have sent everything, so backpressure would deadlock them: while the answer is stuck, their
input is spooled to disk.
"""

from collections.abc import Sequence
from time import monotonic

from fastapi import Request

from sorfd._errors import in_bytes
from sorfd.api.answer import Writer
from sorfd.api.exchange import exchange_of
from sorfd.api.problems import Problem
from sorfd.api.read_ahead import ReadAhead, is_set_within
from sorfd.api.spool import MEMORY
from sorfd.formats.base import Piece

#: Input goes to disk once the answer has been stuck for this many seconds.
_STUCK_SECONDS = 0.05
#: A full spool fails after this many seconds, which is less than the 5 s that httpx waits to write.
_HOPELESS_SECONDS = 2.0

#: More than any socket buffers, so a client that has taken this much does read as it sends.
_PROOF_OF_READING = 2**26


class Duplex(ReadAhead):
    def __init__(self, request: Request) -> None:
        self._settings = exchange_of(request).job.settings
        advice = "Blank lines keep an NDJSON stream alive. Open a new one."
        super().__init__(request, self._settings.idle_timeout, advice)
        self._sending_since: float | None = None
        self._sent = 0

    async def wait_to_answer(self) -> None:
        """Behind a half-duplex proxy, wait until the answer may begin.

        nginx stops forwarding a bulk upload once the answer has begun, and says so in a header.
        Behind nginx, only a trickle is answered as it arrives. The rest is spooled to its end
        first.
        """
        if not exchange_of(self._request).header(b"sorfd-half-duplex"):
            return
        heard = monotonic()
        self._sending_since = heard
        while not (self._ended or self._fault):
            self._arrived.clear()
            if await is_set_within(self._arrived, 2 * _STUCK_SECONDS):
                heard = monotonic()
            elif self.taken < MEMORY // 4:
                break
            elif monotonic() - heard > self._settings.idle_timeout:
                raise self._silence(
                    "Behind this proxy a large stream is answered once it ends. Open a new one."
                )
        self._sending_since = None
        if self._fault:
            raise self._fault

    async def send(self, writer: Writer, pieces: Sequence[Piece]) -> None:
        self._sending_since = monotonic()
        await writer.write(pieces)
        self._sending_since = None
        self._sent += sum(map(len, pieces))

    async def _store(self, chunk: bytes) -> None:
        client_reads = self._sent > _PROOF_OF_READING
        while not self._fault:
            stuck = monotonic() - self._sending_since if self._sending_since else 0
            try:
                if self._spool.offer(
                    chunk, may_use_disk=stuck > _STUCK_SECONDS and not client_reads
                ):
                    return
            except OSError:
                self._fault = self._overflow("the server's disk")
            if stuck > _HOPELESS_SECONDS and not client_reads:
                self._fault = self._overflow(
                    f"its {in_bytes(self._settings.max_spool_bytes)} spool"
                )
            self._emptied.clear()
            await is_set_within(self._emptied, _STUCK_SECONDS)

    def _overflow(self, place: str) -> Problem:
        return Problem(
            413,
            f"the client is not reading the answer, and its input has filled {place}. Read while "
            "you send, send shorter streams, or raise SORFD_MAX_SPOOL_BYTES.",
        )
