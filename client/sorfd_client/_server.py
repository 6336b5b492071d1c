"""The plans of the routes that are not about one map's features."""

import json
import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any
from urllib.parse import urlencode

import httpx
import numpy as np

from sorfd_client._arrays import (
    as_json,
    as_rows,
    check_finite,
    encoded,
    in_json,
    is_sparse,
    matrix_of,
    rows_that_fit,
)
from sorfd_client._errors import DataWarning, InputError, NotFoundError
from sorfd_client._exchange import Plan, Request, Session
from sorfd_client._library.tables.names import recordable
from sorfd_client._library.tables.table import Expected
from sorfd_client._sample import SAMPLE_ROWS, sampled

#: The methods that learn weights, and the most rows that they look at.
_FITTED, _TRAINING_SAMPLE = re.compile("nystroem|cnm", re.IGNORECASE), 16384
_BINARY = "application/octet-stream"
#: Proxies refuse long URLs, so longer options go with the rows in JSON, at so many bytes a value.
_LONGEST_QUERY, _PRINTED_BYTES = 4000, 28


def map_path(name: str) -> str:
    if not isinstance(name, str) or not re.fullmatch("[A-Za-z0-9][A-Za-z0-9._-]{0,127}", name):
        raise InputError(
            "that is not a map's name. Use up to 128 letters, digits, dots, dashes and "
            "underscores, starting with a letter or digit."
        )
    return f"/v1/maps/{name}"


def register(session: Session, name: str, spec: Any, fields: dict[str, Any]) -> Plan[Any]:
    """The stored map's document, and the columns that were asked for, which it may lack."""
    has_file = not fields and not isinstance(spec, Mapping) and hasattr(spec, "__sorfd_file__")
    if file := spec if isinstance(spec, bytes) else has_file and spec.__sorfd_file__():
        if fields:
            raise InputError("a map's file cannot be changed. Leave out the other fields.")
        request = Request("PUT", map_path(name), file, {"content-type": _BINARY})
        return (yield from session.document(request)), _document_in(file).get("columns")
    spec = spec if isinstance(spec, Mapping) else getattr(spec, "spec", spec)  # a FeatureMap's
    document = dict(spec.to_document() if hasattr(spec, "to_document") else spec or {})
    if fields:  # they make it another map
        for reported in ("n_features", "reproducibility", "fingerprint"):
            document.pop(reported, None)
    document |= fields
    request = Request(
        "PUT", map_path(name), as_json(document), {"content-type": "application/json"}
    )
    try:
        return (yield from session.document(request)), document.get("columns")
    except InputError:
        if fields or "weights" not in document or not hasattr(spec, "_download"):
            raise
    return (yield from register(session, name, spec.__sorfd_file__(), {}))  # another server's


def describe(session: Session, name: str) -> Plan[Any]:
    return session.document(Request("GET", map_path(name)))


def list_maps(session: Session) -> Plan[list[Any]]:
    maps, after = [], ""
    while after is not None:
        request = Request("GET", "/v1/maps", params={"limit": 1000, "after": after})
        page = yield from session.document(request)
        maps += page["maps"]
        after = page["next"]
    return maps


def delete(session: Session, name: str, headers: dict[str, str]) -> Plan[None]:
    request = Request("DELETE", map_path(name), headers=headers)
    try:
        yield from session.exchange(request)
    except NotFoundError:
        if not request.in_doubt:
            raise


def info(session: Session) -> Plan[dict[str, Any]]:
    found: dict[str, Any] = yield from session.document(Request("GET", "/v1/info"))
    session.limits = found["limits"]
    return found


def limits(session: Session) -> Plan[dict[str, Any]]:
    return session.limits or (yield from info(session))["limits"]


def ready(session: Session) -> Plan[bool]:
    outcome = yield Request("GET", "/readyz")
    return isinstance(outcome, httpx.Response) and outcome.is_success


