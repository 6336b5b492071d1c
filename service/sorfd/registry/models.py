"""How models, their versions and their files are stored.

A function that changes the database must be called inside a transaction of `Store`.
"""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from sorfd._errors import SpecError, quoted
from sorfd.models.parts import Parts
from sorfd.registry import blobs
from sorfd.registry.blobs import Blob
from sorfd.registry.database import Database
from sorfd.registry.errors import NotFoundError
from sorfd.registry.model_entry import ModelEntry, Version
from sorfd.registry.outline import Outline

#: The version of the schema that brought models. An export reads older ones without migrating.
FIRST_SCHEMA = 3
#: One statement fetches this many reports, so that its time does not grow with the registry.
REPORTS_AT_ONCE = 32

_LIST_ALL = (
    "SELECT name, live, number, fingerprint, digest, size, outline_digest"
    " FROM sorfd_models JOIN sorfd_versions USING (name) ORDER BY number"
)


@dataclass(frozen=True)
class Upload:
    """A model that is ready to be stored, so that a transaction has nothing left to compute."""

    fingerprint: str
    digest: str
    data: bytes
    outline: Outline
    #: JSON in ASCII, which fits a database in any encoding.
    report: str

    @classmethod
    def of(cls, parts: Parts, data: bytes) -> Self:
        """`parts` is what `Parts.from_file` has made of `data`."""
        report = json.dumps(parts.report.to_document(), separators=(",", ":"))
        return cls(parts.fingerprint, _digest_of(data), data, Outline.of(parts), report)


def read_all(database: Database, known: Mapping[str, ModelEntry]) -> dict[str, ModelEntry]:
    """Return every model as it was at one moment. What `known` holds is not fetched again."""
    while True:
        entries = _entries_of(database, database.run(_LIST_ALL), known)
        if entries is not None:
            return entries


def read_reports(database: Database, versions: Sequence[Version]) -> dict[str, bytes]:
    """Return the reports of some versions of one model, by fingerprint."""
    numbers = [version.number for version in versions]
    placeholders = ", ".join("?" * len(numbers))
    query = "SELECT fingerprint, report FROM sorfd_versions WHERE name = ? AND number IN "
    rows = database.run(f"{query}({placeholders})", versions[0].name, *numbers)
    return {fingerprint: report.encode() for fingerprint, report in rows}


def read_file(database: Database, version: Version) -> bytes:
    """Return a version's file, which is checked against its digest."""
    # A file that is deleted and published anew while it is being read is whole the second time.
    for _ in range(2):
        data = blobs.read(database, version.digest)
        if _digest_of(data) == version.digest:
            return data
    label = f"version {version.number} of the model {quoted(version.name, 128)}"
    query = "SELECT 1 FROM sorfd_versions WHERE name = ? AND number = ? AND digest = ?"
    if not database.run(query, version.name, version.number, version.digest):
        raise NotFoundError(f"{label} has just been deleted. Use another version.")
    raise SpecError(f"the stored file of {label} is damaged. Publish that file again to mend it.")


def holds_other_bytes(database: Database, upload: Upload) -> bool:
    """Return whether the upload's file should be stored already, but is damaged or lost."""
    is_used = database.run("SELECT 1 FROM sorfd_versions WHERE digest = ? LIMIT 1", upload.digest)
    return bool(is_used) and blobs.read(database, upload.digest) != upload.data


def mend_file(database: Database, upload: Upload, max_bytes: float) -> None:
    """Write the upload's file in place of its damaged copy, if any version still uses that."""
    blobs.drop(database, upload.digest)
    blobs.write(database, upload.digest, upload.data, max_bytes)
    blobs.drop_if_unused(database, upload.digest)


def last_numbers(database: Database) -> dict[str, int]:
    """Return the highest number that each name has used, even if its model has been deleted."""
    return dict(database.run("SELECT name, last_number FROM sorfd_models"))


def last_number(database: Database, name: str) -> int:
    """Return the highest number that the name has used, or 0."""
    rows = database.run("SELECT last_number FROM sorfd_models WHERE name = ?", name)
    return int(rows[0][0]) if rows else 0


def use_up(database: Database, name: str, number: int) -> None:
    """Record `number` as the highest that the name has used."""
    database.run(
        "INSERT INTO sorfd_models VALUES (?, NULL, ?)"
        " ON CONFLICT (name) DO UPDATE SET last_number = excluded.last_number",
        name,
        number,
    )


def insert(database: Database, name: str, number: int, upload: Upload, max_bytes: float) -> None:
    """Store a new version and its file."""
    blobs.write_if_missing(database, Blob(upload.digest, upload.data), max_bytes)
    outline = upload.outline.text
    identity = name, number, upload.fingerprint, upload.digest, len(upload.data)
    texts = _digest_of(outline.encode()), outline, upload.report
    database.run("INSERT INTO sorfd_versions VALUES (?, ?, ?, ?, ?, ?, ?, ?)", *identity, *texts)


def set_live(database: Database, name: str, number: int | None) -> None:
    """Make a version live. None marks the model as deleted."""
    database.run("UPDATE sorfd_models SET live = ? WHERE name = ?", number, name)


def delete(database: Database, version: Version) -> None:
    """Delete a version, and also its file unless another version uses that."""
    statement = "DELETE FROM sorfd_versions WHERE name = ? AND number = ?"
    database.run(statement, version.name, version.number)
    blobs.drop_if_unused(database, version.digest)


def _entries_of(
    database: Database,
    rows: list[tuple[str, int, int, str, str, int, str]],
    known: Mapping[str, ModelEntry],
) -> dict[str, ModelEntry] | None:
    """Return None if a listed version has been deleted since, which makes the rows stale."""
    outlines: dict[str, Outline] = {}
    versions: dict[str, dict[int, Version]] = {}
    live_numbers: dict[str, int] = {}
    for name, live, number, fingerprint, digest, size, outline_digest in rows:
        version = known[name].versions.get(number) if name in known else None
        if version is None or version.digest != digest:
            outline = outlines.get(outline_digest) or _read_outline(database, name, number)
            if outline is None:
                return None
            version = Version(name, number, fingerprint, digest, size, outline)
        outlines.setdefault(outline_digest, version.outline)
        versions.setdefault(name, {})[number] = version
        live_numbers[name] = live
    return {name: ModelEntry(name, live, versions[name]) for name, live in live_numbers.items()}


def _read_outline(database: Database, name: str, number: int) -> Outline | None:
    query = "SELECT outline FROM sorfd_versions WHERE name = ? AND number = ?"
    rows = database.run(query, name, number)
    return Outline(rows[0][0]) if rows else None


def _digest_of(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
