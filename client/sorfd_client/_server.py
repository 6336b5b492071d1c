"""The plans of the routes that are not about one map's features."""

import re
from typing import Any

import httpx
import numpy as np

from sorfd_client._arrays import as_json, as_rows, check_finite, encoded, rows_that_fit, sampled
from sorfd_client._errors import InputError, NotFoundError
from sorfd_client._exchange import Plan, Request, Session

#: The most rows that the server looks at, other than for the rule `scale`.
_SAMPLE = 1000


def map_path(name: str) -> str:
    if not isinstance(name, str) or not re.fullmatch("[A-Za-z0-9][A-Za-z0-9._-]{0,127}", name):
        raise InputError(
            "that is not a map's name. Use up to 128 letters, digits, dots, dashes and "
            "underscores, starting with a letter or digit."
        )
    return f"/v1/maps/{name}"


def register(session: Session, name: str, spec: Any, fields: dict[str, Any]) -> Plan[Any]:
    document = dict(spec.to_document() if hasattr(spec, "to_document") else spec or {})
    if fields:  # they make it another map
        for reported in ("n_features", "reproducibility", "fingerprint"):
            document.pop(reported, None)
    headers = {"content-type": "application/json"}
    return session.document(Request("PUT", map_path(name), as_json(document | fields), headers))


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


def sigma(session: Session, X: Any, options: dict[str, Any]) -> Plan[float]:
    return float((yield from _analyse(session, "/v1/sigma", X, options))["sigma"])


def evaluate(session: Session, X: Any, options: dict[str, Any]) -> Plan[dict[str, Any]]:
    return _analyse(session, "/v1/evaluate", X, options)


def _analyse(session: Session, path: str, X: Any, options: dict[str, Any]) -> Plan[Any]:
    """Send the server's own sample, or as much of it as fits."""
    rows, seed = as_rows(X), options.get("seed", 0)
    if not isinstance(seed, int | np.integer):
        raise InputError("seed: give a whole number.")
    check_finite(rows)
    room = (yield from limits(session))["max_body_bytes"]
    size = rows.shape[0] if str(options.get("rule")).lower() == "scale" else _SAMPLE
    sample = sampled(rows, size, int(seed))
    while (fitting := rows_that_fit(sample, 0, room)) < sample.shape[0]:
        sample = sampled(rows, fitting, int(seed))
    content_type, body = encoded(sample)
    params = {
        name: as_json(value).decode().strip("[]").replace('"', "")
        for name, value in options.items()
        if value is not None
    }
    request = Request("POST", path, body, {"content-type": content_type}, params)
    return (yield from session.document(request))
