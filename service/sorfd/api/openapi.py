"""FastAPI's OpenAPI document, with what it cannot see in the routes' signatures.

The document is also shaped for the programs that generate typed clients from it.
"""

import json
from typing import Any

from fastapi import FastAPI
from pydantic.json_schema import models_json_schema

from sorfd.api.schemas import REFERRED, Schema

_JSON = "application/json"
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
    for name, schema in components["schemas"].items():
        _put_defaults_in_words(schema, only_answered=name not in referred["$defs"])
    components.setdefault("securitySchemes", {})
    if keyed:
        components["securitySchemes"]["key"] = {"type": "http", "scheme": "bearer"}
    for path, operations in whole["paths"].items():
        if not path.startswith(("/v1", "/v2")):
            continue
        for operation in operations.values():
            for answer in operation["responses"].values():
                _put_other_formats_in_words(answer)
            if "{name}" in path:
                operation.setdefault("parameters", []).append(_FINGERPRINT_HEADER)
            if keyed and "/health/" not in path:
                operation.setdefault("security", [{"key": []}])
    whole["paths"] = dict(sorted(whole["paths"].items(), key=_maps_first))
    return whole


def _put_defaults_in_words(schema: Schema, only_answered: bool) -> None:
    """Move each field's default into its description.

    Generators take a field with a `default` to be always present, so callers would have to send
    it. Query parameters keep the keyword, because there it is understood.

    A schema that is `only_answered` is in no request. The server fills its defaults in, so those
    fields are marked as required instead.
    """
    for name, field in schema.get("properties", {}).items():
        default = field.pop("default", None)
        if default is None or name in schema.get("required", ()):
            continue
        tells_union_apart = name == "kind" and "const" in field
        if only_answered or tells_union_apart:
            schema.setdefault("required", []).append(name)
        else:
            _add_sentence(field, f"By default `{json.dumps(default)}`.")


def _put_other_formats_in_words(answer: Schema) -> None:
    """Leave a JSON answer only its JSON content, and name its other formats in its description.

    Generators give an answer the union of all its contents' types, even when they parse it as JSON.
    """
    content = answer.get("content", {})
    others = [f"`{media_type}`" for media_type in content if media_type != _JSON]
    if others and _JSON in content:
        answer["content"] = {_JSON: content[_JSON]}
        _add_sentence(answer, f"Other formats: {', '.join(others)}.")


def _add_sentence(described: Schema, sentence: str) -> None:
    described["description"] = f"{described.get('description', '')} {sentence}".lstrip()


def _maps_first(item: tuple[str, Any]) -> tuple[bool, str]:
    return not item[0].startswith("/v1/maps/"), item[0]
