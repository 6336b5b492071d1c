"""gzip and deflate bodies, inflated a bounded piece at a time."""

import zlib
from collections.abc import Iterator
from typing import Any

from sorfd.formats.base import MalformedError

ENCODINGS = ("gzip", "x-gzip", "deflate")

_PIECE = 2**18


class Inflater:
    """Reads gzip, zlib and bare deflate alike, since clients disagree on what `deflate` means."""

    def __init__(self) -> None:
        self._member: Any = None
        self._unread = b""

    def feed(self, chunk: bytes) -> Iterator[bytes]:
        self._unread += chunk
        while self._member or len(self._unread) >= 2:
            self._member = self._member or zlib.decompressobj(_window(self._unread))
            try:
                piece = self._member.decompress(self._unread, _PIECE)
            except zlib.error as error:
                raise MalformedError(
                    f"the body does not inflate ({error}). Compress it, or drop Content-Encoding."
                ) from None
            ended = self._member.eof
            self._unread = self._member.unused_data if ended else self._member.unconsumed_tail
            self._member = None if ended else self._member
            yield piece
            if not (ended or self._unread or len(piece) == _PIECE):
                return

    def finish(self) -> None:
        if self._member or self._unread:
            raise MalformedError("the compressed body ends too early. Send all of it.")


def _window(head: bytes) -> int:
    wrapped = head[:2] == b"\x1f\x8b" or (head[0] & 15 == 8 and int.from_bytes(head[:2]) % 31 == 0)
    return zlib.MAX_WBITS + 32 if wrapped else -zlib.MAX_WBITS
