"""FastAPI's OpenAPI document, with what it cannot see in the routes' signatures."""

from typing import Any

from fastapi import FastAPI
from pydantic.json_schema import models_json_schema

from sorfd.api.schemas import REFERRED

_FINGERPRINT_HEADER = {
    "name": "Sorfd-Fingerprint",
    "in": "header",
    "description": "Refuse with 412 unless the name still means the map with this fingerprint.",
    "schema": {"type": "string"},
}


def document(app: FastAPI, keyed: bool) -> dict[str, Any]:
    """Return the application's OpenAPI document. `keyed` says whether requests need a key."""
    whole = FastAPI.openapi(app)
    components = whole.setdefault("components", {})
    if "securitySchemes" in components and "Problem" in components["schemas"]:
        return whole  # FastAPI caches the document, and an earlier call has completed it.
    _, referred = models_json_schema(
        [(model, "validation") for model in REFERRED.values()],
        ref_template="#/components/schemas/{model}",
    )
    components["schemas"] = components.get("schemas", {}) | referred["$defs"]
    components.setdefault("securitySchemes", {})
    if keyed:
        components["securitySchemes"]["key"] = {"type": "http", "scheme": "bearer"}
    for path, operations in whole["paths"].items():
        if not path.startswith(("/v1", "/v2")):
            continue
        for operation in operations.values():
            if "{name}" in path:
                operation.setdefault("parameters", []).append(_FINGERPRINT_HEADER)
            if keyed and "/health/" not in path:
                operation.setdefault("security", [{"key": []}])
    whole["paths"] = dict(sorted(whole["paths"].items(), key=_maps_first))
    return whole


def _maps_first(item: tuple[str, Any]) -> tuple[bool, str]:
    return not item[0].startswith("/v1/maps/"), item[0]
