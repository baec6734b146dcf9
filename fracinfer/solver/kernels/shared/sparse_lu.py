"""LU factors of Newton's matrix, which has a `Block` for each pair of states that interact.

`Sparsity` has chosen the order of elimination, and left room for what fills in. The matrix is held
by rows, and becomes L, the inverses of U's diagonal blocks, and the rest of U (Saad, Iterative
Methods for Sparse Linear Systems, 10.3). No rows are exchanged. So a state's units do not matter,
and rounding errors of large states cannot leak into one that is absent.
"""

from fracinfer.solver.kernels.runtime.blocks import inverse, load_block
from fracinfer.solver.kernels.runtime.intrinsics import kernel
from fracinfer.solver.kernels.runtime.lanes import load_stages, store
from fracinfer.solver.kernels.runtime.pointers import Doubles
from fracinfer.solver.kernels.runtime.records import SQUARE, WINDOW, SolveRecord


@kernel
def factorise(record: SolveRecord, matrix: Doubles, in_row: Doubles) -> None:
    """In place. ``in_row`` is room for the block that each column has in the present row."""
    columns, diagonal, end = record.block_column, record.diagonal, record.row_end
    for rank in range(record.states):
        i = record.elimination[rank]
        for block in range(record.row_first[i], end[i]):
            in_row[columns[block]] = block * SQUARE
        for block in range(record.row_first[i], diagonal[i]):
            k = columns[block]
            multiple = load_block(matrix, block * SQUARE) @ load_block(matrix, diagonal[k] * SQUARE)
            store(matrix, block * SQUARE, multiple)
            for above in range(diagonal[k] + 1, end[k]):
                place, change = (
                    int(in_row[columns[above]]),
                    multiple @ load_block(matrix, above * SQUARE),
                )
                store(matrix, place, load_block(matrix, place) - change)
        store(matrix, diagonal[i] * SQUARE, inverse(load_block(matrix, diagonal[i] * SQUARE)))


@kernel
def substitute(record: SolveRecord, matrix: Doubles, x: Doubles) -> None:
    """Solve with the factors, in place. ``x`` is [state, stage]."""
    columns, diagonal = record.block_column, record.diagonal
    for rank in range(1, record.states):
        i = record.elimination[rank]
        own = load_stages(x, i * WINDOW)
        for block in range(record.row_first[i], diagonal[i]):
            own -= load_block(matrix, block * SQUARE) @ load_stages(x, columns[block] * WINDOW)
        store(x, i * WINDOW, own)
    for rank in range(record.states - 1, -1, -1):
        i = record.elimination[rank]
        own = load_stages(x, i * WINDOW)
        for block in range(diagonal[i] + 1, record.row_end[i]):
            own -= load_block(matrix, block * SQUARE) @ load_stages(x, columns[block] * WINDOW)
        store(x, i * WINDOW, load_block(matrix, diagonal[i] * SQUARE) @ own)


@kernel
def substitute_transposed(record: SolveRecord, matrix: Doubles, x: Doubles) -> None:
    columns, diagonal = record.block_column, record.diagonal
    for rank in range(record.states):
        i = record.elimination[rank]
        own = load_stages(x, i * WINDOW) @ load_block(matrix, diagonal[i] * SQUARE)
        store(x, i * WINDOW, own)
        for block in range(diagonal[i] + 1, record.row_end[i]):
            other = columns[block] * WINDOW
            store(x, other, load_stages(x, other) - own @ load_block(matrix, block * SQUARE))
    for rank in range(record.states - 1, 0, -1):
        i = record.elimination[rank]
        own = load_stages(x, i * WINDOW)
        for block in range(record.row_first[i], diagonal[i]):
            other = columns[block] * WINDOW
            store(x, other, load_stages(x, other) - own @ load_block(matrix, block * SQUARE))
