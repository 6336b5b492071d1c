"""The kinds of column that a map can encode. A new kind is a file here, and a name in `AnyKind`."""

from typing import TypeAlias, get_args

from sorfd.inputs.kinds.base import Kind
from sorfd.inputs.kinds.category import Category
from sorfd.inputs.kinds.number import Number
from sorfd.inputs.kinds.time import Time
from sorfd.inputs.kinds.vector import Vector

#: A column is guessed to have the first of these kinds that suits it.
AnyKind: TypeAlias = Vector | Number | Time | Category

KINDS: dict[str, type[Kind]] = {
    kind.model_fields["kind"].default: kind for kind in get_args(AnyKind)
}
