"""The memory layout that Python and the kernels of delays share."""

from fracinfer.solver.kernels.runtime.pointers import Doubles, Function, Integers, Record, fields_of

NODES = 5  # of a piece's polynomial
AGES = 1e300  # the length of the history

# The columns of the table of pieces: the start and the end of its segment; its offset there, its
# size, and the inverse of that; its last node; the last piece of its segment; how many of its
# nodes are absent, as they lie before the segment; and each node's position and Lagrange factor.
BASE, END, OFFSET, SIZE, INVERSE, LAST_NODE, LAST_PIECE, ABSENT, POSITIONS = range(9)
SCALES = POSITIONS + NODES
OF_PIECE = SCALES + NODES


class LagFields(Record):
    """What is known of the delays before a solve."""

    t0: float
    delays: int
    lags: Integers  # [delay]: its position among the constants
    columns: Integers  # [delay]: its state's column among the values
    width: int  # of the values
    is_under_root: Integers  # [delay]: a negative value would make the right-hand side NaN
    history: Function
    history_pullback: Function
    first_delay: int  # as in `runtime.records.DelayFields`
    forcing_size: int
    forcing: Doubles  # of a fixed mesh: its rows, without their blocks
    stages: int
    is_blended: int  # each piece is a blend of the next two, which makes its derivative continuous
    pieces: Doubles


class PastRecord(LagFields):
    """The lags, with what a solve keeps of its past in its own copy of the record."""

    constants: Doubles
    constants_bar: Doubles
    values: Doubles  # [node, column]
    values_bar: Doubles
    known: int  # the last node before the step
    newest: int  # the last piece that may be read; it also serves for all later times
    room: int  # for pieces, in an adaptive solve
    run: int  # nodes since the solution was last singular
    cursors: Integers  # [delay]: the piece that it read last
    spare: Doubles
    rows: Doubles  # of the forcing, with their blocks
    nudge: float  # added to the step's own node, when a rate is read at its predicted value


FIELDS = len(fields_of(PastRecord))
