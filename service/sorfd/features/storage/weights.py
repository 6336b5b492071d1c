"""A fitted map's arrays: their digest, their checks, and the safetensors file that holds them."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import safetensors.numpy

from sorfd._errors import SpecError, quoted
from sorfd.engine.arrays import Array
from sorfd.features.fields import Fields
from sorfd.features.kernels import KERNELS
from sorfd.features.methods import method_of

Arrays = Mapping[str, Array]

#: Stands for the digest in a spec whose weights are still to be learnt.
UNTRAINED = "0" * 64

#: The key of the file's metadata that holds the map's document.
_DOCUMENT = "spec"
#: No fit gives larger values than this, and they could overflow.
_LARGEST = 1e15


def digest_of(arrays: Arrays) -> str:
    """Return the SHA-256 of the arrays' names, dtypes, shapes and bytes."""
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.name} {'x'.join(map(str, array.shape))}\n".encode())
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def arrays_to_store(spec: Fields, learnt: Arrays) -> Arrays:
    """Return learnt arrays as they are stored: in the spec's dtype, read-only, with the probe."""
    arrays = {**learnt, "probe": _probe(spec)}
    return _frozen({name: np.array(each, spec.dtype, order="C") for name, each in arrays.items()})


def check_arrays(spec: Fields, arrays: Arrays) -> None:
    """Raise SpecError unless the names, shapes, dtype and SHA-256 match the spec.

    The values must also be finite and not huge, and must have been fitted to the spec's kernel.
    """
    cure = "Copy the file again, or fit the map again."
    probe = _probe(spec)
    shapes = method_of(spec).shapes(spec) | {"probe": probe.shape}
    unknown = arrays.keys() - shapes.keys()
    if unknown:
        name = next(iter(unknown))
        raise SpecError(f"weights: {spec.method} has no array {quoted(name)}. {cure}")
    for name, shape in shapes.items():
        array = arrays.get(name)
        if array is None:
            raise SpecError(f"weights: the array {name} is missing. {cure}")
        if array.shape != shape or array.dtype != spec.dtype:
            raise SpecError(
                f"weights: the array {name} is {array.dtype} of shape {array.shape[:4]}, where the "
                f"spec needs {spec.dtype} of shape {shape}. {cure}"
            )
        if not -_LARGEST <= array.min() <= array.max() <= _LARGEST:
            raise SpecError(f"weights: the array {name} is not finite, or is huge. {cure}")
    if digest_of(arrays) != spec.weights:
        raise SpecError(f"weights: the arrays were altered, and have another SHA-256. {cure}")
    if not np.allclose(arrays["probe"], probe, rtol=1e-5, atol=1e-6):
        raise SpecError("weights: they were fitted to another kernel. Fit the map for this one.")


def check_same_units(spec: Fields, fitted: Fields) -> None:
    """Raise SpecError unless `spec` has the sigma and center of the map that was `fitted`."""
    for name, default in (("sigma", 1.0), ("center", 0.0)):
        ours = np.asarray(getattr(spec, name) or default)
        theirs = np.asarray(getattr(fitted, name) or default)
        if spec.d == fitted.d and (ours != theirs).any():
            raise SpecError(
                f"{name}: the weights of this {spec.method} map were learnt with another, and "
                "would give wrong features with this one. Fit the map again."
            )


def is_weights_file(data: bytes) -> bool:
    """Return whether the bytes are safetensors and not JSON.

    A safetensors file starts with its header's length in eight bytes, of which the last four are
    zero. No encoding of JSON has four zeros there.
    """
    return data[4:8] == bytes(4) and data[:4] != bytes(4)


def to_safetensors(arrays: Arrays, document: Mapping[str, Any] | None = None) -> bytes:
    """Return a safetensors file of the arrays, with any document in its metadata."""
    metadata = {_DOCUMENT: json.dumps(document)} if document else None
    return safetensors.numpy.save(dict(arrays), metadata)


def from_safetensors(data: bytes) -> Arrays:
    """Return the read-only arrays of a safetensors file. Raise SpecError if it is damaged."""
    try:
        return _frozen(safetensors.numpy.load(data))
    except (safetensors.SafetensorError, KeyError, ValueError) as error:
        raise SpecError(
            f"weights: the safetensors file is cut short or damaged ({quoted(error, 80)}). "
            "Copy it again; with curl, use --data-binary."
        ) from None


def document_in(data: bytes) -> Any:
    """Return the map's document from a file that `from_safetensors` has accepted."""
    document = metadata_in(data, _DOCUMENT)
    if document is not None:
        return document
    if metadata_in(data, "model"):
        raise SpecError("the file holds a model, not a map. Read it with Model.load or predict.")
    raise SpecError(
        "weights: the safetensors file has no spec in its metadata. Give one that sorfd wrote."
    )


def metadata_in(data: bytes, key: str) -> Any:
    """Return the JSON under a key of a safetensors file's metadata, or None if there is none.

    The header is parsed here because the safetensors library gives the metadata only of a path.
    """
    try:
        header = json.loads(data[8 : 8 + int.from_bytes(data[:8], "little")])
        return json.loads(header["__metadata__"][key])
    except (KeyError, TypeError, ValueError, RecursionError):
        return None


def _probe(spec: Fields) -> Array:
    """Return a few values of the kernel. Stored with the weights, they tie them to that kernel."""
    kernel = KERNELS[spec.kernel](spec)
    points = kernel.prepared(np.array([[0.5, 0.25], [0.25, 0.5], [-0.5, 0.75], [0.75, -0.625]]))
    return np.asarray(np.arcsinh(kernel.matrix(points[:1], points)[0]))


def _frozen(arrays: dict[str, Array]) -> Arrays:
    for array in arrays.values():
        array.setflags(write=False)
    return arrays
