"""The shapes that several routes share, and how a route that reads its own body describes it.

Rows never pass through pydantic: `sorfd.formats` reads them, many times as fast.
"""

from typing import Annotated, Any

from fastapi import Path
from pydantic import BaseModel, Field, RootModel, create_model

from sorfd.features.fields import Sigma
from sorfd.features.spec import MapSpec
from sorfd.formats.base import Format
from sorfd.formats.bodies import FORMATS
from sorfd.registry.entry import NAME_PATTERN

Schema = dict[str, Any]

EXAMPLE_ROWS = [[5.1, 3.5, 1.4, 0.2], [7.0, 3.2, 4.7, 1.4], [6.3, 3.3, 6.0, 2.5]]

#: A name that breaks the pattern is just one that no map has, so it is described, not enforced.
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

#: The models that `content_of` has referred to, which FastAPI would not find by itself.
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


class Rows(
    RootModel[list[list[float]] | list[float] | list[dict[str, Any]] | SparseRows | dict[str, Any]]
):
    """Arrays, one flat row, objects with the map's `columns`, sparse rows, or one object.

    That object is one row, or has a whole column under each name.
    """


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
    """Of one model, or of any of several."""
    named = {each.__name__: each for each in (models if isinstance(models, tuple) else [models])}
    REFERRED.update(named)
    first, *others = ({"$ref": f"#/components/schemas/{name}"} for name in named)
    schema = {"schema": {"anyOf": [first, *others]} if others else first}
    return {media_type: schema | ({"example": example} if example else {})}


def arrays(family: type = Format, raw: bool = True) -> Schema:
    """The content of the formats that hold just rows."""
    lines = [str(row) for row in EXAMPLE_ROWS]
    examples = {
        "text/csv": {"example": "".join(line[1:-1] + "\n" for line in lines)},
        "application/x-ndjson": {"example": "".join(line + "\n" for line in lines)},
    }
    content = {}
    for format in FORMATS[1:]:
        name = format.media_types[0]
        if issubclass(format, family) and (raw or name != "application/octet-stream"):
            schema = {"type": "string"} | ({} if format.textual else {"format": "binary"})
            key = f"{name}; dtype=float32" if name == "application/octet-stream" else name
            content[key] = {"schema": schema} | examples.get(name, {})
    return content


def reads(content: Schema | None, query: type[BaseModel] | None = None) -> Schema:
    """A route's `openapi_extra`: its body, and the options that may also come in the query."""
    fields = query.model_json_schema()["properties"] if query else {}
    parameters = [{"name": key, "in": "query", "schema": value} for key, value in fields.items()]
    body = {"requestBody": {"required": True, "content": content}} if content else {}
    return {"parameters": parameters, **body}
