"""The bodies of the Open Inference Protocol, as OpenAPI describes them."""

from typing import Any

from pydantic import BaseModel, Field

from sorfd.formats.column_tensors import TEXT
from sorfd.formats.tensors import DATATYPES

#: Only a model or a map with `inputs` takes text, and null for a missing value.
_Value = float | bool | str | None


class Named(BaseModel):
    name: str


class TensorShape(Named):
    datatype: str = Field(json_schema_extra={"enum": [*DATATYPES, TEXT]})
    shape: list[int]


class Tensor(TensorShape):
    data: list[_Value | list[_Value]] | None = None
    parameters: dict[str, Any] | None = None


class RequestedOutput(Named):
    parameters: dict[str, Any] | None = None


class InferenceRequest(BaseModel):
    id: str | None = None
    inputs: list[Tensor]
    outputs: list[RequestedOutput] | None = None
    parameters: dict[str, Any] | None = None


class Inference(BaseModel):
    model_name: str
    model_version: str
    id: str | None = None
    outputs: list[Tensor]
    parameters: dict[str, Any] | None = None


class Model(Named):
    versions: list[str] = ["1"]
    platform: str = "sorfd"
    inputs: list[TensorShape]
    outputs: list[TensorShape]
