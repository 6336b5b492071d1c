"""uvicorn's HTTP protocol, with two things that ASGI does not offer."""

import asyncio
from typing import Any

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

#: The key of the connection in a request's scope. A broken stream has to be ended by hand.
TRANSPORT = "sorfd.transport"


class Protocol(HttpToolsProtocol):
    """Also closes a connection that trickles headers, or a body that was already refused."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._watch(None)

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
        super().connection_lost(exc)

    def on_message_begin(self) -> None:
        super().on_message_begin()
        self.scope[TRANSPORT] = self.transport  # type: ignore[literal-required]

    def _watch(self, idle_after: Any) -> None:
        self._timer = self.loop.call_later(self.timeout_keep_alive, self._check, idle_after)

    def _check(self, idle_after: Any) -> None:
        if self.cycle is not None and not self.cycle.response_complete:
            self._watch(self)
        elif self.cycle is idle_after:
            self.transport.abort()
        else:
            self._watch(self.cycle)
