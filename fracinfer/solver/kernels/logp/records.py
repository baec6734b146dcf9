"""The memory layout that Python and the kernels of the log-density share."""

from fracinfer.solver.kernels.runtime.pointers import Doubles, Integers, Record

# A transport map: the nodes of each coordinate, and the nodes in each term.
FEATURES, DEGREE = 5, 4
STUDENT = 10.0  # the degrees of freedom of the densities that divide a posterior among its modes

# A program is an array of integers: three sizes, a count of the draws so far, and its calls. A call
# is the address of a function and OPERANDS pointers, each an address, or -1 - k for entry k of the
# working array.
PROGRAM_CALLS, PROGRAM_ZEROED, PROGRAM_SIZE, PROGRAM_DRAWS, PROGRAM_HEADER = range(5)
OPERANDS = 9


class WhiteningRecord(Record):
    size: int  # of a point
    first_own: int  # in a point
    groups: int
    own: int  # coordinates of a group, and so its components
    dense: int  # components, which come first
    shared: int  # locations
    parts: int  # of the precision
    first_given: int  # among the features; the logarithm of their Jacobian follows the last
    given: int  # coordinates, which are features: those of the scales
    longest: int  # axis
    tape_size: int  # for each group
    centre: Doubles  # [coordinate]
    given_at: Integers  # [given]: its position in a point
    locations: Integers  # [shared location]: its coordinate
    is_order: Integers  # [shared location]: the others are linear in its value, not its logit
    scales: Integers  # [component]: the position of its s among the features
    is_latent: Doubles  # [component]
    starts: Integers  # [component]: of its axis, among a group's coordinates
    lengths: Integers  # [component]
    axes: Doubles  # [group, component, longest]
    matrices: Doubles  # [group, part, upper triangle]
    diagonals: Doubles  # [group, component that is not dense, precision or pull, part]
