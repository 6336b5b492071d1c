"""Files that appear whole or not at all, and the JSON of a map."""

import json
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from sorfd._errors import SorfdError, SpecError


@contextmanager
def replacing(name: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """Give a seekable file that takes the place of `name` if the block succeeds."""
    path = Path(name)
    if path.is_dir():
        raise SorfdError(f"{name} is a folder. Name a file to write.")
    if path.exists() and not path.is_file():  # Pipes and devices stay in place.
        with path.open("wb") as device, spooled(device) as spool:
            yield spool
        return
    path = path.resolve()
    partial = path.with_name(f".sorfd-{secrets.token_hex(4)}.partial")
    try:
        file = partial.open("xb")
    except OSError as error:
        raise SorfdError(f"cannot write {name} ({error.strerror}). Choose another place.") from None
    try:
        with file:
            if path.exists():
                shutil.copymode(path, partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def spooled(target: IO[bytes]) -> Iterator[IO[bytes]]:
    """Give a seekable file that is copied to `target` if the block succeeds."""
    with tempfile.TemporaryFile() as spool:
        yield spool
        spool.seek(0)
        shutil.copyfileobj(spool, target)
        target.flush()


def parsed_json(data: bytes, path: str | os.PathLike[str]) -> Any:
    """Parse JSON in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    try:
        return json.loads(data)
    except (ValueError, RecursionError) as error:
        raise SpecError(f"{path} is not JSON ({error}). Correct it.") from None


def write_json(document: Any, file: IO[bytes]) -> None:
    file.write(json.dumps(document, indent=2).encode() + b"\n")
