"""uvicorn's HTTP protocol, made to close gently, to drop the idle and to ignore `Upgrade`."""

import asyncio
from collections.abc import Callable
from typing import Any, cast

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from sorfd.api.exchange import TUNED

_LAST_CALL_SECONDS = 0.5
_READ_AHEAD = 2**19


class _Transport:
    """Holds an answer's head for its body, so that a small answer takes one system call."""

    def __init__(self, transport: asyncio.Transport, close: Callable[[], None]) -> None:
        self._transport = transport
        self._head = b""
        self.is_closing = transport.is_closing
        self.close = close
        self.expects_head = False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    def write(self, data: bytes) -> None:
        if self.expects_head and data.startswith((b"HTTP/1.1 200", b"HTTP/1.1 429")):
            self._head = data
        elif len(data) <= 2**16:
            self._transport.write(self._head + data if self._head else data)
            self._head = b""
        else:
            self._transport.writelines([self._head, data])
            self._head = b""
        self.expects_head = False


class Protocol(HttpToolsProtocol):
    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._socket = transport
        self._joining_transport = _Transport(transport, self._close)
        self.transport = cast(asyncio.Transport, self._joining_transport)
        #: Whether a request is still arriving.
        self._receiving = False
        #: Whether closing waits for the end of that request.
        self._lingering = False
        self._stopping = False
        self._check_later(None)

    def connection_lost(self, exc: Exception | None) -> None:
        self._receiving = False
        self._timer.cancel()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        """Parse the data, ignoring an offer such as Java's `Upgrade: h2c`.

        The parser stops at such an offer, and would lose the body.
        """
        self._unset_keepalive_if_required()
        try:
            self.parser.feed_data(data)
        except httptools.HttpParserUpgrade as offer:
            if self._offers_upgrade():
                self._parse_without_upgrade(data[offer.args[0] :])
        except httptools.HttpParserError:
            self._receiving = False
            self.send_400_response("Invalid HTTP request received.")

    def on_headers_complete(self) -> None:
        if not self._offers_upgrade():
            self._tuning = {
                "is_closing": self._socket.is_closing,
                "abort": self._socket.abort,
                "arrived": False,
                "flow": self.flow,
            }
            self.scope["extensions"] = {TUNED: self._tuning}  # type: ignore[dict-item]
            super().on_headers_complete()
            self._receiving = True
            self.cycle.keep_alive &= not self._stopping
            self._joining_transport.expects_head = (
                self.scope["method"] != "HEAD" and not self.pipeline
            )

    def on_body(self, body: bytes) -> None:
        """Buffer more of the body than uvicorn does.

        uvicorn would stop reading at 64 KiB, and most batches would wait a turn of the loop.
        """
        if not self._lingering and not self.cycle.response_complete:
            self.cycle.body += body
            self.cycle.message_event.set()
            if len(self.cycle.body) > _READ_AHEAD:
                self.flow.pause_reading()

    def on_message_complete(self) -> None:
        if not self._offers_upgrade():
            super().on_message_complete()
            self._receiving = False
            self._tuning["arrived"] = True
            if self._lingering:
                self._socket.close()

    def shutdown(self) -> None:
        """Close an idle connection only after a moment, since a request may be on its way."""
        self._stopping = True
        if self.cycle is None or self.cycle.response_complete:
            self.loop.call_later(_LAST_CALL_SECONDS, super().shutdown)
        else:
            super().shutdown()

    def _offers_upgrade(self) -> bool:
        return bool(self.parser.should_upgrade()) and self.parser.get_method() != b"CONNECT"

    def _parse_without_upgrade(self, rest: bytes) -> None:
        """Feed the request to a new parser, without its Upgrade header."""
        version = self.parser.get_http_version().encode()
        lines = [b"%b %b HTTP/%b" % (self.parser.get_method(), self.url, version)]
        lines += [b": ".join(header) for header in self.headers if header[0] != b"upgrade"]
        self.parser = httptools.HttpRequestParser(self)
        self.data_received(b"\r\n".join([*lines, b"", rest]))

    def _close(self) -> None:
        """Close the connection, but first let a request that is still arriving end.

        Closing on unread input resets the connection, and the client would lose its answer.
        """
        if not self._receiving or self._lingering or self._socket.is_closing():
            return self._socket.close()
        self._lingering = True
        self._socket.write_eof()
        self.flow.resume_reading()

    def _check_later(self, idle_after: Any) -> None:
        self._timer = self.loop.call_later(self.timeout_keep_alive, self._drop_if_idle, idle_after)

    def _drop_if_idle(self, idle_after: Any) -> None:
        """Drop a connection that trickles headers or a refused body, or will not take its end.

        `idle_after` is the request cycle that the last check saw. If a request was under way then,
        it is this protocol instead, which equals no cycle.
        """
        closing = self._lingering or self._socket.is_closing()
        if self.cycle is not None and not self.cycle.response_complete and not closing:
            self._check_later(self)
        elif self.cycle is idle_after:
            self._socket.abort()
        else:
            self._check_later(self.cycle)
