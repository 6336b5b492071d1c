"""Models in an export, and the rule for restoring them.

The section `models` has, for each name, its `live` number, the `last_number` that it has used, and
its `versions`. Each of those names its file by a digest, and `model_files` has the files in base64.
A deleted model is there with no versions, so that its numbers stay used.
"""

import base64
import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import orjson
from pydantic import Field

from sorfd._errors import SpecError, quoted
from sorfd._validation import Options
from sorfd.models.parts import Parts
from sorfd.registry.entry import Entry, check_name
from sorfd.registry.errors import ConflictError
from sorfd.registry.model_entry import ModelEntry
from sorfd.registry.models import Upload

_Number = Annotated[int, Field(ge=1, lt=2**53)]
_CURE = "Export the registry again."

logger = logging.getLogger("sorfd")


class _VersionDocument(Options):
    version: _Number
    file: str


class _ModelDocument(Options):
    live: _Number | None
    last_number: _Number
    versions: list[_VersionDocument]


@dataclass(frozen=True)
class SavedModel:
    """A model as an export had it, on its way into a registry."""

    name: str
    #: None if the model had been deleted.
    live: int | None
    last_number: int
    versions: Mapping[int, Upload]

    def versions_to_add(self, current: ModelEntry | None, last_used: int) -> dict[int, Upload]:
        """Return the versions whose numbers the registry has never used.

        What has been deleted therefore stays deleted. Raise ConflictError if a number means
        another file in the registry.
        """
        stored = current.versions if current else {}
        for number in self.versions.keys() & stored.keys():
            if stored[number].fingerprint != self.versions[number].fingerprint:
                raise ConflictError(
                    f"version {number} of {quoted(self.name, 128)} already means another model. "
                    "Restore the export into an empty registry."
                )
        new = {number: each for number, each in self.versions.items() if number > last_used}
        if current is None and self.live not in new:  # The whole model has been deleted.
            new = {}
        if n_deleted := len(self.versions.keys() - stored.keys() - new.keys()):
            logger.warning(
                "The model %s has lost %d of its exported versions to deletion, and they are not "
                "restored. To get them back, restore the export into an empty registry.",
                self.name,
                n_deleted,
            )
        return new


@dataclass(frozen=True)
class Declared:
    """What a file declares: maps, and if it is an export, also models."""

    maps: Sequence[Entry] = ()
    models: Sequence[SavedModel] = ()


def documents_of(
    entries: Mapping[str, ModelEntry], last_numbers: Mapping[str, int]
) -> Iterator[tuple[str, bytes]]:
    """Yield each name and its JSON in the section `models`."""
    for name, last_number in sorted(last_numbers.items()):
        entry = entries.get(name)
        versions = entry.versions.values() if entry else ()
        document = {
            "live": entry.live if entry else None,
            "last_number": last_number,
            "versions": [{"version": each.number, "file": each.digest} for each in versions],
        }
        yield name, orjson.dumps(document)


def read_models(sections: Mapping[str, Any]) -> list[SavedModel]:
    """Return the models of an export. Raise SpecError if any is faulty."""
    documents = sections.get("models", {})
    files = sections.get("model_files", {})
    if not isinstance(documents, dict) or not isinstance(files, dict):
        raise SpecError(f"its models are not as sorfd export writes them. {_CURE}")
    uploads: dict[str, Upload] = {}
    saved = []
    for name, document in documents.items():
        try:
            check_name(name)
            fields = _checked(document)
            for digest in {each.file for each in fields.versions} - uploads.keys():
                uploads[digest] = _upload_of(files.get(digest), digest)
        except SpecError as error:
            raise SpecError(f"model {quoted(name, 128)}: {error}") from None
        versions = {each.version: uploads[each.file] for each in fields.versions}
        saved.append(SavedModel(name, fields.live, fields.last_number, versions))
    return saved


def _checked(document: Any) -> _ModelDocument:
    fields = _ModelDocument.checked(document)
    numbers = {each.version for each in fields.versions}
    if len(numbers) < len(fields.versions) or max(numbers, default=0) > fields.last_number:
        raise SpecError(f"a version is there twice, or is above last_number. {_CURE}")
    is_deleted = fields.live is None and not numbers
    if fields.live not in numbers and not is_deleted:
        raise SpecError(f"live is not among its versions. {_CURE}")
    return fields


def _upload_of(text: Any, digest: str) -> Upload:
    try:
        data = base64.b64decode(text, validate=True)
    except (TypeError, ValueError):
        raise SpecError(f"one of its files is missing, or is not whole base64. {_CURE}") from None
    upload = Upload.of(Parts.from_file(data), data)
    if upload.digest != digest:
        raise SpecError(f"one of its files does not give its digest. {_CURE}")
    return upload
