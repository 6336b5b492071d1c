"""A spec's `inputs`: the list of its columns, each with its kind and its learnt constants."""

import struct
from collections import Counter
from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from sorfd._errors import quoted
from sorfd.inputs.kinds import AnyKind
from sorfd.inputs.kinds.base import Kind, Listed
from sorfd.inputs.limits import MOST_COLUMNS, MOST_LEVEL_TEXT


def _checked_together(inputs: tuple[Kind, ...]) -> tuple[Kind, ...]:
    names = Counter(kind.name for kind in inputs)
    if None in names and len(names) > 1:
        raise ValueError("give every column a name, or none")
    commonest, count = names.most_common(1)[0]
    if commonest and count > 1:
        raise ValueError(f"{quoted(commonest)} is there twice. Give each name once")
    if level_text(inputs) > MOST_LEVEL_TEXT:
        raise ValueError(f"the levels have over {MOST_LEVEL_TEXT:,} characters. Give fewer")
    return inputs


Inputs = Annotated[
    tuple[Annotated[AnyKind, Field(discriminator="kind")], ...],
    Listed,
    Field(min_length=1, max_length=MOST_COLUMNS),
    AfterValidator(_checked_together),
]


def level_text(inputs: Sequence[Kind]) -> int:
    """Count the characters of all the levels."""
    lists = (getattr(kind, field, ()) for kind in inputs for field in ("levels", "rare"))
    return sum(sum(map(len, levels)) for levels in lists)


def as_document(inputs: Sequence[Kind]) -> list[dict[str, Any]]:
    """Return the inputs as JSON values, without the fields that are null."""
    return [kind.model_dump(mode="json", exclude_none=True) for kind in inputs]


def as_fingerprint_text(documents: Sequence[dict[str, Any]]) -> str:
    """Write the result of `as_document` so that equal inputs, and no others, give equal texts."""
    return ";".join(
        ",".join(f"{field}:{_in_hex(value)}" for field, value in sorted(document.items()))
        for document in documents
    )


def _in_hex(value: Any) -> str:
    if isinstance(value, list):
        return " ".join(map(_in_hex, value))
    if isinstance(value, str):
        return value.encode().hex()
    return struct.pack(">d", value).hex()
