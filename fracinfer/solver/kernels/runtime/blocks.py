"""A *block*: a matrix with a row and a column for each stage of a step, held by rows in one vector.

``@`` multiplies blocks and `Stages`, as in NumPy. The rest of a block's arithmetic is a `Vector`'s.
"""

import operator
from functools import partial, reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, lower_builtin, type_callable

from fracinfer.solver.kernels.runtime.intrinsics import Typed
from fracinfer.solver.kernels.runtime.lanes import (
    Vector,
    add_each,
    add_halves,
    loader,
    pick,
    spreader,
)
from fracinfer.solver.kernels.runtime.records import SQUARE, WINDOW

Block = Any
_BLOCK, _STAGES = Vector(SQUARE), Vector(WINDOW)
_ROWS, _COLUMNS = np.divmod(np.arange(SQUARE), WINDOW)  # of each lane
_PRODUCTS = {(_BLOCK, _BLOCK): _BLOCK, (_BLOCK, _STAGES): _STAGES, (_STAGES, _BLOCK): _STAGES}
_QUARTERS = np.array([0, 2, 8, 10])[:, None] + [0, 1, 4, 5]  # the lanes of each
_FUSED = ["contract"]

load_block, filled = loader(SQUARE), spreader(SQUARE)
type_callable(operator.matmul)(lambda _: lambda a, b: _PRODUCTS.get((a, b)))


def _entries(builder: Any, block: Any, rows: Any, columns: Any) -> Any:
    return pick(builder, block, (rows * WINDOW + columns).tolist())


def _times_stages(builder: Any, block: Any, stages: Any) -> Any:
    rows = (_entries(builder, block, i, np.arange(WINDOW)) for i in range(WINDOW))
    return add_each(builder, (builder.fmul(row, stages, flags=_FUSED) for row in rows))


@lower_builtin(operator.matmul, Vector, Vector)
def _product(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    (a, b), times = args, partial(builder.fmul, flags=_FUSED)
    if signature.args[0] == _STAGES:
        return add_halves(builder, times(pick(builder, a, _ROWS.tolist()), b), WINDOW)
    if signature.args[1] == _STAGES:
        return _times_stages(builder, a, b)
    terms = (
        times(_entries(builder, a, _ROWS, k), _entries(builder, b, k, _COLUMNS))
        for k in range(WINDOW)
    )
    return reduce(partial(builder.fadd, flags=_FUSED), terms)


@intrinsic
def identity(typing: Any) -> Typed:
    return _BLOCK(), lambda *_: _BLOCK.llvm(np.eye(WINDOW).ravel().tolist())


@intrinsic
def in_each_row(typing: Any, stages: Any) -> Typed:
    """A block's product with this, entry by entry, scales each of its columns."""
    return _BLOCK(_STAGES), lambda _, b, __, args: pick(b, args[0], _COLUMNS.tolist())


def _near_reciprocal(builder: Any, sizes: Any) -> Any:
    """Powers of two, by negating the exponents: that is exact, and quicker than dividing."""
    bits = ir.VectorType(ir.IntType(64), WINDOW)
    exponents = builder.and_(builder.bitcast(sizes, bits), bits([0x7FF << 52] * WINDOW))
    return builder.bitcast(builder.sub(bits([0x7FE << 52] * WINDOW), exponents), sizes.type)


@intrinsic
def inverse(typing: Any, block: Any) -> Typed:
    """By the adjugates of its quarters A, B, C and D, which need no pivoting.

    Each column is first scaled to a sum near 1, or the determinant might overflow. A quarter is a
    vector, by rows, and ``#`` stands for its adjugate.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        times, plus, minus = (
            partial(one, flags=_FUSED) for one in (builder.fmul, builder.fadd, builder.fsub)
        )

        def product(x: Any, of_x: str, y: Any, of_y: str) -> Any:
            """Entry by entry, with the lanes of each that these digits name."""
            return times(pick(builder, x, map(int, of_x)), pick(builder, y, map(int, of_y)))

        def after_adjugate(x: Any, y: Any) -> Any:  # x# y
            return minus(product(x, "3300", y, "0123"), product(x, "1122", y, "2301"))

        def less(x: Any, k: str, y: Any, z: Any, of_adjugate: bool) -> Any:
            """x times the determinant of quarter k, less ``y z`` or ``y z#``."""
            straight = product(y, "0123", z, "3030" if of_adjugate else "0303")
            first = minus(product(x, "0123", minors, 4 * k), straight)
            return (plus if of_adjugate else minus)(first, product(y, "1032", z, "2121"))

        sizes = context.get_function(abs, _BLOCK(_BLOCK))(builder, args)
        scales = _near_reciprocal(builder, add_halves(builder, sizes, WINDOW))
        scaled = times(args[0], pick(builder, scales, _COLUMNS.tolist()))
        a, b, c, d = (pick(builder, scaled, lanes.tolist()) for lanes in _QUARTERS)
        corner = [pick(builder, scaled, lanes.tolist()) for lanes in _QUARTERS.T]
        minors = minus(times(corner[0], corner[3]), times(corner[1], corner[2]))
        a_b, d_c = after_adjugate(a, b), after_adjugate(d, c)
        outer = times(product(minors, "0123", minors, "3210"), _STAGES.llvm([0.5] * WINDOW))
        determinant = add_halves(builder, minus(outer, product(a_b, "0123", d_c, "0213")), 1)
        # The adjugates of the quarters of the block's own adjugate.
        top = less(a, "3", b, d_c, False), less(c, "1", d, a_b, True)
        low = less(b, "2", a, d_c, True), less(d, "0", c, a_b, False)
        halves = (pick(builder, x, (3, 1, 7, 5, 2, 0, 6, 4), y) for x, y in (top, low))
        adjugate = pick(builder, next(halves), range(SQUARE), next(halves))
        factors = builder.fdiv(scales, pick(builder, determinant, [0] * WINDOW))
        signs = _BLOCK.llvm(((-1.0) ** (_ROWS + _COLUMNS)).tolist())
        return times(times(adjugate, signs), pick(builder, factors, _ROWS.tolist()))

    return _BLOCK(_BLOCK), emit
