"""The memory layout that Python and the stepping kernels share."""

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.solver.kernels.runtime.pointers import Address, Doubles, Function, Integers, Record

LANES = 8  # doubles in a vector; exponentials come in multiples of this
ALIGNMENT = 8 * LANES  # bytes
WINDOW = 4  # values of the right-hand side behind each step's polynomial
SQUARE = WINDOW * WINDOW  # entries of a matrix over the stages of an implicit step
CHECKED = 6  # nodes in a check of roughness
TAPED = 3  # numbers that a forward pass leaves for the backward pass, for each node and state

# A row of the Adams weights: see `adams_weights`. The new node's row has no part in the prediction.
# In its place is the oldest node's weight in the constant exponential.
PREDICTED, CORRECTED, PREDICTED_BY_Q, CORRECTED_BY_Q, ROW = range(5)
NEW = TO_BASE = WINDOW * ROW
ROWS = NEW + ROW  # numbers for each rule

# A delay's block in a row of the forcing: its value and its adjoint; the part of it that is known
# before the step; whether it was held at zero; and the weight in it of each of the step's stages.
VALUE, BAR, KNOWN, IS_HELD, WITHIN = range(5)
OF_DELAY = WITHIN + WINDOW
# The explicit method has one stage. In the places of the others it passes on the adjoint from its
# corrected state alone, and how far the predicted state was from that.
CORRECTED_BAR, CORRECTION = WITHIN + 1, WITHIN + 2

# A bundle is an array of integers: these sizes, the addresses of `bundle.forward` and
# `bundle.backward`, and then the address of each discretisation's record.
BUNDLE_COUNT, BUNDLE_OUTPUTS, BUNDLE_STATES, BUNDLE_TAPE = range(4)
BUNDLE_FORWARD, BUNDLE_BACKWARD, BUNDLE_HEADER = range(4, 7)

# A batch, which solves one bundle for many members: see `batch`.
BATCH_BUNDLE, BATCH_THETA, BATCH_ROWS, BATCH_STATES, BATCH_TAPE = range(5)
BATCH_FORWARD, BATCH_BACKWARD, BATCH_PACK_FORWARD, BATCH_PACK_BACKWARD = range(5, 9)
BATCH_FORWARD_TEAM, BATCH_BACKWARD_TEAM = range(9, 11)

# A solve's tape: the node at which it failed (0 if none), its roughness, and whether an adaptive
# solve took over, whose own tape then follows. If not: the constants, the values of the states at
# each node, and what the method keeps for its backward pass (`TAPED`), with its weights.
# With doses, a stepping kernel finds at each node what has been given since the last. Going
# backward, it leaves the adjoint of each node's history in the place of that of its values.
FAILED, ROUGHNESS, IS_ADAPTIVE, TAPE_HEADER = range(4)
INVALID = -1  # in place of a node: theta was not finite, or an order or a slope was not allowed
UNSOLVED = -2  # in place of a node: the solution was too rough, or the adaptive solve failed


