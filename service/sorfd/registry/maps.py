"""How maps and their weights are stored.

A function that changes the database must be called inside a transaction of `Store`.
"""

from collections.abc import Iterator

import orjson

from sorfd._errors import SpecError
from sorfd.features.spec import MapSpec, arrays_of, has_arrays, with_arrays
from sorfd.features.storage.weights import check_same_units, from_safetensors, to_safetensors
from sorfd.registry import blobs
from sorfd.registry.blobs import Blob
from sorfd.registry.database import Database
from sorfd.registry.entry import Entry

#: Longer documents, which have a sigma for each of many columns, are not mirrored.
_LONGEST_MIRRORED = 2**14
#: One statement fetches this many documents, so that its time does not grow with the registry.
_FETCHED_AT_ONCE = 64


def list_all(database: Database, schema_version: int) -> list[tuple[str, str, str | None]]:
    """Return the name, the fingerprint and the baseline's digest of every map."""
    baseline = _baseline_column(schema_version)
    return database.run(f"SELECT name, fingerprint, {baseline} FROM sorfd_maps")


def read_for_mirror(
    database: Database, names: list[str], schema_version: int
) -> Iterator[tuple[Entry, str | None]]:
    """Yield each name's entry and its baseline's digest. A long document is left out."""
    baseline = _baseline_column(schema_version)
    if_short = f"CASE WHEN {database.document_bytes} <= ? THEN document END"
    query = f"SELECT name, fingerprint, {baseline}, {if_short} FROM sorfd_maps WHERE name IN "
    for start in range(0, len(names), _FETCHED_AT_ONCE):
        batch = names[start : start + _FETCHED_AT_ONCE]
        placeholders = ", ".join("?" * len(batch))
        rows = database.run(f"{query}({placeholders})", _LONGEST_MIRRORED, *batch)
        for name, fingerprint, digest, document in rows:
            yield Entry(name, fingerprint, document), digest


def read(database: Database, name: str) -> Entry | None:
    """Return the name's entry with its document, or None if there is no such map."""
    rows = database.run("SELECT name, fingerprint, document FROM sorfd_maps WHERE name = ?", name)
    return Entry(*rows[0]) if rows else None


def insert(database: Database, entry: Entry, weights: dict[str, Blob], max_bytes: float) -> Entry:
    """Store a new map, and return its entry as the mirror keeps it.

    `weights` is the result of `prepare_weights`.
    """
    digest = entry.upload.weights if entry.upload else None
    if digest:
        blobs.write_if_missing(database, weights[digest], max_bytes)
    statement = "INSERT INTO sorfd_maps VALUES (?, ?, ?, ?, NULL)"
    database.run(statement, entry.name, entry.fingerprint, entry.document, digest)
    is_short = len(entry.document or "") <= _LONGEST_MIRRORED
    return Entry(entry.name, entry.fingerprint, entry.document if is_short else None)


def delete(database: Database, name: str) -> None:
    """Delete a map, and also its weights and baseline unless another map uses them."""
    digests = database.run("SELECT weights, baseline FROM sorfd_maps WHERE name = ?", name)[0]
    database.run("DELETE FROM sorfd_maps WHERE name = ?", name)
    for digest in digests:
        if digest:
            blobs.drop_if_unused(database, digest)


def has_blobs(database: Database, name: str) -> bool:
    """Return whether the name's map has weights or a baseline."""
    query = "SELECT 1 FROM sorfd_maps WHERE name = ? AND coalesce(weights, baseline) <> ''"
    return bool(database.run(query, name))


def with_weights(database: Database, spec: MapSpec) -> MapSpec:
    """Return a fitted map's spec with its stored arrays, which are checked against the spec."""
    data = blobs.read(database, spec.weights or "")
    if not data:
        raise SpecError(blobs.MISSING_WEIGHTS)
    return with_arrays(spec, from_safetensors(data))


def check_units(database: Database, spec: MapSpec) -> None:
    """Raise SpecError if `spec` names stored weights that were learnt with another sigma."""
    query = "SELECT document FROM sorfd_maps WHERE weights = ? ORDER BY name LIMIT 1"
    rows = database.run(query, spec.weights)
    if rows:
        stored = MapSpec.from_document(orjson.loads(rows[0][0]))
        check_same_units(spec, stored)


def prepare_weights(database: Database, specs: list[MapSpec]) -> dict[str, Blob]:
    """Return the weights of fitted maps by digest, ready to be stored.

    A spec that comes without its arrays must fit the arrays of another spec, or stored arrays.
    """
    uploaded = {spec.weights: arrays_of(spec) or {} for spec in specs if has_arrays(spec)}
    prepared: dict[str, Blob] = {}
    for spec in specs:
        digest = spec.weights or ""
        arrays = uploaded.get(digest)
        # These two calls are made for their checks: each raises if the arrays do not fit.
        if arrays is None:
            with_weights(database, spec)
        elif not has_arrays(spec):
            with_arrays(spec, arrays)
        if digest not in prepared:
            prepared[digest] = Blob(digest, None if arrays is None else to_safetensors(arrays))
    return prepared


def _baseline_column(schema_version: int) -> str:
    """Return the SQL for a map's baseline.

    Version 1 has no such column, and an export reads a registry without migrating it.
    """
    return "baseline" if schema_version > 1 else "NULL"
