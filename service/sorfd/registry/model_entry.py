"""A model under its registered name, and its versions."""

from collections.abc import Mapping
from dataclasses import dataclass

from sorfd._errors import quoted
from sorfd.models.parts import Label
from sorfd.models.report import Task
from sorfd.registry.errors import NotFoundError
from sorfd.registry.outline import Column, Outline


@dataclass(frozen=True, slots=True)
class Version:
    """One published file of a model. It never changes.

    Its report may be long, so the mirror leaves it out, and `Registry.reports` gives it.
    """

    #: The name of the model.
    name: str
    number: int
    fingerprint: str
    #: The SHA-256 of the file.
    digest: str
    #: The bytes of the file.
    size: int
    outline: Outline

    @property
    def task(self) -> Task:
        return self.outline.task

    @property
    def classes(self) -> tuple[Label, ...]:
        """The labels, of which a regression has none."""
        return self.outline.classes

    @property
    def columns(self) -> tuple[Column, ...]:
        return self.outline.columns


@dataclass(frozen=True)
class ModelEntry:
    """A name, its versions by their rising numbers, and the number of the version that is live."""

    name: str
    live: int
    versions: Mapping[int, Version]

    def version(self, number: int | None = None) -> Version:
        """Return a version, by default the live one. Raise NotFoundError if there is none."""
        found = self.versions.get(self.live if number is None else number)
        if found is None:
            raise NotFoundError(
                f"the model {quoted(self.name, 128)} has no version {number}. "
                f"Its live version is {self.live}, and its description lists the others."
            )
        return found

    def number_of(self, fingerprint: str) -> int | None:
        """Return the number of the version with this fingerprint, if there is such a version."""
        numbers = (
            each.number for each in self.versions.values() if each.fingerprint == fingerprint
        )
        return next(numbers, None)
