"""The numba type of a SIMD vector, and the tools with which `simd` defines operations on it.

This module and `simd` hold all of the project's LLVM IR.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, register_model

CPU_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
REGISTER_BITS = 512 if "+avx512f" in CPU_FEATURES else 256

I32 = ir.IntType(32)


class Vector(types.Type):  # type: ignore[misc]
    """The numba type of `registers` SIMD registers, each with `lanes` values of `dtype`."""

    def __init__(self, dtype: Any, registers: int = 1, lanes: int | None = None) -> None:
        self.dtype = dtype
        self.registers = registers
        self.lanes = lanes or REGISTER_BITS // dtype.bitwidth
        super().__init__(f"{registers}x{self.lanes}x{dtype}")

    @property
    def floats(self) -> Any:
        """The LLVM type of one register."""
        scalar = ir.FloatType() if self.dtype.bitwidth == 32 else ir.DoubleType()
        return ir.VectorType(scalar, self.lanes)

    @property
    def integers(self) -> Any:
        """The LLVM type of one register whose bits are read as integers."""
        return ir.VectorType(ir.IntType(self.dtype.bitwidth), self.lanes)

    def call(self, builder: Any, name: str, *operands: Any, returns: Any = None) -> Any:
        """Call an LLVM intrinsic; `{}` in its name stands for this register type."""
        signature = ir.FunctionType(returns or self.floats, [each.type for each in operands])
        name = name.format(f"v{self.lanes}f{self.dtype.bitwidth}")
        return builder.call(
            cgutils.get_or_insert_function(builder.module, signature, name), operands
        )


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    """Tells numba to hold a `Vector` as an LLVM array of registers."""

    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.ArrayType(vector.floats, vector.registers))


def primitive(define: Callable[..., Any]) -> Any:
    """Turn `define(*types) -> (result type, emit(builder, *values))` into a numba function.

    `emit` sees each vector as a list of registers and each array as a pointer to its data.
    """

    def typer(_: Any, *given: Any) -> Any:
        if isinstance(given[0], types.StarArgTuple):
            given = tuple(given[0])
        result, emit = define(*given)

        def lower(context: Any, builder: Any, _: Any, packed: Any) -> Any:
            values = cgutils.unpack_tuple(builder, packed[0])
            for index, kind in enumerate(given):
                if isinstance(kind, Vector):
                    values[index] = cgutils.unpack_tuple(builder, values[index])
                elif isinstance(kind, types.Array):
                    values[index] = context.make_array(kind)(context, builder, values[index]).data
            value = emit(builder, *values)
            return cgutils.pack_array(builder, value) if isinstance(result, Vector) else value

        return result(types.StarArgTuple.from_types(given)), lower

    typer.__name__ = typer.__qualname__ = define.__name__
    return intrinsic(prefer_literal=True)(typer)


def register_at(builder: Any, vector: Vector, data: Any, index: Any) -> Any:
    """Return a pointer to the register that starts at element `index` of `data`."""
    return builder.bitcast(builder.gep(data, [index]), vector.floats.as_pointer())


def register_starts(builder: Any, vector: Vector, at: Any, stride: Any) -> list[Any]:
    """Return the index at which each register starts: `at`, `at + stride`, and so on."""
    return [builder.add(at, builder.mul(stride, at.type(k))) for k in range(vector.registers)]


def broadcast(builder: Any, kind: Any, scalar: Any) -> Any:
    """Return a register of type `kind` that has `scalar` in every lane."""
    first = builder.insert_element(kind(None), scalar, I32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(I32, kind.count)(None))


def first_lanes(builder: Any, lanes: int, count: Any) -> Any:
    """Return a mask that is true in the first `count` lanes."""
    kind = ir.VectorType(I32, lanes)
    limit = broadcast(builder, kind, builder.trunc(count, I32))
    return builder.icmp_signed("<", kind(list(range(lanes))), limit)


def write_first(builder: Any, data: Any, at: Any, count: Any, value: Any, element: str) -> None:
    """Store the first `count` lanes of `value`. `element` is LLVM's name for a lane's type."""
    place = builder.bitcast(builder.gep(data, [at]), value.type.as_pointer())
    operands = value, place, I32(1), first_lanes(builder, value.type.count, count)
    signature = ir.FunctionType(ir.VoidType(), [each.type for each in operands])
    name = f"llvm.masked.store.v{value.type.count}{element}.p0"
    builder.call(cgutils.get_or_insert_function(builder.module, signature, name), operands)


def exchange_lanes(builder: Any, register: Any, stride: int) -> Any:
    """Return the register with each lane i swapped with lane `i ^ stride`."""
    count = register.type.count
    partners = ir.VectorType(I32, count)([lane ^ stride for lane in range(count)])
    return builder.shuffle_vector(register, register, partners)
