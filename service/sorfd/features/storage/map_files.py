"""A map as a file: its document in JSON or, for a fitted map, in safetensors with its arrays."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

from sorfd._errors import SpecError
from sorfd._files import parsed_json, write_json
from sorfd.features.spec import MapSpec, arrays_of, with_arrays
from sorfd.features.storage.weights import (
    document_in,
    from_safetensors,
    is_weights_file,
    to_safetensors,
)


def as_spec(given: Any) -> MapSpec:
    """Return the spec of a MapSpec, a map or a mapping.

    If `given` is the SDK's handle of a fitted map, its weights are fetched too.
    """
    if isinstance(given, MapSpec):
        return given
    if isinstance(getattr(given, "spec", None), MapSpec):
        return given.spec  # type: ignore[no-any-return]
    spec = MapSpec.from_document(given)
    if spec.weights and hasattr(given, "__sorfd_file__"):
        return with_arrays(spec, from_safetensors(given.__sorfd_file__()))
    return spec


def read_map(path: str | os.PathLike[str]) -> tuple[MapSpec, dict[str, Any]]:
    """Return a map file's spec, and its whole document, including fields beside the spec's."""
    data = Path(path).read_bytes()
    if not is_weights_file(data):
        document = parsed_json(data, path)
        return MapSpec.from_document(document), document
    try:
        return read_fitted_map(data)
    except SpecError as error:
        raise SpecError(f"{path}: {error}") from None


def read_fitted_map(data: bytes) -> tuple[MapSpec, dict[str, Any]]:
    """Return the spec, with its arrays, and the document from the bytes of a safetensors file."""
    arrays = from_safetensors(data)
    document = document_in(data)
    return with_arrays(MapSpec.from_document(document), arrays), document


def write_map(spec: MapSpec, file: IO[bytes], beside: Mapping[str, Any] | None = None) -> None:
    """Write the map, with the fields of `beside` added to its document."""
    document = spec.to_document() | dict(beside or {})
    arrays = arrays_of(spec)
    if arrays:
        file.write(to_safetensors(arrays, document))
    else:
        write_json(document, file)
