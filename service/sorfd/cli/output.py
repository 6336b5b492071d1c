"""Output that appears whole or not at all."""

import os
import secrets
import shutil
import signal
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from sorfd._errors import SorfdError


@contextmanager
def replacing(name: str) -> Iterator[IO[bytes]]:
    """A seekable file that takes the place of `name` if the block succeeds. `-` is stdout."""
    path = Path(name)
    if path.is_dir():
        raise SorfdError(f"{name} is a folder. Name a file to write.")
    if name == "-" or (path.exists() and not path.is_file()):  # pipes and devices stay in place
        with tempfile.TemporaryFile() as spool, ExitStack() as stack:
            yield spool
            spool.seek(0)
            target = sys.stdout.buffer if name == "-" else stack.enter_context(path.open("wb"))
            shutil.copyfileobj(spool, target)
            target.flush()
        return
    path = path.resolve()
    partial = path.with_name(f".sorfd-{secrets.token_hex(4)}.partial")
    try:
        file = partial.open("xb")
    except OSError as error:
        raise SorfdError(f"cannot write {name} ({error.strerror}). Choose another place.") from None
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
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
        signal.signal(signal.SIGTERM, previous)
