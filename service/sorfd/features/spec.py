"""The few numbers that define a feature map."""

import hashlib
import struct
from collections.abc import Mapping
from typing import Annotated, Any, Self, TypeVar

import numpy as np
from pydantic import Field, PrivateAttr, ValidationError

from sorfd._errors import SpecError, quoted
from sorfd._validation import choice, describe
from sorfd.features.fields import Fields, bandwidths
from sorfd.features.kernels import KERNELS, Form
from sorfd.features.methods import METHODS, method_of
from sorfd.features.storage.weights import UNTRAINED, Arrays, check_arrays, check_same_units, packed
from sorfd.inputs.tables.names import Names
from sorfd.inputs.tables.table import Expected

#: Fields of a map's document that describe the spec and are no part of it.
_REPORTED = ("n_features", "reproducibility", "fingerprint")
#: Fields that may stand beside a spec: its name, what fitting it drew attention to, and where the
#: indices of its LIBSVM files start.
_BESIDE = ("name", "warnings", "first_index")

#: For the kernels that scikit-learn gives a gamma.
GAMMA_TIMES_SIGMA_SQUARED = {"gaussian": 0.5, "polynomial": 1.0}

_Spec = TypeVar("_Spec", bound="MapSpec")

MethodName = Annotated[str, *choice(METHODS)]
KernelName = Annotated[str, *choice(KERNELS)]


class MapSpec(Fields):
    """A random feature map, whole. Equal specs give equal features everywhere.

    `gamma` = 1 / (2 sigma²) may stand for `sigma` in the Gaussian kernel, and 1 / sigma² in the
    polynomial.

    A fitted map's spec carries its arrays along, into copies and pickles. Its document has only
    their digest, `weights`.
    """

    _arrays: Arrays | None = PrivateAttr(None)

    method: MethodName = Field("sorf", description="How the frequencies are drawn and applied.")
    kernel: KernelName = Field("gaussian", description="What dot products approximate.")

    def __init__(self, /, **fields: Any) -> None:
        for key in _BESIDE:
            fields.pop(key, None)
        reported = {key: fields.pop(key) for key in _REPORTED if key in fields}
        replace_gamma(fields)
        if kernel := KERNELS.get(str(fields.get("kernel", "")).lower()):
            fields |= {k: v for k, v in kernel.defaults.items() if fields.get(k) is None}
        if str(fields.get("method", "sorf")).lower() == "sorf" and fields.get("rounds") is None:
            fields["rounds"] = 3
        try:
            super().__init__(**fields)
        except ValidationError as error:
            raise SpecError(describe(error, [*type(self).model_fields, "gamma"])) from None
        if self.method == "nystroem" and self.landmarks is None:
            self.__dict__["landmarks"] = self.D
        self._check_combination()
        for key, value in reported.items():
            if value != getattr(self, key):
                raise SpecError(
                    f"{key}: the other fields give {getattr(self, key)}. If you changed them on "
                    f"purpose, remove {', '.join(_REPORTED)}."
                )

    @classmethod
    def from_document(cls, document: Mapping[str, Any]) -> Self:
        """The spec in a mapping of fields, such as the server's description of a map."""
        if not isinstance(document, Mapping):
            raise SpecError('a spec is an object, such as {"d": 4, "D": 256, "sigma": 1.5}.')
        return cls(**document)

    def to_document(self) -> dict[str, Any]:
        """The spec with its defaults, `n_features`, `reproducibility` and `fingerprint`."""
        return self._fields() | {key: getattr(self, key) for key in _REPORTED}

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some fields changed. A fitted map's sigma and center cannot be."""
        fields = self._fields()
        if str(changes.get("method", self.method)).lower() != self.method:
            fields.update(rounds=None, block=None, landmarks=None, weights=None)
        if "gamma" in changes:
            fields.update(sigma=None)
        if "d" in changes or _is_changed(changes.get("columns", self.columns), self.columns):
            fields.update(widths=None)
        changed = type(self)(**fields | changes)
        if self.weights not in (None, UNTRAINED) and changed.weights == self.weights:
            check_same_units(changed, self)
        is_same_fit = self._arrays is not None and changed.weights == self.weights
        return with_arrays(changed, self._arrays) if is_same_fit else changed

    @property
    def n_features(self) -> int:
        """Output width."""
        in_pairs = KERNELS[self.kernel].form in (Form.WAVES, Form.PRODUCTS)
        return 2 * self.D if in_pairs and self.method != "nystroem" else self.D

    @property
    def reproducibility(self) -> str:
        """`bitwise` if every machine gives the same bits, `tolerance` if they agree to rounding."""
        return "bitwise" if method_of(self).bitwise else "tolerance"

    @property
    def fingerprint(self) -> str:
        """A hash of the fields that are set. Floats enter as bits, which no printer alters."""
        digest = hashlib.sha256()
        for key, value in sorted(self._fields().items()):
            if key == "widths":
                continue
            if key == "columns":
                value = ",".join(name.encode().hex() for name in value)
            elif isinstance(value, float):
                value = struct.pack(">d", value).hex()
            elif isinstance(value, list):
                value = np.array(value, ">f8").tobytes().hex()
            if value is not None:
                digest.update(f"{key}={value}\n".encode())
        return digest.hexdigest()[:32]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MapSpec) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __sorfd_file__(self) -> bytes | None:
        """A fitted map's file, if its arrays are here. The SDK asks for it by this name."""
        return None if self._arrays is None else packed(self._arrays, self.to_document())

    def __reduce__(self) -> tuple[Any, ...]:
        if self._arrays is not None:
            return with_arrays, (type(self)(**self._fields()), self._arrays)
        return type(self).from_document, (self._fields(),)

    def _identity(self) -> tuple[Any, ...]:
        """The values that decide the features. `widths` only refuses some rows."""
        return tuple(value for key, value in self.__dict__.items() if key != "widths")

    def _fields(self) -> dict[str, Any]:
        """The fields that apply, as JSON values. A null `block` means that sorf chooses."""
        return {
            key: list(value) if isinstance(value, tuple) else value
            for key, value in self
            if value is not None or (key == "block" and self.method == "sorf")
        }

    def _check_combination(self) -> None:
        kernel = KERNELS[self.kernel]
        for field in ("sigma", "nu", "alpha", "degree", "coef0"):
            given = getattr(self, field) is not None
            if field in kernel.parameters and not given:
                raise SpecError(f"{field}: the {self.kernel} kernel needs it. Add it to the spec.")
            if given and field not in kernel.parameters:
                raise SpecError(f"{field}: the {self.kernel} kernel has none. Remove it.")
        for field in ("rounds", "block"):
            if getattr(self, field) is not None and self.method != "sorf":
                raise SpecError(f"{field}: only sorf has it. Remove it, or use method sorf.")
        if self.landmarks is not None and self.method != "nystroem":
            raise SpecError("landmarks: only nystroem has them. Remove it, or use that method.")
        if self.weights is None and method_of(self).fitted:
            raise SpecError(
                f"method: {self.method} is learnt from rows, so a spec alone cannot make it. "
                "Use sorfd.fit, sorfd fit or POST /v1/fit."
            )
        if self.weights is not None and not method_of(self).fitted:
            raise SpecError(f"weights: {self.method} needs none. Remove it.")
        if isinstance(self.sigma, tuple) and len(self.sigma) != self.d:
            raise SpecError(
                f"sigma: found {len(self.sigma)} numbers for d={self.d}. Give one, or {self.d}."
            )
        if self.center is not None and len(self.center) != self.d:
            raise SpecError(f"center: found {len(self.center)} numbers for d={self.d}. Give d.")
        if self.columns and len(self.columns) > self.d:
            raise SpecError(
                f"columns: found {len(self.columns)} names for d={self.d}. Give one for each "
                "column of numbers or of vectors."
            )
        if self.widths and (len(self.widths), sum(self.widths)) != (
            len(self.columns or ()),
            self.d,
        ):
            raise SpecError(f"widths: give one for each of columns, adding up to d={self.d}.")
        if not method_of(self).supports(kernel):
            variants = (self.model_copy(update={"method": name}) for name in METHODS)
            fitting = [each.method for each in variants if method_of(each).supports(kernel)]
            raise SpecError(
                f"method: {quoted(self.method)} cannot approximate the {self.kernel} kernel. "
                f"Use one of {', '.join(fitting)}, or another kernel."
            )
        kernel(self).check()
        method_of(self).check(self)


