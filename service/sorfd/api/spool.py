"""A stream's input, between the socket and the pipeline."""

import os
import tempfile
from collections import deque
from typing import IO

MEMORY = 2**20


class Spool:
    """A queue of bytes: the oldest megabyte in memory, and the rest in a ring on disk."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._chunks: deque[bytes] = deque()
        self._in_memory = 0
        self._file: IO[bytes] | None = None
        self._start = 0
        self._on_disk = 0

    def __bool__(self) -> bool:
        return bool(self._in_memory or self._on_disk)

    def offer(self, chunk: bytes, may_use_disk: bool) -> bool:
        """Append the chunk, or return False if there is no room.

        If the disk raises an error, none of the chunk is kept.
        """
        if self._in_memory < MEMORY and not self._on_disk:
            self._chunks.append(chunk)
            self._in_memory += len(chunk)
            return True
        if not may_use_disk or self._on_disk + len(chunk) > self._capacity:
            return False
        self._file = self._file or tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        rest = memoryview(chunk)
        end = self._start + self._on_disk
        while rest:
            at = end % self._capacity
            self._file.seek(at)
            written = os.write(self._file.fileno(), rest[: self._capacity - at])
            rest = rest[written:]
            end += written
        self._on_disk += len(chunk)
        return True

    def take(self) -> bytes:
        """Remove and return the oldest bytes: all in memory, or else up to 1 MiB from disk."""
        if self._chunks or not self._file:
            data = b"".join(self._chunks)
            self._chunks.clear()
            self._in_memory = 0
            return data
        self._file.seek(self._start)
        data = self._file.read(min(MEMORY, self._on_disk, self._capacity - self._start))
        self._on_disk -= len(data)
        self._start = (self._start + len(data)) % self._capacity if self._on_disk else 0
        return data

    def close(self) -> None:
        if self._file:
            self._file.close()
