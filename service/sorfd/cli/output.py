"""A command's output, which appears whole or not at all."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from sorfd import _files
from sorfd._errors import SpecError


@contextmanager
def replacing(name: str) -> Iterator[IO[bytes]]:
    """Open an output that appears only once it is complete. `-` is standard output.

    SIGTERM becomes an exception meanwhile, so that it leaves no partial file.
    """
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        with _files.spooled(sys.stdout.buffer) if name == "-" else _files.replacing(name) as file:
            yield file
    finally:
        signal.signal(signal.SIGTERM, previous)


def check_distinct(source: str, *others: str | Path | None) -> None:
    """Raise SpecError if a file is named twice, or Parquet would go into the input's folder."""
    paths = [Path(name).resolve() for name in (source, *others) if name and name != "-"]
    if len(set(paths)) < len(paths):
        raise SpecError("one file is named twice, and would be overwritten. Give another name.")
    for path in paths[1:]:
        if path.suffix in (".parquet", ".pq") and path.is_relative_to(paths[0]):
            raise SpecError("the output is inside the input's folder. Give another place.")