def aligned(array: Floats) -> Floats:
    """A copy whose vectors each lie within one cache line."""
    block = np.empty(array.size + ALIGNMENT // 8)
    copy = block[-block.ctypes.data % ALIGNMENT // 8 :][: array.size].reshape(array.shape)
    copy[...] = array
    return copy


class TeamRecord(Record):
    """The threads that share one kind of loop: see `team`."""

    task: Function
    threads: int  # the most
    fewest: int  # items that are worth a thread
    grain: int  # each part starts at a multiple of this
    idle: Integers  # one count of cores, which all teams share
    share_out: Function
    work: Function


class EquationFields(Record):
    """The sizes and the compiled functions of a `System`."""

    states: int
    orders: int  # 1, or one for each state
    theta_size: int
    constants: int
    coefficients: int  # of doses and free inputs: the last entries of theta, and of the constants
    forcing_size: int
    lifted: int  # values at the end of a row of the forcing, which `lift` fills
    lift: Function
    prepare: Function
    prepare_pullback: Function
    rhs: Function
    rhs_pullback: Function


class JacobianFields(Record):
    """Its entries that are not always zero, for Newton's method."""

    jacobian: Function
    entries: int
    is_linear: int  # the Jacobian does not depend on the states
    keeps_factors: int  # of Newton's matrix on the tape, as a linear system's are exact
    shares_factors: int  # among the steps of a rule, as the Jacobian is constant
    iterations: int  # the most, on a fixed mesh. As a constant, `tailoring` would unroll them
    entry_row: Integers
    entry_column: Integers
    entry_delay: Integers  # through which the entry's state acts, or -1
    entry_block: Integers  # of Newton's matrix, which `sparse_lu` describes
    blocks: int
    block_column: Integers
    elimination: Integers  # the states, in its order
    row_first: Integers  # [state]: the first block of its row
    diagonal: Integers
    row_end: Integers


class MemoryFields(Record):
    """What the weights of the fractional integral are made from, once q is known."""

    remembers: Integers  # [state]: 0 if its order is fixed at 1, and else 1
    rules: int  # distinct patterns of a step and the steps behind it
    stages: int
    exponentials: int
    weights: int  # in each order's table, with their derivatives by q
    spacing: float  # of the logarithms of their decay rates
    reach: float
    log_lag: Doubles  # [rule, distinct stage time]
    basis: Doubles  # [stage, node of the window, power]: the implicit method's Lagrange polynomials
    basis_by_power: Doubles  # [vector of local weights, power, lane]
    slow_basis: Doubles  # [power, slow exponential]
    at_order_1: Doubles  # the weights themselves, for the states that do not remember


class DelayFields(Record):
    delays: int
    first_delay: int  # its block's position in a row of the forcing
    delayed_states: Integers  # [delay]
    past: Address  # of a `delays.records.PastRecord`
    open_past: Function
    look_back: Function
    look_back_backward: Function


class DoseFields(Record):
    """On a mesh, all of them. An adaptive solve has only the *jumps*: boluses at an output."""

    doses: int
    dose_places: Integers  # [dose]: its first node, the end of its nodes, its state, its slot
    dose_weights: Doubles  # [dose]: of a bolus, and of an infusion for each unit of time
    is_dosed: Integers  # [state]
    gaps: Doubles  # [node]: the time since the last one
    jumps: int
    jump_places: Integers  # as for doses, with outputs in place of nodes
    jump_weights: Doubles


class SolveRecord(DoseFields, DelayFields, MemoryFields, JacobianFields, EquationFields):
    """What a solve on a fixed mesh and an adaptive one both have."""

    outputs: int


class StepFields(Record):
    """A fixed mesh, and the kernels of its method."""

    steps: int
    nodes: int
    sizes: Doubles  # [step]
    forcing: Doubles  # [node]: t, t - t0, the inputs
    to_forcing: int  # from the constants on a tape to its copy of these rows, if any are lifted
    rule: Integers  # [step]
    recalled: Integers  # [step]: exponentials that an implicit step reads
    absorbed: Integers  # [step]: exponentials that it updates
    live: Integers  # [rule]: exponentials that an Adams step updates
    decay: Doubles  # [rule, distinct stage time, exponential]
    gain: Doubles  # [rule, node of the window, exponential]
    dense_width: int  # nodes that each output is interpolated from
    dense_first: Integers  # [output]: the first of its nodes
    dense_weights: Doubles  # [output, dense_width]
    corrections: int  # 1 for "pece", 0 for "euler"
    step_forward: Function
    step_backward: Function
    rhs_in_packs: Function  # with `LANES` members in the place of each number
    pullback_in_packs: Function
    memory_kernel: Function  # the user's own
    memory_kernel_pullback: Function


class FallbackFields(Record):
    """The checks of a mesh's roughness, and the adaptive solve that takes over where it fails."""

    checks: int
    check_first: Integers  # [check]: the first of its nodes
    check_weights: Doubles  # [check, node]: of a divided difference
    most_roughness: float
    adaptive: Address  # of an `adaptive.records.AdaptiveRecord`, or 0
    settings: Doubles
    adaptive_forward: Function
    adaptive_backward: Function


class MeshRecord(FallbackFields, StepFields, SolveRecord):
    first_order: int  # in theta
    first_slope: int
    highest_order: float
    tape_size: int
