"""uvloop, made to keep accepting connections while it is busy.

libuv accepts one connection in each turn of the loop. Under overload turns are long, so new
connections would wait for seconds, probes among them, when they could be answered at once.
"""

import asyncio
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import uvloop

#: After a quicker turn, the other workers are left their share of a burst.
_LONG_TURN_SECONDS = 0.002
_MOST_AT_ONCE = 64

Factory = Callable[[], asyncio.Protocol]


class Loop(uvloop.Loop):
    async def create_server(self, factory: Factory, *args: Any, **kwargs: Any) -> Any:  # type: ignore[override]
        def accepted() -> asyncio.Protocol:
            self.call_later(0, accept_waiting, time.monotonic())
            return factory()

        def accept_waiting(since: float) -> None:
            if time.monotonic() - since > _LONG_TURN_SECONDS and server.is_serving():
                for listener in server.sockets:
                    self._accept(listener, factory)

        server: Any = await super().create_server(accepted, *args, **kwargs)
        return server

    def _accept(self, listener: Any, factory: Factory) -> None:
        """Accept the connections that are waiting. An OSError says that there are no more."""
        with suppress(OSError), socket.socket(fileno=socket.dup(listener.fileno())) as duplicate:
            duplicate.setblocking(False)
            for _ in range(_MOST_AT_ONCE):
                connection, _ = duplicate.accept()
                self.create_task(self.connect_accepted_socket(factory, connection))
