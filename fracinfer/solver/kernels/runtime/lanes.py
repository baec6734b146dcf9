"""Vectors of doubles: `LANES` exponentials or members of a batch, or the `WINDOW` stages of a step.

The loops over these are short, so the compiler's vectoriser would spend more on its checks than on
the work. A `Vector` is an explicit LLVM vector, which every processor maps to its own registers.
"""

import operator
from collections.abc import Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from fracinfer.solver.kernels.runtime.intrinsics import DOUBLES, Typed, element_at
from fracinfer.solver.kernels.runtime.records import LANES, WINDOW

Stages = Any  # a vector of one state's values, at each stage of a step
Lanes = Any
_INT32 = ir.IntType(32)


class Vector(types.Type):
    """So many doubles, with ``+``, ``-``, ``*``, `abs` and an index. A number acts on each."""

    def __init__(self, width: int) -> None:
        super().__init__(f"fracinfer_vector_{width}")
        self.width, self.llvm = width, ir.VectorType(ir.DoubleType(), width)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.llvm)


def pick(builder: Any, vector: Any, lanes: Iterable[int], other: Any = None) -> Any:
    """Emit a vector of these lanes. Those of ``other`` are counted on from the first's."""
    mask = list(lanes)
    return builder.shuffle_vector(vector, other or vector, ir.VectorType(_INT32, len(mask))(mask))


def _in_every_lane(builder: Any, value: Any, kind: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    first = builder.insert_element(kind.llvm(ir.Undefined), value, _INT32(0))
    return pick(builder, first, [0] * kind.width)


def _result_of(a: Any, b: Any) -> Any:
    kinds = {a, b} - {types.float64}
    return next(iter(kinds)) if [type(one) for one in kinds] == [Vector] else None


def _define(instruction: str, *operations: Any) -> None:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vectors = (_in_every_lane(builder, one, signature.return_type) for one in args)
        return getattr(builder, instruction)(*vectors, flags=["contract"])

    for operation in operations:
        type_callable(operation)(lambda _: _result_of)
        for kinds in ((Vector, Vector), (Vector, types.float64), (types.float64, Vector)):
            lower_builtin(operation, *kinds)(emit)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
type_callable(abs)(lambda _: lambda a: a if isinstance(a, Vector) else None)


@lower_builtin(abs, Vector)
def _abs(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    bits = ir.VectorType(ir.IntType(64), signature.return_type.width)
    unsigned = builder.and_(builder.bitcast(args[0], bits), bits([2**63 - 1] * bits.count))
    return builder.bitcast(unsigned, args[0].type)


type_callable(operator.getitem)(
    lambda _: lambda a, k: types.float64 if isinstance(a, Vector) else None
)
lower_builtin(operator.getitem, Vector, types.Integer)(
    lambda _, builder, __, args: builder.extract_element(*args)
)


def _vector_at(context: Any, builder: Any, array: Any, index: Any, kind: Any) -> Any:
    first = element_at(context, builder, array, index, kind.width)
    return builder.bitcast(first, kind.llvm.as_pointer())


def loader(width: int) -> Any:
    """``load(array, index)``, for vectors of this width."""
    kind = Vector(width)

    @intrinsic
    def load(typing: Any, array: Any, index: Any) -> Typed:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(_vector_at(context, builder, args[0], args[1], kind), align=8)

        return kind(DOUBLES, types.int64), emit

    return load


def spreader(width: int) -> Any:
    """``spread(number)``: a vector of this width, with the number in every lane."""
    kind = Vector(width)

    @intrinsic
    def spread(typing: Any, value: Any) -> Typed:
        return kind(types.float64), lambda _, b, __, args: _in_every_lane(b, args[0], kind)

    return spread


def _places(context: Any, builder: Any, args: Any, width: int) -> list[Any]:
    array, first, stride = args[:3]
    indices = (builder.add(first, builder.mul(stride, stride.type(k))) for k in range(width))
    return [element_at(context, builder, array, index) for index in indices]


def _from_numbers(builder: Any, numbers: list[Any]) -> Any:
    vector = Vector(len(numbers)).llvm(ir.Undefined)
    for k, number in enumerate(numbers):
        vector = builder.insert_element(vector, number, _INT32(k))
    return vector


def _gatherer(width: int) -> Any:
    """``gather(array, first, stride)``: a vector of this width, from elements that lie apart."""
    kind = Vector(width)

    @intrinsic
    def gather(typing: Any, array: Any, first: Any, stride: Any) -> Typed:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            places = _places(context, builder, args, width)
            return _from_numbers(builder, [builder.load(place) for place in places])

        return kind(DOUBLES, types.int64, types.int64), emit

    return gather


load, spread, gather = loader(LANES), spreader(LANES), _gatherer(LANES)
load_stages, gather_stages = loader(WINDOW), _gatherer(WINDOW)


@intrinsic
def stages_from(typing: Any, values: Any) -> Typed:
    """A tuple of numbers as a vector."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _from_numbers(builder, cgutils.unpack_tuple(builder, args[0]))

    return Vector(WINDOW)(values), emit


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Typed:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _vector_at(context, builder, args[0], args[1], value), align=8)
        return context.get_dummy_value()

    return types.void(DOUBLES, types.int64, value), emit


@intrinsic
def scatter(typing: Any, array: Any, first: Any, stride: Any, value: Any) -> Typed:
    """The reverse of `gather`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        for k, place in enumerate(_places(context, builder, args, value.width)):
            builder.store(builder.extract_element(args[3], _INT32(k)), place)
        return context.get_dummy_value()

    return types.void(DOUBLES, types.int64, types.int64, value), emit


def add_halves(builder: Any, vector: Any, width: int) -> Any:
    """Emit the sum of a vector's pieces of this width."""
    while (half := vector.type.count // 2) >= width:
        low, high = (pick(builder, vector, range(k, k + half)) for k in (0, half))
        vector = builder.fadd(low, high)
    return vector


def add_each(builder: Any, vectors: Iterable[Any]) -> Any:
    """Emit the sums of four vectors, as one. Few lanes cross between a register's halves."""

    def added(a: Any, b: Any, first: Iterable[int], second: Iterable[int]) -> Any:
        return builder.fadd(pick(builder, a, first, b), pick(builder, a, second, b))

    a, b, c, d = (add_halves(builder, one, WINDOW) for one in vectors)
    pairs = (added(*two, (0, 4, 2, 6), (1, 5, 3, 7)) for two in ((a, b), (c, d)))
    return added(next(pairs), next(pairs), (0, 1, 6, 7), (2, 3, 4, 5))


@intrinsic
def total(typing: Any, value: Any) -> Typed:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_element(add_halves(builder, args[0], 1), _INT32(0))

    return types.float64(value), emit


@intrinsic
def two_totals(typing: Any, a: Any, b: Any) -> Typed:
    """The `total` of each, as the vector (a, a, b, b)."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b = (add_halves(builder, one, WINDOW) for one in args)
        pairs = builder.fadd(pick(builder, a, (0, 1, 4, 5), b), pick(builder, a, (2, 3, 6, 7), b))
        return builder.fadd(pairs, pick(builder, pairs, (1, 0, 3, 2)))

    return Vector(WINDOW)(a, b), emit


@intrinsic
def totals(typing: Any, a: Any, b: Any, c: Any, d: Any) -> Typed:
    """The `total` of each, as one vector. It costs about as much as two of them."""
    return Vector(WINDOW)(a, b, c, d), lambda _, builder, __, args: add_each(builder, args)
