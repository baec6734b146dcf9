"""Vectors of doubles, for the loops over exponentials.

Those loops are short, so the compiler's vectoriser would spend more on its checks than on the work.
`Lanes` is an explicit LLVM vector, which every processor maps to its own registers.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from fracinfer.solver.kernels.runtime.intrinsics import DOUBLES, Typed, element_at
from fracinfer.solver.kernels.runtime.records import LANES

_VECTOR, _INT32 = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)


class Lanes(types.Type):
    """`LANES` doubles, with ``+`` and ``*``."""

    def __init__(self) -> None:
        super().__init__("fracinfer_lanes")


_LANES = Lanes()


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _define(operation: Any, instruction: str) -> None:
    type_callable(operation)(lambda _: lambda a, b: _LANES if a == b == _LANES else None)
    lower_builtin(operation, Lanes, Lanes)(
        lambda _, builder, __, args: getattr(builder, instruction)(*args, flags=["contract"])
    )


_define(operator.add, "fadd")
_define(operator.mul, "fmul")


def _vector_at(context: Any, builder: Any, array: Any, index: Any) -> Any:
    return builder.bitcast(element_at(context, builder, array, index, LANES), _VECTOR.as_pointer())


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Typed:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_vector_at(context, builder, *args), align=8)

    return _LANES(DOUBLES, types.int64), emit


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Typed:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _vector_at(context, builder, *args[:2]), align=8)
        return context.get_dummy_value()

    return types.void(DOUBLES, types.int64, _LANES), emit


@intrinsic
def spread(typing: Any, value: Any) -> Typed:
    """A number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), args[0], _INT32(0))
        return builder.shuffle_vector(first, first, ir.VectorType(_INT32, LANES)([0] * LANES))

    return _LANES(types.float64), emit


@intrinsic
def total(typing: Any, value: Any) -> Typed:
    """The sum of the lanes, by halves."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector, width = args[0], LANES // 2
        while width:
            low, high = (
                builder.shuffle_vector(vector, vector, ir.VectorType(_INT32, width)(list(lanes)))
                for lanes in (range(width), range(width, 2 * width))
            )
            vector, width = builder.fadd(low, high), width // 2
        return builder.extract_element(vector, _INT32(0))

    return types.float64(_LANES), emit
