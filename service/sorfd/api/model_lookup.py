"""From the name in a path to its model, and to the one version that a request is about."""

from typing import Any

from sorfd._errors import SpecError, quoted
from sorfd.api.exchange import Exchange
from sorfd.api.lookup import expected_fingerprint
from sorfd.api.problems import Problem
from sorfd.registry.entry import is_name
from sorfd.registry.errors import NotFoundError
from sorfd.registry.model_entry import ModelEntry, Version
from sorfd.runtime.models import Loaded
from sorfd.runtime.predicting import loaded_version

LAST_NUMBER = 2**31 - 1


def version_asked(value: Any) -> int | None:
    """Return the number in the option `version`, or None if it means the live version."""
    if value is None or value == "latest":
        return None
    is_whole = type(value) is int or (type(value) is float and value.is_integer())
    if not is_whole or not 1 <= value <= LAST_NUMBER:
        raise SpecError("version: give a whole number from 1, or leave it out for the live one.")
    return int(value)


def version_in_path(text: str) -> int:
    """Return the number that a part of a path spells, or raise a 404."""
    if not (text.isascii() and text.isdigit() and len(text) <= 10):
        raise Problem(404, f"there is no version {quoted(text)}. Give a version's number.")
    return int(text)


async def find_model(
    exchange: Exchange, name: str, number: int | None = None, fresh: bool = False
) -> ModelEntry:
    """Return the name's model, or raise a 404. `fresh` asks the database first."""
    registry = exchange.job.service.registry
    entry = None
    if name in registry.models or is_name(name):
        entry = await registry.find_model(name, number, fresh)
    if entry is None:
        cure = "Publish one with POST /v1/models/{name}/versions."
        if name in registry.mirror:
            cure = "That is a map's name, whose routes are under /v1/maps."
        raise Problem(404, f"there is no model {quoted(name, 128)}. {cure}")
    exchange.job.model_name = name
    return entry


async def find_version(
    exchange: Exchange, name: str, number: int | None = None, fresh: bool = False
) -> Version:
    """Return a version, by default the live one, and mark the answer as being about it.

    Raise a 404 if there is no such version, or a 412 if the client expects another fingerprint.
    """
    mark_version(exchange, None)
    expected = expected_fingerprint(exchange)
    version = (await find_model(exchange, name, number, fresh)).version(number)
    if expected not in (None, version.fingerprint) and not fresh:
        return await find_version(exchange, name, number, fresh=True)
    mark_version(exchange, version)
    if expected not in (None, version.fingerprint):
        raise Problem(
            412,
            f"version {version.number} of {quoted(name, 128)} is not the model with your "
            "Sorfd-Fingerprint. Name the version that you mean, or leave that header out.",
        )
    return version


async def find_loaded(exchange: Exchange, name: str, number: int | None) -> tuple[Version, Loaded]:
    """Return a version as `find_version` does, and what predicts for it."""
    version = await find_version(exchange, name, number)
    try:
        return version, await loaded_version(exchange.job, version)
    except NotFoundError:  # It has been deleted since the last poll, so another may be live.
        version = await find_version(exchange, name, number, fresh=True)
        return version, await loaded_version(exchange.job, version)


def mark_version(exchange: Exchange, version: Version | None) -> None:
    """Name the version in the answer's headers and in the log."""
    exchange.job.version = version
    exchange.fingerprint = version.fingerprint if version else None