def expected_by(spec: Fields) -> Expected:
    """Return what the map's rows must be like."""
    has_no_vectors = spec.columns and len(spec.columns) == spec.d
    return Expected(spec.d, spec.columns, (1,) * spec.d if has_no_vectors else spec.widths)


def _is_changed(names: Any, before: Names | None) -> bool:
    return names is not before and (not isinstance(names, list | tuple) or tuple(names) != before)


def with_arrays(spec: _Spec, arrays: Arrays | None) -> _Spec:
    """A copy that carries the arrays, which must be the spec's. Pickles name this function."""
    check_arrays(spec, arrays or {})
    carrier = spec.model_copy()
    carrier._arrays = arrays
    return carrier


def has_arrays(spec: MapSpec) -> bool:
    return spec._arrays is not None


def arrays_of(spec: MapSpec) -> Arrays | None:
    """None if the map is not a fitted one."""
    if spec.weights and spec._arrays is None:
        raise SpecError(
            f"weights: this {spec.method} map is described here, but its arrays are not. Use its "
            "safetensors file, from save, sorfd fit or GET /v1/maps/{name}/weights."
        )
    return spec._arrays


def replace_gamma(fields: dict[str, Any]) -> None:
    """Put the `sigma` that it stands for in the place of any `gamma` among the fields."""
    gamma = fields.pop("gamma", None)
    if gamma is None:
        return
    if fields.get("sigma") is not None:
        raise SpecError("gamma: it says the same as sigma, in scikit-learn's terms. Give only one.")
    product = GAMMA_TIMES_SIGMA_SQUARED.get(str(fields.get("kernel", "gaussian")).lower())
    if product is None:
        raise SpecError("gamma: only the gaussian kernel has it, and the polynomial. Give sigma.")
    try:
        gamma = bandwidths(gamma, 1e-60, 1e59)
    except ValueError as error:
        raise SpecError(f"gamma: {error}.") from None
    fields["sigma"] = np.sqrt(product / np.array(gamma)).tolist()
