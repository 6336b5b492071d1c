"""Weights, baselines and models' files in the database, by digest.

A function that changes the database must be called inside the caller's transaction.
"""

from dataclasses import dataclass
from itertools import count

from sorfd._errors import SpecError, in_bytes
from sorfd.registry.database import Database

#: A part must reach PostgreSQL within the 3 s that a transaction may idle, which takes 3 Mbit/s.
_PART = 2**20
#: Parts that one statement deletes, so that it ends well within its own 3 s.
_DELETED_AT_ONCE = 16

MISSING_WEIGHTS = (
    "weights: the registry does not hold these. Register the map's safetensors file, "
    "and not just its spec."
)


@dataclass(frozen=True)
class Blob:
    """Bytes that are ready to be stored, so that a transaction has nothing left to compute."""

    digest: str
    #: None for weights that are stored already.
    data: bytes | None


def has(database: Database, digest: str) -> bool:
    return bool(database.run("SELECT 1 FROM sorfd_blobs WHERE digest = ? AND part = 0", digest))


def read(database: Database, digest: str) -> bytes:
    """Return the bytes with this digest. They are empty if no such blob is stored."""
    parts = []
    query = "SELECT data FROM sorfd_blobs WHERE digest = ? AND part = ?"
    for part in count():
        rows = database.run(query, digest, part)
        if not rows:
            break
        parts.append(rows[0][0])
    return b"".join(parts)


def write(database: Database, digest: str, data: bytes, limit: float) -> None:
    """Store the bytes in parts. Raise SpecError if all blobs together would exceed `limit`."""
    stored = database.run("SELECT coalesce(sum(length(data)), 0) FROM sorfd_blobs")[0][0]
    if stored + len(data) > limit:
        raise SpecError(  # a LimitError would tell a client to send fewer rows
            f"this takes {in_bytes(len(data))}, and the registry holds {in_bytes(stored)} of "
            f"{in_bytes(limit)}. Delete some maps or versions, or raise SORFD_MAX_STORED_BYTES."
        )
    for part, at in enumerate(range(0, len(data), _PART)):
        values = digest, part, data[at : at + _PART]
        database.run("INSERT INTO sorfd_blobs VALUES (?, ?, ?)", *values)


def drop_if_unused(database: Database, digest: str) -> None:
    """Delete the blob unless some map or some model's version refers to it."""
    if database.run("SELECT 1 FROM sorfd_maps WHERE ? IN (weights, baseline) LIMIT 1", digest):
        return
    if not database.run("SELECT 1 FROM sorfd_versions WHERE digest = ? LIMIT 1", digest):
        drop(database, digest)


def drop(database: Database, digest: str) -> None:
    query = "SELECT coalesce(max(part), 0) FROM sorfd_blobs WHERE digest = ?"
    last_part = database.run(query, digest)[0][0]
    for first in range(0, last_part + 1, _DELETED_AT_ONCE):
        statement = "DELETE FROM sorfd_blobs WHERE digest = ? AND part < ?"
        database.run(statement, digest, first + _DELETED_AT_ONCE)


def write_if_missing(database: Database, blob: Blob, limit: float) -> None:
    """Write the blob unless it is stored already."""
    if has(database, blob.digest):
        return
    if blob.data is None:
        raise SpecError(MISSING_WEIGHTS)
    write(database, blob.digest, blob.data, limit)
