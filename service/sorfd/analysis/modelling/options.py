"""The options of training, which the library, the commands and Dask share."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from sorfd._errors import quoted
from sorfd._validation import Options, choice
from sorfd.analysis.options import Kinds
from sorfd.features.fields import Columns, Seed, Size
from sorfd.features.methods import METHODS
from sorfd.features.spec import MapSpec, MethodName
from sorfd.features.storage.weights import UNTRAINED
from sorfd.inputs.tables.table import Expected

#: The kernels that a model can have, each with the parameters that it is given.
KERNEL_PARAMETERS: dict[str, dict[str, float]] = {
    "matern": {"nu": 1.5},
    "gaussian": {},
    "rational_quadratic": {"alpha": 1.0},
    "laplacian": {},
}
#: The sums take 16 D² bytes, and solving takes three times that: 12 GiB at this D.
LARGEST_D = 16384


class TrainOptions(Options):
    """The options of training, whichever way it is asked for."""

    target: str | None = Field(None, description="The name of the column to predict.")
    task: Annotated[str, *choice(("classification", "regression"))] | None = None
    D: Size | None = Field(None, le=LARGEST_D, description="By default, it follows the rows.")
    method: MethodName = "sorf2"
    kernel: Annotated[str, *choice(KERNEL_PARAMETERS)] = "matern"
    seed: Seed = 0
    columns: Columns | None = Field(None, description="The inputs. By default, all but the target.")
    kinds: Kinds | None = None

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.target in (self.columns or ()):
            raise ValueError(f"columns: {quoted(self.target)} is the target. Leave it out")
        if self.target in (self.kinds or {}):
            raise ValueError(f"kinds: {quoted(self.target)} is the target. Give it a task instead")
        return self

    @classmethod
    def checked(cls, fields: Any) -> Self:
        """Raise SpecError for any fault that can be found without the rows."""
        options = super().checked(fields)
        options.spec(d=1, D=options.D or 1, sigma=1)
        return options

    @property
    def expected(self) -> Expected:
        """How the inputs are to be read."""
        return Expected(columns=self.columns, kinds=self.kinds or {})

    def spec(self, **learnt: Any) -> MapSpec:
        """Join the options with the fields that have been learnt from the rows."""
        weights = UNTRAINED if METHODS[self.method].fitted else None
        given = {"method": self.method, "kernel": self.kernel, "seed": self.seed}
        return MapSpec(**given, **KERNEL_PARAMETERS[self.kernel], weights=weights, **learnt)
