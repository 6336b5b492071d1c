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
        #: A gzip body may be several members in a row. This inflates the current one, if any.
        self._member: Any = None
        self._unread = b""

    def feed(self, chunk: bytes) -> Iterator[bytes]:
        """Take the next chunk of the body, and yield all that can be inflated so far."""
        self._unread += chunk
        while self._member or len(self._unread) >= 2:
            if self._member is None:
                self._member = zlib.decompressobj(_window_bits(self._unread))
            try:
                piece = self._member.decompress(self._unread, _PIECE)
            except zlib.error as error:
                raise MalformedError(
                    f"the body does not inflate ({error}). Compress it, or drop Content-Encoding."
                ) from None
            ended = self._member.eof
            if ended:
                self._unread = self._member.unused_data
                self._member = None
            else:
                self._unread = self._member.unconsumed_tail
            yield piece
            may_give_more = ended or self._unread or len(piece) == _PIECE
            if not may_give_more:
                return

    def finish(self) -> None:
        """Raise MalformedError if the body has ended in the middle of its compressed data."""
        if self._member or self._unread:
            raise MalformedError("the compressed body ends too early. Send all of it.")


def _window_bits(head: bytes) -> int:
    """Return the `wbits` that tells zlib whether the data starts with a header."""
    is_gzip = head[:2] == b"\x1f\x8b"
    is_zlib = head[0] & 15 == 8 and int.from_bytes(head[:2]) % 31 == 0
    return zlib.MAX_WBITS + 32 if is_gzip or is_zlib else -zlib.MAX_WBITS
