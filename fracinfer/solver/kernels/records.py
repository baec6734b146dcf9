"""The memory layout that Python and the stepping kernels share."""

from typing import Any

import numpy as np

LANES = 8  # doubles in a vector; exponentials come in multiples of this
ALIGNMENT = 8 * LANES  # bytes
WINDOW = 4  # values of the right-hand side behind each step's polynomial
CHECKED = 6  # nodes in a check of roughness
TAPED = 3  # numbers that a forward pass leaves for the backward pass, for each node and state

# A delay's block in a row of the forcing: its value and its adjoint; the part of it that is known
# before the step; whether it was held at zero; and the weight in it of each of the step's stages.
VALUE, BAR, KNOWN, IS_HELD, WITHIN = range(5)
OF_DELAY = WITHIN + WINDOW
# The explicit method has one stage. In the places of the others it passes on the adjoint from its
# corrected state alone, and how far the predicted state was from that.
CORRECTED_BAR, CORRECTION = WITHIN + 1, WITHIN + 2

_COUNTS = (
    "states",
    "orders",  # 1, or one for each state
    "first_order",  # in theta
    "first_slope",
    "theta_size",
    "constants",
    "coefficients",  # of doses and free inputs: the last entries of theta, and of the constants
    "steps",
    "nodes",
    "forcing_size",
    "outputs",
    "dense_width",  # nodes that each output is interpolated from
    "rules",
    "stages",
    "exponentials",
    "corrections",  # 1 for "pece", 0 for "euler"
    "tape_size",
    "entries",  # of the Jacobian that are not always zero
    "band",
    "doses",
    "jumps",  # pairs of an output and a bolus at its own time
    "checks",  # of the solution's roughness
    "delays",
    "first_delay",  # its block's position in a row of the forcing
)
_ARRAYS = (
    "sizes",  # [step]
    "forcing",  # [node]: t, t - t0, the inputs
    "rule",  # [step]
    "recalled",  # [step]: exponentials that the step reads
    "absorbed",  # [step]: exponentials that it updates
    "log_lag",  # [rule, stage]
    "basis",  # [stage, node of the window, power]: of the implicit method's Lagrange polynomials
    "basis_by_power",  # [rule and pair of stages, power, stage and node of the window]
    "decay",  # [rule, distinct stage time, exponential]
    "gain",  # [rule, node of the window, exponential]
    "slow_basis",  # [power, slow exponential]
    "dense_first",  # [output]: the first of its nodes
    "dense_weights",  # [output, dense_width]
    "entry_row",  # [entry]
    "entry_column",  # [entry]
    "entry_delay",  # [entry]: through which its state acts, or -1
    "delayed_states",  # [delay]
    "past",  # the record of `delays`
    "place",  # [state]: its position among the unknowns of an implicit step
    "dose_places",  # [dose]: its first node, the end of its nodes, its state, its slot in theta
    "dose_weights",  # [dose]: of a bolus, and of an infusion for each unit of time
    "gaps",  # [node]: the time since the last one
    "jump_places",  # as for doses, with outputs in place of nodes
    "jump_weights",
    "check_first",  # [check]: the first of its nodes
    "check_weights",  # [check, node]: of a divided difference
    "adaptive",  # the record of the solve that takes over where the mesh fails, if there is one
    "settings",  # of that solve
)
_FUNCTIONS = (
    "prepare",
    "prepare_pullback",
    "rhs",
    "rhs_pullback",
    "jacobian",
    "memory_kernel",
    "memory_kernel_pullback",
    "step_forward",
    "step_backward",
    "adaptive_forward",
    "adaptive_backward",
    "open_past",
    "look_back",
    "look_back_backward",
)
_REALS = ("spacing", "reach", "highest_order", "most_roughness")
DISCRETISATION = np.dtype(
    [(name, np.int64) for name in _COUNTS + _ARRAYS + _FUNCTIONS]
    + [(name, np.float64) for name in _REALS],
    align=True,
)

_WHITENING = (
    "size",  # of a point
    "first_own",  # in a point
    "groups",
    "own",  # coordinates of a group, and so its components
    "dense",  # components, which come first
    "shared",  # locations
    "parts",  # of the precision
    "first_given",  # among the features; the logarithm of their Jacobian follows the last
    "given",  # coordinates, which are features: those of the scales
    "longest",  # axis
    "tape_size",  # for each group
    "centre",  # [coordinate]
    "given_at",  # [given]: its position in a point
    "locations",  # [shared location]: its coordinate
    "is_order",  # [shared location]: if so, the others are linear in its value, not its logit
    "scales",  # [component]: the position of its s among the features
    "is_latent",  # [component]
    "starts",  # [component]: of its axis, among a group's coordinates
    "lengths",  # [component]
    "axes",  # [group, component, longest]
    "matrices",  # [group, part, upper triangle]
    "diagonals",  # [group, component that is not dense, precision or pull, part]
)
WHITENING = np.dtype([(name, np.int64) for name in _WHITENING])

# A transport map: the nodes of each coordinate, and the nodes in each term.
FEATURES, DEGREE = 5, 4
STUDENT = 10.0  # the degrees of freedom of the densities that divide a posterior among its modes

# A bundle is an array of integers: these sizes, the addresses of `bundle.forward` and
# `bundle.backward`, and then the address of each discretisation's record.
BUNDLE_COUNT, BUNDLE_OUTPUTS, BUNDLE_STATES, BUNDLE_TAPE = range(4)
BUNDLE_FORWARD, BUNDLE_BACKWARD, BUNDLE_HEADER = range(4, 7)

# A batch, which solves one bundle for many members: see `batch`.
BATCH_BUNDLE, BATCH_THETA, BATCH_ROWS, BATCH_STATES, BATCH_TAPE = range(5)
BATCH_FORWARD, BATCH_BACKWARD = range(5, 7)

# A program is an array of integers: three sizes, a count of the draws so far, and its calls. A call
# is the address of a function and OPERANDS pointers, each an address, or -1 - k for entry k of the
# working array.
PROGRAM_CALLS, PROGRAM_ZEROED, PROGRAM_SIZE, PROGRAM_DRAWS, PROGRAM_HEADER = range(5)
OPERANDS = 9

# A solve's tape: the node at which it failed (0 if none), its roughness, and whether an adaptive
# solve took over, whose own tape then follows. If not: the constants, the values of the states at
# each node, and what the method keeps for its backward pass (`TAPED`), with its weights.
# With doses, a stepping kernel finds at each node what has been given since the last. Going
# backward, it leaves the adjoint of each node's history in the place of that of its values.
FAILED, ROUGHNESS, IS_ADAPTIVE, TAPE_HEADER = range(4)
INVALID = -1  # in place of a node: theta was not finite, or an order or a slope was not allowed
UNSOLVED = -2  # in place of a node: the solution was too rough, or the adaptive solve failed


def fill(record: Any, **fields: Any) -> list[Any]:
    """Set fields of a record. Returns the arrays that it now points to, which must be kept."""
    arrays = []
    for name, value in fields.items():
        if isinstance(value, np.ndarray):
            kind = np.int64 if value.dtype.kind == "i" else np.float64
            arrays.append(value if value.dtype.names else np.ascontiguousarray(value, kind))
            value = arrays[-1].ctypes.data
        record[name] = value
    return arrays
