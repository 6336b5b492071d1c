"""The plans for the routes that manage models."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from sorfd_client._arrays import as_json
from sorfd_client._errors import InputError, UnavailableError
from sorfd_client._exchange import Plan, Request, Session
from sorfd_client._server import check_name, list_all
from sorfd_client._version import Version

#: A replica learns of a new version within two seconds, and these allow for twice that.
_MOST_LOOKS = 20
_SECONDS_BETWEEN_LOOKS = 0.2


def model_path(name: str) -> str:
    """Return the path of a model's routes, or raise InputError if no model can have the name."""
    check_name(name, "model")
    return f"/v1/models/{name}"


def publish(session: Session, name: str, model: Any, live: bool, force: bool) -> Plan[Version]:
    """Upload a model. The server knows a file that it has already, so a retry adds no version."""
    path = f"{model_path(name)}/versions"
    query = {"live": _flag("live", live), "force": _flag("force", force)}
    headers = {"content-type": "application/octet-stream"}
    request = Request("POST", path, _file_of(model), headers, query)
    stored = yield from session.exchange_json(request)
    return (yield from find_version(session, name, stored["version"]))


def promote(session: Session, name: str, number: int, force: bool) -> Plan[None]:
    body = as_json({"version": _version_number(number), "force": _flag("force", force)})
    headers = {"content-type": "application/json"}
    yield from session.exchange(Request("PUT", f"{model_path(name)}/live", body, headers))


def describe(session: Session, name: str) -> Plan[dict[str, Any]]:
    return session.exchange_json(Request("GET", model_path(name)))


def find_version(session: Session, name: str, number: int | None) -> Plan[Version]:
    """Return the version that has a number, or the live version if the number is None."""
    if number is None:
        return live_version_in((yield from describe(session, name)))
    number = _version_number(number)
    for _ in range(_MOST_LOOKS):
        description = yield from describe(session, name)
        if version := _version_in(description, number):
            return version
        yield from _require_version(session, name, number)
        yield _SECONDS_BETWEEN_LOOKS
    raise UnavailableError(
        f"version {number} of {name!r} exists, but a replica does not list it. Check that every "
        "replica reaches the database."
    )


def live_versions(session: Session) -> Plan[list[Version]]:
    descriptions = yield from list_all(session, "models")
    return [live_version_in(description) for description in descriptions]


def live_version_in(description: dict[str, Any]) -> Version:
    version = _version_in(description, description["live"])
    assert version is not None
    return version


def _version_in(description: dict[str, Any], number: int) -> Version | None:
    for document in description["versions"]:
        if document["version"] == number:
            return Version(description["name"], document)
    return None


def _require_version(session: Session, name: str, number: int) -> Plan[Any]:
    """Raise NotFoundError unless the version exists, by asking it to predict for no rows.

    A busy replica describes a model from memory, which may be a moment behind. But no replica
    denies that a version exists before it has asked the database.
    """
    path = f"{model_path(name)}/predict"
    headers = {"content-type": "application/json"}
    return session.exchange(Request("POST", path, b'{"rows":[]}', headers, {"version": number}))


def _file_of(model: Any) -> bytes:
    if isinstance(model, bytes | bytearray | memoryview):
        return bytes(model)
    if isinstance(model, str | os.PathLike):
        return Path(model).read_bytes()
    # A map has this method too, but has no `predict`.
    if hasattr(type(model), "__sorfd_file__") and hasattr(type(model), "predict"):
        return bytes(model.__sorfd_file__())
    raise InputError(
        f"a {type(model).__name__} cannot be published. Give a sorfd.Model, such as an "
        "estimator's model_, or the path or the bytes of its file."
    )


def _version_number(number: Any) -> int:
    if isinstance(number, bool) or not isinstance(number, int | np.integer) or number < 1:
        raise InputError("version: give a whole number from 1 up, such as a handle's version.")
    return int(number)


def _flag(option: str, value: Any) -> bool:
    """Refuse text, because even "false" would count as true, and would change the live version."""
    if value not in (True, False):
        raise InputError(f"{option}: give True or False.")
    return bool(value)
