"""The names in the database, and a mirror of them in memory."""

import hashlib
import json
import math
import re
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import orjson

from sorfd._errors import SorfdError, SpecError, quoted
from sorfd.features.sets.summary import Summary
from sorfd.features.spec import MapSpec, arrays_of, expected_by, has_arrays, with_arrays
from sorfd.features.storage.weights import check_same_units, packed, unpacked
from sorfd.inputs.tables.table import Expected
from sorfd.registry import blobs, schema
from sorfd.registry.blobs import Blob
from sorfd.registry.database import TIMEOUT_SECONDS, database_at

NAME_PATTERN = "[A-Za-z0-9][A-Za-z0-9._-]{0,127}"

#: Longer documents, which have a sigma for each of many columns, are not mirrored.
_LONGEST_MIRRORED = 2**14
#: Documents that one statement fetches, so that its time does not grow with the registry.
_FETCHED_AT_ONCE = 64


class ConflictError(SorfdError):
    """The name means another map."""


@dataclass(frozen=True)
class Entry:
    name: str
    fingerprint: str
    #: `MapSpec.to_document` as JSON, unless it is too long to mirror.
    document: str | None
    #: A fitted map's spec with its arrays, on its way into the registry.
    upload: MapSpec | None = field(default=None, compare=False)
    #: Likewise, the baseline that an export had for it.
    baseline: Summary | None = field(default=None, compare=False)

    @classmethod
    def of(cls, name: str, spec: MapSpec) -> Self:
        check_name(name)
        document = spec.to_document()
        text = orjson.dumps(document).decode()
        if not text.isascii():  # escaped, a column's name fits a database in any encoding
            text = json.dumps(document, separators=(",", ":"))
        return cls(name, document["fingerprint"], text, spec if spec.weights else None)

    @cached_property
    def spec(self) -> MapSpec:
        return MapSpec.from_document(orjson.loads(self.document or ""))

    @cached_property
    def expected(self) -> Expected:
        """What the map's rows must be like."""
        return expected_by(self.spec)

    def repeats(self, stored: "Entry") -> bool:
        """Whether this is the stored map, to which it may add `columns`.

        A program that registered its map before specs recorded names now sends them too.
        """
        if self.fingerprint == stored.fingerprint:
            return True
        return self._fingerprint_without_columns == stored.fingerprint

    @cached_property
    def _fingerprint_without_columns(self) -> str:
        return self.spec.replace(columns=None).fingerprint

    def described(self) -> bytes:
        """The document with the name in front."""
        return f'{{"name":"{self.name}",{(self.document or "")[1:]}'.encode()


def is_name(name: object) -> bool:
    return isinstance(name, str) and bool(re.fullmatch(NAME_PATTERN, name))


def check_name(name: object) -> None:
    if not is_name(name):
        raise SpecError(
            f"name: {quoted(name)} is not allowed. Use up to 128 letters, digits, dots, dashes and "
            "underscores, starting with a letter or digit."
        )


