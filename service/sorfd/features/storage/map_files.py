"""A map as a file: its document in JSON, or if it is fitted, in safetensors with its arrays."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

from sorfd._errors import SpecError
from sorfd._files import parsed_json, write_json
from sorfd.features.spec import MapSpec, arrays_of, with_arrays
from sorfd.features.storage.weights import document_in, is_weights_file, packed, unpacked


def as_spec(given: Any) -> MapSpec:
    """A spec, a map's, or that of a mapping. A handle of the SDK is asked for any weights."""
    if isinstance(given, MapSpec):
        return given
    if isinstance(getattr(given, "spec", None), MapSpec):
        return given.spec  # type: ignore[no-any-return]
    spec = MapSpec.from_document(given)
    if spec.weights and hasattr(given, "__sorfd_file__"):
        return with_arrays(spec, unpacked(given.__sorfd_file__()))
    return spec


def read_map(path: str | os.PathLike[str]) -> tuple[MapSpec, dict[str, Any]]:
    """The spec, and the document with whatever stands beside it."""
    data = Path(path).read_bytes()
    if not is_weights_file(data):
        document = parsed_json(data, path)
        return MapSpec.from_document(document), document
    try:
        return fitted_in(data)
    except SpecError as error:
        raise SpecError(f"{path}: {error}") from None


def fitted_in(data: bytes) -> tuple[MapSpec, dict[str, Any]]:
    arrays, document = unpacked(data), document_in(data)
    return with_arrays(MapSpec.from_document(document), arrays), document


def write_map(spec: MapSpec, file: IO[bytes], beside: Mapping[str, Any] | None = None) -> None:
    document = spec.to_document() | dict(beside or {})
    if arrays := arrays_of(spec):
        file.write(packed(arrays, document))
    else:
        write_json(document, file)
