"""How baselines are stored: each is a summary's JSON document, in a blob that a map refers to."""

import hashlib

import orjson

from sorfd._errors import SpecError
from sorfd.features.sets.summary import Summary
from sorfd.registry import blobs
from sorfd.registry.blobs import Blob
from sorfd.registry.database import Database


def read(database: Database, digest: str) -> Summary | None:
    """Return the baseline with this digest, or None if it has just been replaced."""
    data = blobs.read(database, digest)
    if not data:
        return None
    if hashlib.sha256(data).hexdigest() != digest:
        raise SpecError("the stored baseline is damaged, or is being replaced. Set it again.")
    return Summary.from_document(orjson.loads(data))


def prepare(summary: Summary | None) -> Blob | None:
    """Return the summary ready to be stored. Call this before the transaction begins."""
    if summary is None:
        return None
    data = orjson.dumps(summary.to_document())
    return Blob(hashlib.sha256(data).hexdigest(), data)


def replace(
    database: Database, name: str, old_digest: str | None, new: Blob | None, max_bytes: float
) -> None:
    """Set a map's baseline, or delete it if `new` is None. Call this inside a transaction."""
    digest = new.digest if new else None
    database.run("UPDATE sorfd_maps SET baseline = ? WHERE name = ?", digest, name)
    if old_digest:
        blobs.drop_if_unused(database, old_digest)
    if new:
        blobs.write_if_missing(database, new, max_bytes)