class Store:
    """Blocking, and for one thread at a time. Any thread may read `mirror` and `baselines`."""

    def __init__(self, location: str, patience: float = TIMEOUT_SECONDS) -> None:
        """`patience` is how many seconds to wait for another writer before raising LockedError."""
        self._database = database_at(location, patience)
        self._revision: str | None = None
        self.mirror: Mapping[str, Entry] = {}
        #: The digest of each name's baseline, if it has one.
        self.baselines: Mapping[str, str] = {}

    @property
    def answered_at(self) -> float:
        """When the database last answered, by `time.monotonic`."""
        return self._database.answered_at

    def open(self) -> None:
        schema.migrate(self._database)
        self.sync()

    def close(self) -> None:
        self._database.close()

    def sync(self) -> None:
        """Bring the mirror up to date. If nothing has changed, that takes one tiny query."""
        version, revision = schema.state(self._database)
        if revision == self._revision:
            return
        baseline = "baseline" if version > 1 else "NULL"  # an export migrates nothing
        listed = self._database.run(f"SELECT name, fingerprint, {baseline} FROM sorfd_maps")
        mirror: dict[str, Entry] = {}
        baselines: dict[str, str | None] = {}
        new_names = []
        for name, fingerprint, digest in listed:
            known = self.mirror.get(name)
            if known and known.fingerprint == fingerprint:
                mirror[name] = known
                baselines[name] = digest
            else:
                new_names.append(name)
        for name, fingerprint, digest, document in self._rows_of(new_names, baseline):
            mirror[name] = Entry(name, fingerprint, document)
            baselines[name] = digest
        self.mirror = mirror
        self.baselines = {name: digest for name, digest in baselines.items() if digest}
        self._revision = revision

    def _rows_of(self, names: list[str], baseline: str) -> Iterator[Any]:
        """Each name with its fingerprint, its baseline and, if that is short, its document."""
        document = f"CASE WHEN {self._database.document_bytes} <= ? THEN document END"
        query = f"SELECT name, fingerprint, {baseline}, {document} FROM sorfd_maps WHERE name IN "
        for at in range(0, len(names), _FETCHED_AT_ONCE):
            batch = names[at : at + _FETCHED_AT_ONCE]
            places = ", ".join("?" * len(batch))
            yield from self._database.run(f"{query}({places})", _LONGEST_MIRRORED, *batch)

    def whole(self, entry: Entry) -> Entry | None:
        """The entry with its document, or None if it has just been deleted."""
        if entry.document:
            return entry
        query = "SELECT name, fingerprint, document FROM sorfd_maps WHERE name = ?"
        return next((Entry(*row) for row in self._database.run(query, entry.name)), None)

    def after(self, name: str = "") -> Iterator[Entry]:
        """Whole entries in the order of their names."""
        self.sync()
        later = (entry for key, entry in sorted(self.mirror.items()) if key > name)
        return filter(None, map(self.whole, later))

    def with_weights(self, spec: MapSpec) -> MapSpec:
        """A fitted map's spec with its stored arrays, checked."""
        if not (data := blobs.read(self._database, spec.weights or "")):
            raise SpecError(blobs.MISSING_WEIGHTS)
        return with_arrays(spec, unpacked(data))

    def check_units(self, spec: MapSpec) -> None:
        """Raise SpecError if `spec` names stored weights that were learnt with another sigma."""
        query = "SELECT document FROM sorfd_maps WHERE weights = ? ORDER BY name LIMIT 1"
        for (document,) in self._database.run(query, spec.weights):
            check_same_units(spec, MapSpec.from_document(orjson.loads(document)))

    def add(self, entries: list[Entry], most: int, most_bytes: float = math.inf) -> int:
        """Register all or none, with their weights. Returns how many were new."""
        self.sync()
        new = [entry for entry in entries if not _is_registered(entry, self.mirror)]
        if not new:
            return 0
        weights = self._weights_blobs([entry.upload for entry in new if entry.upload])
        baselines = [_baseline_blob(entry.baseline) for entry in new]
        with self._changing() as mirror:
            before = len(mirror)
            for entry, baseline in zip(new, baselines, strict=True):
                if _is_registered(entry, mirror):
                    continue
                if len(mirror) >= most:
                    raise SpecError(
                        f"the registry holds its limit of {most} maps. "
                        "Delete some, or raise SORFD_MAX_MAPS."
                    )
                digest = entry.upload.weights if entry.upload else None
                if digest:
                    blobs.keep(self._database, weights[digest], most_bytes)
                values = entry.name, entry.fingerprint, entry.document, digest
                self._database.run("INSERT INTO sorfd_maps VALUES (?, ?, ?, ?, NULL)", *values)
                short = len(entry.document or "") <= _LONGEST_MIRRORED
                mirror[entry.name] = Entry(*values[:2], entry.document if short else None)
                if baseline:
                    self._replace_baseline(entry.name, baseline, most_bytes)
            return len(mirror) - before

    def has_blobs(self, name: str) -> bool:
        """Whether the name's map has weights or a baseline."""
        query = "SELECT 1 FROM sorfd_maps WHERE name = ? AND coalesce(weights, baseline) <> ''"
        return bool(self._database.run(query, name))

    def remove(self, name: str, fingerprint: str | None) -> Entry | None:
        """Returns what the name meant. It stays if that is not the given fingerprint."""
        with self._changing() as mirror:
            entry = mirror.get(name)
            if entry and fingerprint in (None, entry.fingerprint):
                query = "SELECT weights, baseline FROM sorfd_maps WHERE name = ?"
                digests = self._database.run(query, name)[0]
                self._database.run("DELETE FROM sorfd_maps WHERE name = ?", name)
                for digest in filter(None, digests):
                    blobs.drop_if_unused(self._database, digest)
                del mirror[name]
            return entry

    def baseline(self, digest: str) -> Summary | None:
        """None if it has just been replaced."""
        data = blobs.read(self._database, digest)
        if data and hashlib.sha256(data).hexdigest() != digest:
            raise SpecError("the stored baseline is damaged, or is being replaced. Set it again.")
        return Summary.from_document(orjson.loads(data)) if data else None

    def set_baseline(
        self, entry: Entry, summary: Summary | None, most_bytes: float
    ) -> Entry | None:
        """Returns what the name means. Nothing is changed if that is not the given entry."""
        baseline = _baseline_blob(summary)
        with self._changing() as mirror:
            found = mirror.get(entry.name)
            if found and found.fingerprint == entry.fingerprint:
                self._replace_baseline(entry.name, baseline, most_bytes)
            return found

    def _replace_baseline(self, name: str, baseline: Blob | None, limit: float) -> None:
        digest = baseline.digest if baseline else None
        self._database.run("UPDATE sorfd_maps SET baseline = ? WHERE name = ?", digest, name)
        if old := self.baselines.get(name):
            blobs.drop_if_unused(self._database, old)
        if baseline:
            blobs.keep(self._database, baseline, limit)
        self._revision = None

    def _weights_blobs(self, specs: list[MapSpec]) -> dict[str, Blob]:
        """By digest. A spec without its arrays must fit those of another, or stored ones."""
        brought = {spec.weights: arrays_of(spec) or {} for spec in specs if has_arrays(spec)}
        found: dict[str, Blob] = {}
        for spec in specs:
            digest = spec.weights or ""
            arrays = brought.get(digest)
            if arrays is None:
                self.with_weights(spec)
            elif not has_arrays(spec):
                with_arrays(spec, arrays)
            if digest not in found:
                found[digest] = Blob(digest, None if arrays is None else packed(arrays))
        return found

    @contextmanager
    def _changing(self) -> Iterator[dict[str, Entry]]:
        """A transaction, with a current copy of the mirror that replaces it after the commit.

        Whoever changes a baseline forgets the revision, so that the next `sync` reads it.
        """
        self.sync()  # Most of the catching up is then done before others have to wait for it.
        with self._database.transaction():
            self.sync()
            mirror, revision = dict(self.mirror), self._revision
            yield mirror
            if len(mirror) != len(self.mirror) or self._revision is None:
                revision = secrets.token_hex(16)
                self._database.run("UPDATE sorfd_meta SET revision = ?", revision)
        self.baselines = {name: each for name, each in self.baselines.items() if name in mirror}
        self.mirror = mirror
        self._revision = None if self._revision is None else revision


def _is_registered(entry: Entry, mirror: Mapping[str, Entry]) -> bool:
    """Raises ConflictError if the name is taken by another map."""
    stored = mirror.get(entry.name)
    if stored and not entry.repeats(stored):
        raise ConflictError(
            f"{quoted(entry.name, 128)} already means another map. "
            "Use a new name, or delete that map first."
        )
    return stored is not None


def _baseline_blob(summary: Summary | None) -> Blob | None:
    if summary is None:
        return None
    data = orjson.dumps(summary.to_document())
    return Blob(hashlib.sha256(data).hexdigest(), data)
