"""A file or standard input, gzipped or not."""

import gzip
import io
import os
import shutil
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, Self, cast

from sorfd.formats.base import MalformedError

_GZIP = b"\x1f\x8b"


class Source:
    """Bytes that a reader can go through in order or, at the cost of a temporary copy, seek in."""

    def __init__(self, path: str) -> None:
        self.name = "standard input" if path == "-" else path
        self._stack = ExitStack()
        raw = sys.stdin.buffer if path == "-" else self._stack.enter_context(Path(path).open("rb"))  # noqa: SIM115
        self._raw = cast(io.BufferedReader, raw)
        self._compressed = self._raw.peek(2)[:2] == _GZIP
        self._pipe: io.BufferedReader | None = None
        if path == "-" or not raw.seekable():
            self._pipe = self._inflated()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self._stack.close()

    def head(self) -> bytes:
        """The first bytes, which stay to be read."""
        with self.stream() as stream:
            return stream.peek(4096)[:4096]

    def progress(self) -> tuple[int, int] | None:
        """Bytes read and in all, unless this is a pipe."""
        if self._pipe:
            return None
        return self._raw.tell(), os.fstat(self._raw.fileno()).st_size

    def keep(self) -> None:
        """Make a pipe readable more than once."""
        if self._pipe:
            self._copy()

    @contextmanager
    def stream(self) -> Iterator[io.BufferedReader]:
        if not self._pipe:
            self._raw.seek(0)
        try:
            yield self._pipe or self._inflated()
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise MalformedError(f"the gzip data is damaged ({error}). Copy it again.") from None

    @contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        if self._pipe or self._compressed:
            self._copy()
        self._raw.seek(0)
        yield self._raw

    def _inflated(self) -> io.BufferedReader:
        if not self._compressed:
            return self._raw
        return self._stack.enter_context(io.BufferedReader(gzip.GzipFile(fileobj=self._raw)))

    def _copy(self) -> None:
        copy = self._stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        with self.stream() as stream:
            shutil.copyfileobj(stream, copy)
        copy.flush()
        self._raw, self._compressed, self._pipe = cast(io.BufferedReader, copy), False, None
