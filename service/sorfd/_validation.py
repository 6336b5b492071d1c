"""Pydantic pieces shared by specs and request options, and plain messages for their errors."""

from collections.abc import Collection, Mapping
from difflib import get_close_matches
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, WithJsonSchema

from sorfd._errors import SpecError, quoted

_MOST_FAULTS = 5


class Options(BaseModel):
    """Fields that are never coerced, and whose faults are raised as a `SpecError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)

    @classmethod
    def checked(cls, fields: Mapping[str, Any]) -> Self:
        try:
            return cls.model_validate(fields)
        except ValidationError as error:
            raise SpecError(describe(error, cls.model_fields)) from None


def _whole(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("give a whole number")
    if isinstance(value, np.integer) or (isinstance(value, float) and value.is_integer()):
        return int(value)
    return value


#: Lets a strict integer field take numpy integers and 2.0, which JSON does not tell from 2.
Whole = BeforeValidator(_whole)


def choice(names: Collection[str]) -> tuple[BeforeValidator, WithJsonSchema]:
    """Return annotations for one of `names`, in any case. A numpy dtype stands for its name."""

    def canonical(value: Any) -> str:
        if isinstance(value, np.dtype) or value is np.float32 or value is np.float64:
            value = np.dtype(value).name
        if not isinstance(value, str) or value.lower() not in names:
            raise ValueError(f"give one of {', '.join(names)}")
        return value.lower()

    return BeforeValidator(canonical), WithJsonSchema({"type": "string", "enum": list(names)})


def describe(error: ValidationError, known: Collection[str]) -> str:
    """Write a sentence for each faulty field. Values are left out, since they may be huge."""
    faults = error.errors(include_url=False, include_input=False)
    # An unknown field comes first, because a misspelling often explains the other faults.
    faults.sort(key=lambda fault: fault["type"] != "extra_forbidden")
    sentences = []
    for fault in faults[:_MOST_FAULTS]:
        field = ".".join(map(str, fault["loc"]))
        if fault["type"] == "extra_forbidden":
            close = get_close_matches(field[:40], known, n=1)
            cure = f"Did you mean {close[0]}?" if close else f"The fields are {', '.join(known)}."
            sentences.append(f"{quoted(field)} is not a field. {cure}")
        elif fault["type"] == "missing":
            sentences.append(f"{field}: it is required. Add it.")
        else:
            advice = fault["msg"].removeprefix("Value error, ").replace("Input should", "it must")
            sentences.append(f"{field}: {advice}." if field else f"{advice}.")
    return " ".join(sentences)
