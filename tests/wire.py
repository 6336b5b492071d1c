"""HTTP by hand, for what client libraries hide: chunk boundaries, silence and half-duplex."""

import http.client
import socket
import threading
from contextlib import suppress

RAW = "application/octet-stream; dtype=float32"
NDJSON = "application/x-ndjson"


class Wire:
    """One request, chunked unless it is given a content-length."""

    def __init__(self, port, path, content_type=RAW, method="POST", **headers):
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=30)
        self._response = None
        if "content_length" not in headers:
            headers["transfer_encoding"] = "chunked"
        headers |= {"host": "test", "content_type": content_type}
        lines = "".join(f"{key.replace('_', '-')}: {value}\r\n" for key, value in headers.items())
        self.socket.sendall(f"{method} {path} HTTP/1.1\r\n{lines}\r\n".encode())

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self._response:
            self._response.close()
        self.socket.close()

    def send(self, chunk):
        """An empty chunk ends the request."""
        self.socket.sendall(b"%x\r\n%b\r\n" % (len(chunk), chunk))

    def send_in_background(self, chunks):
        def send_all():
            with suppress(OSError):  # the reader finds out
                for chunk in chunks:
                    self.send(chunk)
                self.send(b"")

        threading.Thread(target=send_all, daemon=True).start()

    @property
    def response(self):
        if self._response is None:
            self._response = http.client.HTTPResponse(self.socket)
            self._response.begin()
        return self._response