def metrics(session: Session) -> Plan[str]:
    return (yield from session.exchange(Request("GET", "/metrics"))).text


def fit(session: Session, name: str, X: Any, options: dict[str, Any]) -> Plan[Any]:
    map_path(name)
    spec = yield from _analyse(session, "/v1/fit", X, options)
    for doubt in (_document_in(spec) if isinstance(spec, bytes) else spec).pop("warnings", ()):
        warnings.warn(doubt, DataWarning, stacklevel=4)
    return (yield from register(session, name, spec, {}))


def sigma(
    session: Session, X: Any, rule: str, kernel: str, seed: int, standardize: bool
) -> Plan[float]:
    # A server of release 1.1 does not know `standardize`, so it is sent only if it is wanted.
    options = {"rule": rule, "kernel": kernel, "seed": seed, "standardize": standardize or None}
    return float((yield from _analyse(session, "/v1/sigma", as_rows(X), options))["sigma"])


def evaluate(session: Session, X: Any, options: dict[str, Any]) -> Plan[dict[str, Any]]:
    return _analyse(session, "/v1/evaluate", X, options)


def _analyse(session: Session, path: str, X: Any, options: dict[str, Any]) -> Plan[Any]:
    """Send the rows that the server would look at, or as large a sample of them as fits."""
    options = {name: value for name, value in options.items() if value is not None}
    if isinstance(options.get("columns"), str):
        raise InputError("columns: give a list of names.")
    columns = None if "columns" not in options else tuple(options["columns"])
    rows, names, widths = matrix_of(X, Expected(columns=columns))
    if columns or recordable(names):
        options["columns"] = columns or names
    if not isinstance(seed := options.get("seed", 0), int | np.integer):
        raise InputError("seed: give a whole number.")
    check_finite(rows)

    room = (yield from limits(session))["max_body_bytes"]
    params = {name: _in_query(name, value) for name, value in options.items()}
    in_body = len(urlencode(params)) > _LONGEST_QUERY
    if in_body:
        room -= len(as_json(options))
        room = room if is_sparse(rows) else room * rows.itemsize // _PRINTED_BYTES
    rules = {params.get("rule", "").lower(), params.get("sigma", "").lower()}
    trains = _FITTED.search(params.get("method", "") + params.get("methods", ""))
    size = _TRAINING_SAMPLE if trains else SAMPLE_ROWS
    if "scale" in rules or options.get("standardize"):
        size = rows.shape[0]
    sample = sampled(rows, size, int(seed))
    while (fitting := rows_that_fit(sample, 0, room)) < sample.shape[0]:
        sample = sampled(rows, fitting, int(seed))
    if in_body:
        content_type, body = "application/json", as_json(options | {"vectors": in_json(sample)})
    else:
        content_type, body = encoded(sample)
    request = Request("POST", path, body, {"content-type": content_type}, {} if in_body else params)
    if trains and path == "/v1/fit":
        return (yield from session.exchange(request)).content
    found = yield from session.document(request)
    return _with_widths(found, widths) if path == "/v1/fit" else found


def _with_widths(spec: dict[str, Any], widths: tuple[int, ...] | None) -> dict[str, Any]:
    """The server was sent a matrix, so it could not see how wide each column is."""
    is_needed = widths and len(widths) == len(spec.get("columns", ())) > 1 and all(widths)
    return spec | {"widths": widths} if is_needed else spec


def _document_in(file: bytes) -> dict[str, Any]:
    """The spec in a map's file, which the server will judge."""
    with suppress(ValueError, KeyError, TypeError):
        header = json.loads(file[8 : 8 + int.from_bytes(file[:8], "little")])
        return dict(json.loads(header["__metadata__"]["spec"]))
    return {}


def _in_query(name: str, value: Any) -> str:
    text = as_json(value).decode()
    return text if name == "columns" else text.strip("[]").replace('"', "")
