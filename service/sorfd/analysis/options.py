"""The options of a fit, which the library, the server and the commands share."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PlainValidator, WithJsonSchema, model_validator

from sorfd._validation import Options, choice
from sorfd.analysis import doubts
from sorfd.analysis.bandwidth import RULES
from sorfd.analysis.surveying import Survey as Survey
from sorfd.features.feature_map import check_weights
from sorfd.features.fields import (
    SIGMA_SCHEMA,
    Columns,
    Degree,
    DtypeName,
    Rounds,
    Seed,
    Sigma,
    Size,
    bandwidths,
)
from sorfd.features.kernels import KERNELS
from sorfd.features.methods import METHODS
from sorfd.features.spec import KernelName, MapSpec, MethodName, replace_gamma
from sorfd.features.storage.weights import UNTRAINED
from sorfd.inputs.kinds import KINDS
from sorfd.inputs.tables.table import Expected

SIGMA_RULES = {"auto": "knn"} | {rule: rule for rule in RULES}


def _sigma_or_rule(value: Any) -> str | float | tuple[float, ...]:
    if not isinstance(value, str):
        return bandwidths(value)
    if value.lower() not in SIGMA_RULES:
        raise ValueError(f"give a number, or one of {', '.join(SIGMA_RULES)}")
    return value.lower()


_SigmaOrRule = Annotated[
    str | float | tuple[float, ...],
    PlainValidator(_sigma_or_rule),
    WithJsonSchema({"anyOf": [{"type": "string", "enum": list(SIGMA_RULES)}, *SIGMA_SCHEMA]}),
]


def _keys_as_text(kinds: Any) -> Any:
    """A column that has no name is given by its position."""
    return {str(key): kind for key, kind in kinds.items()} if isinstance(kinds, Mapping) else kinds


Kinds = Annotated[dict[str, Annotated[str, *choice(KINDS)]], BeforeValidator(_keys_as_text)]
#: The options that say how a map is learnt, and are not among its fields.
_NOT_IN_SPEC = ("standardize", "encode", "kinds")


class KernelOfRows(Options):
    """Which kernel is meant, and between what."""

    standardize: bool = Field(False, description="Centre the columns, and give each a sigma.")
    columns: Columns | None = Field(None, description="The inputs. By default, every column.")
    encode: bool = Field(False, description="Learn to encode categories, times and missing values.")
    kinds: Kinds | None = Field(None, description="With `encode`: the kinds of some columns.")
    kernel: KernelName = "gaussian"
    nu: float | None = None
    alpha: float | None = None
    degree: Degree | None = None
    coef0: float | None = None
    dtype: DtypeName = "float32"

    @model_validator(mode="after")
    def _check_encoding(self) -> Self:
        if self.kinds and not self.encode:
            raise ValueError("kinds: they say how to encode the columns. Add encode (--encode)")
        if self.encode:  # Encoding has put all the columns in one unit already.
            self.__dict__["standardize"] = False
        return self

    @property
    def expected(self) -> Expected:
        """How the rows are to be read."""
        return Expected(columns=self.columns, kinds=(self.kinds or {}) if self.encode else None)


class FitOptions(KernelOfRows):
    """The options of a fit, whichever way it is asked for."""

    method: MethodName = "sorf2"
    D: Size = 1024
    sigma: _SigmaOrRule | None = Field("auto", description="A bandwidth, or the rule to find it.")
    seed: Seed = Field(0, description="Picks the map, and the sample.")
    rounds: Rounds | None = None
    block: Size | None = None
    landmarks: Size | None = Field(None, description="`nystroem` only: how many. By default D.")
    gamma: Sigma | None = Field(None, description="scikit-learn's, in place of sigma.")

    @classmethod
    def checked(cls, fields: Mapping[str, Any]) -> Self:
        """Check the options. `gamma` becomes the `sigma` that it stands for."""
        given = dict(fields)
        if isinstance(given.get("sigma"), str) and given["sigma"] == "auto":
            del given["sigma"]
        replace_gamma(given)
        return super().checked(given)

    @property
    def trains(self) -> bool:
        """Whether the method learns weights."""
        return METHODS[self.method].fitted

    def spec(self, d: int, **learnt: Any) -> MapSpec:
        """Join the options with the fields that have been learnt from the rows."""
        given = {name: value for name, value in self if name not in _NOT_IN_SPEC}
        return MapSpec(d=d, weights=UNTRAINED if self.trains else None, **given | learnt)

    def check(self, max_weight_bytes: int | None = None) -> None:
        """Raise any error that can be found without the rows."""
        has_sigma = "sigma" in KERNELS[self.kernel].parameters
        if self.standardize:
            doubts.check_can_standardize(self.kernel)
        stated = not isinstance(self.sigma, str) and self.sigma is not None
        # Any sigma will do here, and 2 is one that every kernel takes.
        narrowest = self.spec(1, sigma=2 if has_sigma or stated else None, columns=None)
        if self.trains and max_weight_bytes:
            check_weights(narrowest, max_weight_bytes)
