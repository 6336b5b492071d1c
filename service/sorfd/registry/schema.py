"""The registry's tables, and the steps from each version of them to the next."""

from typing import Any

from sorfd._errors import SorfdError
from sorfd.registry.database import Database

#: Step n takes a database from version n to n + 1. A released step never changes.
MIGRATIONS: tuple[tuple[str, ...], ...] = (
    (
        # `revision` gets a new random value with every change, so one read shows if any was made.
        "CREATE TABLE sorfd_meta (schema_version INTEGER NOT NULL, revision TEXT NOT NULL)",
        "INSERT INTO sorfd_meta VALUES (0, '')",
        "CREATE TABLE sorfd_maps"
        " (name TEXT PRIMARY KEY, fingerprint TEXT NOT NULL, document TEXT NOT NULL)",
    ),
    (
        "ALTER TABLE sorfd_maps ADD COLUMN weights TEXT",
        "ALTER TABLE sorfd_maps ADD COLUMN baseline TEXT",
        # What those two columns name: a safetensors file with no spec, or a summary's document.
        # They are in parts, so that no one statement takes long.
        "CREATE TABLE sorfd_blobs (digest TEXT NOT NULL, part INTEGER NOT NULL,"
        " data BYTEA NOT NULL, PRIMARY KEY (digest, part))",
    ),
    (
        # A deleted model keeps its row, with no live version, so that no number is used twice.
        "CREATE TABLE sorfd_models"
        " (name TEXT PRIMARY KEY, live BIGINT, last_number BIGINT NOT NULL)",
        # `digest` names the file in sorfd_blobs. The long texts come last, where SQLite skips them.
        "CREATE TABLE sorfd_versions (name TEXT NOT NULL, number BIGINT NOT NULL,"
        " fingerprint TEXT NOT NULL, digest TEXT NOT NULL, size BIGINT NOT NULL,"
        " outline_digest TEXT NOT NULL, outline TEXT NOT NULL, report TEXT NOT NULL,"
        " PRIMARY KEY (name, number))",
        "CREATE INDEX sorfd_versions_digest ON sorfd_versions (digest)",
    ),
)


class SchemaError(SorfdError):
    """The registry was written by a later release, or does not say which wrote it."""


def migrate(database: Database) -> None:
    """Bring the tables to the latest version, creating them if there are none."""
    if _version(database) == len(MIGRATIONS):
        return
    with database.transaction():
        for step in MIGRATIONS[_version(database) :]:
            for statement in step:
                database.run(statement)
        database.run("UPDATE sorfd_meta SET schema_version = ?", len(MIGRATIONS))


def version_and_revision(database: Database) -> tuple[int, str]:
    """Return the schema's version and the registry's revision."""
    version, revision = _meta(database, "schema_version, revision")
    return _known_version(version), str(revision)


def _version(database: Database) -> int:
    if not database.has_table("sorfd_meta"):
        return 0
    return _known_version(_meta(database, "schema_version")[0])


def _meta(database: Database, columns: str) -> Any:
    rows = database.run(f"SELECT {columns} FROM sorfd_meta")
    if not rows:
        raise SchemaError(
            "the registry's table sorfd_meta is empty. Restore an export into an empty registry."
        )
    return rows[0]


def _known_version(version: int) -> int:
    """Return the version, or raise SchemaError if a later release wrote it."""
    if version > len(MIGRATIONS):
        raise SchemaError(
            f"the registry has schema version {version}, and this sorfd knows up to "
            f"{len(MIGRATIONS)}. Upgrade sorfd."
        )
    return version
