"""A *block*: a matrix with a row and a column for each stage of a step, held by rows in one vector.

``@`` multiplies blocks and `Stages`, as in NumPy. The rest of a block's arithmetic is a `Vector`'s.
"""

import operator
from functools import partial, reduce
from typing import Any

import numpy as np
from numba.extending import intrinsic, lower_builtin, type_callable

from fracinfer.solver.kernels.runtime.intrinsics import Typed
from fracinfer.solver.kernels.runtime.lanes import (
    Vector,
    add_halves,
    add_neighbours,
    loader,
    pick,
    spreader,
)
from fracinfer.solver.kernels.runtime.records import SQUARE, WINDOW

Block = Any
_BLOCK, _STAGES = Vector(SQUARE), Vector(WINDOW)
_ROWS, _COLUMNS = np.divmod(np.arange(SQUARE), WINDOW)  # of each lane
_PRODUCTS = {(_BLOCK, _BLOCK): _BLOCK, (_BLOCK, _STAGES): _STAGES, (_STAGES, _BLOCK): _STAGES}
_FUSED = ["contract"]

load_block, filled = loader(SQUARE), spreader(SQUARE)
type_callable(operator.matmul)(lambda _: lambda a, b: _PRODUCTS.get((a, b)))


def _entries(builder: Any, block: Any, rows: Any, columns: Any) -> Any:
    return pick(builder, block, (rows * WINDOW + columns).tolist())


def _times_stages(builder: Any, block: Any, stages: Any) -> Any:
    terms = builder.fmul(block, pick(builder, stages, _COLUMNS.tolist()), flags=_FUSED)
    while (half := terms.type.count // 2) >= WINDOW:
        halves = (pick(builder, terms, range(k, k + half)) for k in (0, half))
        terms = add_neighbours(builder, *halves)
    return terms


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


@intrinsic
def inverse(typing: Any, block: Any) -> Typed:
    """By cofactors, which need no pivoting, and of which none waits for another.

    Each column is first scaled to a sum of 1, or the determinant might overflow.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        times, plus, minus = (
            partial(one, flags=_FUSED) for one in (builder.fmul, builder.fadd, builder.fsub)
        )
        sizes = add_halves(
            builder, context.get_function(abs, _BLOCK(_BLOCK))(builder, args), WINDOW
        )
        scales = builder.fdiv(_STAGES.llvm([1.0] * WINDOW), sizes)
        scaled = times(args[0], pick(builder, scales, _COLUMNS.tolist()))
        # Entry (i, j) of each minor. That in lane (r, c) lacks the row c and the column r.
        top, middle, low = (
            [_entries(builder, scaled, i + (i >= _COLUMNS), j + (j >= _ROWS)) for j in range(3)]
            for i in range(3)
        )
        first, second, third = (
            times(one, minus(times(middle[j], low[k]), times(middle[k], low[j])))
            for one, (j, k) in zip(top, ((1, 2), (2, 0), (0, 1)), strict=True)
        )
        signs = _BLOCK.llvm(((-1.0) ** (_ROWS + _COLUMNS)).tolist())
        adjugate = times(plus(plus(first, second), third), signs)
        terms = times(
            pick(builder, adjugate, range(WINDOW)), pick(builder, scaled, range(0, SQUARE, WINDOW))
        )
        determinant = pick(builder, add_halves(builder, terms, 1), [0] * WINDOW)
        return times(adjugate, pick(builder, builder.fdiv(scales, determinant), _ROWS.tolist()))

    return _BLOCK(_BLOCK), emit
