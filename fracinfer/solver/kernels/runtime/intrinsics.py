"""What a kernel can do beyond Numba's own language: read pointers and records, call by address."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from fracinfer.equations.codegen.native import NO_MEMORY, special_symbol
from fracinfer.solver.kernels.runtime.pointers import IS_CHECKED, Doubles, Integers, fields_of
from fracinfer.solver.kernels.runtime.records import MeshRecord
from fracinfer.solver.kernels.runtime.translation import kernel as kernel

if IS_CHECKED:
    from fracinfer.solver.kernels.runtime.checked import CheckedPointer, element

Typed = tuple[Any, Callable[..., Any]]

DOUBLES, _INTEGERS = map(
    CheckedPointer if IS_CHECKED else types.CPointer, (types.float64, types.int64)
)
LARGEST = 1e300

tgamma = types.ExternalFunction("tgamma", types.float64(types.float64))
_digamma = types.ExternalFunction(special_symbol("psi"), types.float64(types.float64, types.int32))


@kernel
def digamma(x: float) -> float:
    return _digamma(x, numba.int32(0))


def _cast_to(target: Any) -> Any:
    @intrinsic
    def cast(typing: Any, address: Any) -> Typed:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], context.get_value_type(target))

        return target(types.int64), emit

    return cast


class _WithPointers(types.Record):
    dtype = property(lambda self: np.dtype((np.void, self.size)))  # NumPy has no pointers

    def __repr__(self) -> str:
        return "Record"  # Numba prints every type in every pass, and would list all the fields


register_model(_WithPointers)(models.RecordModel)


def reader_of(record: Any) -> Any:
    """The function by which a kernel reads a `Record` of this class from its address."""
    kinds = {int: types.int64, float: types.float64, Doubles: DOUBLES, Integers: _INTEGERS}
    fields = fields_of(record).items()
    members = [(name, {"type": kinds[kind], "offset": 8 * k}) for name, (k, kind) in fields]
    return _cast_to(_WithPointers(members, 8 * len(members), aligned=True))


doubles, integers = _cast_to(DOUBLES), _cast_to(_INTEGERS)
record_at: Callable[[int], MeshRecord] = reader_of(MeshRecord)


def element_at(context: Any, builder: Any, array: Any, index: Any, width: int = 1) -> Any:
    if IS_CHECKED:
        return element(context, builder, array, index, width)
    return builder.gep(array, [index])


@intrinsic
def at(typing: Any, array: Any, index: Any) -> Typed:
    """The pointer to an element, which must exist."""
    return array(array, types.int64), lambda context, b, _, args: element_at(context, b, *args)


@intrinsic
def address_of(typing: Any, array: Any) -> Typed:
    return types.int64(DOUBLES), lambda _, builder, __, args: builder.ptrtoint(
        args[0], ir.IntType(64)
    )


@intrinsic
def add_atomically(typing: Any, counter: Any, amount: Any) -> Typed:
    """Add to an integer that threads share. Returns its value before."""
    return types.int64(_INTEGERS, types.int64), lambda _, builder, __, args: builder.atomic_rmw(
        "add", *args, "seq_cst"
    )


def _emit_call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    values = cgutils.unpack_tuple(builder, args[1])
    function = ir.FunctionType(ir.IntType(64), [value.type for value in values])
    return builder.call(builder.inttoptr(args[0], function.as_pointer()), values)


@intrinsic
def try_call(typing: Any, address: Any, *arguments: Any) -> Typed:
    """`call`, but it gives `NO_MEMORY` where that would raise."""
    return types.int64(types.int64, types.StarArgTuple.from_types(arguments)), _emit_call


@intrinsic
def call(typing: Any, address: Any, *arguments: Any) -> Typed:
    """Call the C function at an address, and give its result. If it has raised, so does this."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = _emit_call(context, builder, signature, args)
        with builder.if_then(builder.icmp_signed("==", result, result.type(NO_MEMORY)), False):
            context.call_conv.return_user_exc(builder, MemoryError)
        return result

    return types.int64(types.int64, types.StarArgTuple.from_types(arguments)), emit
