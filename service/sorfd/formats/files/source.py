"""A file or standard input, compressed or not."""

import bz2
import gzip
import io
import lzma
import os
import re
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, Self

from sorfd._errors import LimitError, in_bytes
from sorfd.formats.base import MalformedError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

#: Anything may inflate to this size, however small it was.
_INFLATION_FLOOR = 2**25

_BUFFER = 2**16
CODECS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": zstd.open,
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zstd.ZstdError, zipfile.BadZipFile)


class Source:
    """Bytes that a reader can go through in order or, at the cost of a temporary copy, seek in."""

    def __init__(self, path: str, max_inflation: float) -> None:
        self.name = "standard input" if path == "-" else path
        #: The name whose ending may tell the format.
        self.inner_name = self.name
        self._max_inflation = max_inflation
        self._stack = ExitStack()
        raw = sys.stdin.buffer if path == "-" else self._stack.enter_context(Path(path).open("rb"))  # noqa: SIM115
        self._piped = path == "-" or not raw.seekable()
        self._raw: Any = _buffered(raw.read) if self._piped else raw
        head: bytes = self._raw.peek(16)  # type: ignore[union-attr]
        self._codec = next((c for magic, c in CODECS.items() if re.match(magic, head)), None)
        self._pipe = self._inflated() if self._piped and not self._limited else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self._stack.close()

    def try_inflating(self) -> None:
        """Find at once what inflates too far, and not after transforming its start."""
        if self._limited:
            if self._piped:
                self._raw, self._piped = self._copy_of(self._raw), False
            stream = self.stream()
            while self._raw.tell() * self._max_inflation < 2 * _INFLATION_FLOOR:
                if not stream.read(2**20):
                    break

    def check_inflation(self, inflated: int, stored: int) -> None:
        if inflated > max(_INFLATION_FLOOR, self._max_inflation * stored):
            raise LimitError(
                f"{self.name}: {in_bytes(stored)} inflate to {in_bytes(inflated)} or more, and the "
                f"limit is {self._max_inflation:g} times. If you trust it, raise --max-inflation."
            )

    def descend(self, name: str, open_member: Callable[[], IO[bytes]]) -> None:
        """From now on, be one member of the archive that this is."""
        self.inner_name, self._codec = name, lambda _: open_member()

    def head(self) -> bytes:
        """The first bytes, which stay to be read."""
        return self.stream().peek(_BUFFER)

    def progress(self) -> tuple[int, int] | None:
        """Bytes read and in all, unless this is a pipe."""
        return None if self._piped else (self._raw.tell(), os.fstat(self._raw.fileno()).st_size)

    def keep(self) -> None:
        """Make a pipe readable more than once."""
        if self._piped:
            self.seekable()

    def stream(self) -> io.BufferedReader:
        """From the start. It is the source's to close."""
        if self._pipe:
            return self._pipe
        self._raw.seek(0)
        return self._inflated()

    def seekable(self) -> IO[bytes]:
        if self._piped or self._codec:
            self._raw = self._copy_of(self.stream())
            self._piped, self._codec, self._pipe = False, None, None
        self._raw.seek(0)
        return self._raw  # type: ignore[no-any-return]

    @property
    def _limited(self) -> bool:
        """gzip cannot inflate more than 1,032 times, and is left to do so."""
        return self._codec not in (None, gzip.open)

    def _inflated(self) -> io.BufferedReader:
        if not self._codec:
            return _buffered(self._raw.read)
        file, limited, size = self._stack.enter_context(self._codec(self._raw)), self._limited, 0

        def read(count: int) -> bytes:
            nonlocal size
            with undamaged():
                piece: bytes = file.read(count)
            size += len(piece)
            if limited:
                self.check_inflation(size, self._raw.tell())
            return piece

        return _buffered(read)

    def _copy_of(self, stream: IO[bytes]) -> IO[bytes]:
        copy = self._stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(stream, copy)
        copy.flush()
        return copy


@contextmanager
def undamaged() -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise MalformedError(f"the compressed data is damaged ({error}). Copy it again.") from None


def _buffered(read: Callable[[int], bytes]) -> io.BufferedReader:
    """A reader whose `peek` sees a full buffer, however slowly a pipe fills it."""

    class Raw(io.RawIOBase):
        def readable(self) -> bool:
            return True

        def readinto(self, buffer: Any) -> int:
            piece = read(len(buffer))
            buffer[: len(piece)] = piece
            return len(piece)

    return io.BufferedReader(Raw(), _BUFFER)
