"""The schemas that several routes share, and helpers that describe a route's body in OpenAPI.

Rows never pass through pydantic: `sorfd.formats` reads them, many times as fast.
"""

from typing import Annotated, Any

from fastapi import Path
from pydantic import BaseModel, ConfigDict, Field, RootModel, create_model

from sorfd._validation import Options
from sorfd.features.fields import Sigma
from sorfd.features.spec import MapSpec
from sorfd.formats.base import Format
from sorfd.formats.bodies import FORMATS
from sorfd.inputs.kinds import KINDS
from sorfd.registry.entry import NAME_PATTERN

Schema = dict[str, Any]

EXAMPLE_ROWS = [[5.1, 3.5, 1.4, 0.2], [7.0, 3.2, 4.7, 1.4], [6.3, 3.3, 6.0, 2.5]]

#: The pattern is described but not enforced, since a name that breaks it simply has no map.
MapName = Annotated[
    str,
    Path(
        json_schema_extra={"pattern": f"^{NAME_PATTERN}$"},
        openapi_examples={"iris": {"value": "iris"}},
    ),
]

#: The content of a fitted map's file.
SAFETENSORS = "application/octet-stream"
MAP_FILE: Schema = {SAFETENSORS: {"schema": {"type": "string", "format": "binary"}}}

_KINDS_IN_QUERY: Schema = {
    "type": "array",
    "items": {"type": "string", "pattern": f"^.+=({'|'.join(KINDS)})$"},
    "description": "With `encode`: a column and its kind, as in `zip=category`. Repeatable.",
}

#: The pydantic models that `content_of` has referred to, which FastAPI would not find by itself.
REFERRED: dict[str, type[BaseModel]] = {}


#: A field that an answer has only if there is something to say.
Warnings = Annotated[
    list[str] | None, Field(description="Why the result is unlikely to be what was meant.")
]


class Spec(MapSpec):
    """A random feature map, whole."""

    gamma: Sigma | None = Field(None, description="scikit-learn's, in place of sigma.")


_DECLARED: dict[str, Any] = {name: (f.annotation, f) for name, f in MapSpec.model_fields.items()}


class Map(create_model("_SpecFields", **_DECLARED)):  # type: ignore[misc]
    """A spec with its defaults, and what follows from it."""

    name: str | None = None
    n_features: int
    reproducibility: str
    fingerprint: str


class SparseRows(BaseModel):
    """The fields of a CSR matrix."""

    indptr: list[int]
    indices: list[int]
    data: list[float]
    shape: list[int] | None = None


#: A value in a row without names. Only a map with `inputs` takes more than a number.
_Value = float | bool | str | list[float | None] | None


class Rows(
    RootModel[
        list[list[_Value]] | list[_Value] | list[dict[str, Any]] | SparseRows | dict[str, Any]
    ]
):
    """Arrays, one flat row, objects with the map's `columns`, sparse rows, or one object.

    That object is one row, or has a whole column under each name. A map with `inputs` also takes
    text, times in ISO 8601, and null for a missing value.
    """


class RowsRequest(Options):
    """Rows, under either `vectors` or `rows`."""

    model_config = ConfigDict(
        json_schema_extra={"oneOf": [{"required": ["vectors"]}, {"required": ["rows"]}]}
    )

    vectors: Rows | None = None
    rows: Rows | None = Field(None, description="Another name for `vectors`.")


class Problem(BaseModel):
    """As RFC 9457 has it. `row` and `column` count from 0."""

    type: str
    title: str
    status: int
    detail: str
    row: int | None = None
    column: int | None = None
    request_id: str | None = None


class InferenceError(BaseModel):
    error: str


def content_of(
    models: type[BaseModel] | tuple[type[BaseModel], ...],
    example: Any = None,
    media_type: str = "application/json",
) -> Schema:
    """Return the OpenAPI content of a body that fits a pydantic model, or any of several."""
    if not isinstance(models, tuple):
        models = (models,)
    named = {model.__name__: model for model in models}
    REFERRED.update(named)
    references = [{"$ref": f"#/components/schemas/{name}"} for name in named]
    content: Schema = {"schema": {"anyOf": references} if len(references) > 1 else references[0]}
    if example:
        content["example"] = example
    return {media_type: content}


def arrays(family: type = Format, raw: bool = True) -> Schema:
    """Return the OpenAPI content of the formats that hold only rows."""
    lines = [str(row) for row in EXAMPLE_ROWS]
    examples = {
        "text/csv": {"example": "".join(line[1:-1] + "\n" for line in lines)},
        "application/x-ndjson": {"example": "".join(line + "\n" for line in lines)},
    }
    content = {}
    for format in FORMATS[1:]:
        name = format.media_types[0]
        is_raw = name == "application/octet-stream"
        if not issubclass(format, family) or (is_raw and not raw):
            continue
        schema = {"type": "string"}
        if not format.textual:
            schema["format"] = "binary"
        key = f"{name}; dtype=float32" if is_raw else name
        content[key] = {"schema": schema} | examples.get(name, {})
    return content


def reads(content: Schema | None, query: type[BaseModel] | None = None) -> Schema:
    """Return a route's `openapi_extra`: its body, and the options that may come in the query."""
    fields = query.model_json_schema()["properties"] if query else {}
    if "kinds" in fields:
        fields["kinds"] = _KINDS_IN_QUERY
    parameters = [{"name": key, "in": "query", "schema": value} for key, value in fields.items()]
    body = {"requestBody": {"required": True, "content": content}} if content else {}
    return {"parameters": parameters, **body}
