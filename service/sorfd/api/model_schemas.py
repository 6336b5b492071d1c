"""What the routes of models take and give."""

from typing import Annotated, Any, Literal

from fastapi import Path
from pydantic import BaseModel, Field, WithJsonSchema

from sorfd._validation import Options, Whole
from sorfd.api.model_lookup import LAST_NUMBER
from sorfd.api.schemas import RowsRequest, Warnings
from sorfd.models.report import Report
from sorfd.registry.entry import NAME_PATTERN

ModelName = Annotated[
    str,
    Path(
        json_schema_extra={"pattern": f"^{NAME_PATTERN}$"},
        openapi_examples={"species": {"value": "species"}},
    ),
]
#: The route reads the number itself, so that a bad one gets a problem document.
VersionInPath = Annotated[str, WithJsonSchema({"type": "integer", "minimum": 1}), Path()]
Number = Annotated[int, Field(ge=1, le=LAST_NUMBER), Whole]
Label = bool | int | float | str

_FORCE = "Go live even if rows or answers that work today would no longer do so."

#: The headers of every answer about one version, as OpenAPI describes them.
VERSION_HEADERS: dict[str, Any] = {
    "Sorfd-Version": {"description": "The version's number.", "schema": {"type": "integer"}},
    "Sorfd-Fingerprint": {"description": "Its fingerprint.", "schema": {"type": "string"}},
}


class PublishOptions(Options):
    live: bool = Field(False, description="Make it live. A model's first version always is.")
    force: bool = Field(False, description=_FORCE)


class Published(BaseModel):
    name: str
    version: int
    live: int = Field(description="The version that is live now.")
    fingerprint: str


class Promotion(Options):
    version: Number
    force: bool = Field(False, description=_FORCE)


class ModelColumn(BaseModel):
    name: str | None = Field(None, description="Absent if the training rows had no names.")
    kind: str
    width: int | None = Field(None, description="Only a vector has a width.")


class ModelVersion(BaseModel):
    version: int
    fingerprint: str
    task: Literal["classification", "regression"]
    classes: list[Label] | None = Field(description="Null for regression.")
    columns: list[ModelColumn]
    report: Report | None = Field(description="It may be null while the database is down.")


class ModelDescription(BaseModel):
    name: str
    live: int
    versions: list[ModelVersion]


class ModelPage(BaseModel):
    models: list[ModelDescription]
    next: str | None


class PredictOptions(Options):
    version: Number | None = Field(None, description="By default, the live version.")
    probabilities: bool = Field(False, description="Add each class's probability.")
    interval: float | None = Field(
        None, description="Add `low` and `high`, which hold this share of the true values."
    )


class PredictRequest(PredictOptions, RowsRequest):
    """Rows, and what is asked about them."""


class Predictions(BaseModel):
    predictions: list[Label] = Field(description="Each row's number, or its likeliest label.")
    version: int
    classes: list[Label] | None = Field(None, description="The order of `probabilities`.")
    probabilities: list[list[float]] | None = None
    low: list[float] | None = None
    high: list[float] | None = None
    warnings: Warnings = None
