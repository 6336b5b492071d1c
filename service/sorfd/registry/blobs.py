"""Weights and baselines in the database, by digest. Changes belong in the caller's transaction."""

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
    """Empty if there are none."""
    parts, query = [], "SELECT data FROM sorfd_blobs WHERE digest = ? AND part = ?"
    for part in count():
        if not (rows := database.run(query, digest, part)):
            break
        parts.append(rows[0][0])
    return b"".join(parts)


def write(database: Database, digest: str, data: bytes, limit: float) -> None:
    stored = database.run("SELECT coalesce(sum(length(data)), 0) FROM sorfd_blobs")[0][0]
    if stored + len(data) > limit:
        raise SpecError(  # a LimitError would tell a client to send fewer rows
            f"this takes {in_bytes(len(data))}, and the registry holds {in_bytes(stored)} of "
            f"{in_bytes(limit)}. Delete some maps, or raise SORFD_MAX_STORED_BYTES."
        )
    for part, at in enumerate(range(0, len(data), _PART)):
        values = digest, part, data[at : at + _PART]
        database.run("INSERT INTO sorfd_blobs VALUES (?, ?, ?)", *values)


def drop_if_unused(database: Database, digest: str) -> None:
    if database.run("SELECT 1 FROM sorfd_maps WHERE ? IN (weights, baseline) LIMIT 1", digest):
        return
    query = "SELECT coalesce(max(part), 0) FROM sorfd_blobs WHERE digest = ?"
    last_part = database.run(query, digest)[0][0]
    for first in range(0, last_part + 1, _DELETED_AT_ONCE):
        statement = "DELETE FROM sorfd_blobs WHERE digest = ? AND part < ?"
        database.run(statement, digest, first + _DELETED_AT_ONCE)


def keep(database: Database, blob: Blob, limit: float) -> None:
    """Write the blob unless it is there."""
    if has(database, blob.digest):
        return
    if blob.data is None:
        raise SpecError(MISSING_WEIGHTS)
    write(database, blob.digest, blob.data, limit)
