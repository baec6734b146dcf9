"""The memory layout that Python and the kernels of the log-density share."""

from fracinfer.solver.kernels.runtime.pointers import Doubles, Function, Integers, Record

# A transport map: the nodes of each coordinate, and the nodes in each term.
FEATURES, DEGREE = 5, 4
STUDENT = 10.0  # the degrees of freedom of the densities that divide a posterior among its modes

# A program is an array of integers: a header, and then its calls. They come in *blocks*: one before
# the subjects, one for each subject, and one after them.
PROGRAM_SIZE, PROGRAM_ZEROED, PROGRAM_SCRATCH = range(3)  # lengths in the two arrays
PROGRAM_SUBJECTS, PROGRAM_STARTS, PROGRAM_TEAM = range(3, 6)  # STARTS: each block's first call
PROGRAM_SHARED, PROGRAM_SUMS, PROGRAM_POINT_BAR = range(6, 9)  # for `program._add_up`
PROGRAM_DRAWS, PROGRAM_HEADER = range(9, 11)  # how many the sampler has made
# A call is made once for each row of its first operand. An operand is an address; or -1 - k for
# entry k of the working array; or -1 - SCRATCH - k for entry k of its thread's scratch array.
CALL_FUNCTION, CALL_ROWS, CALL_WIDTH, CALL_HEADER = range(4)
OPERANDS, SCRATCH = 9, 2**48

# A state of a climb has these two, and then its point and the objective's gradient.
LOGP, OBJECTIVE, OF_STATE = range(3)
PAIRS, EVALUATIONS = range(2)  # that a climb has made
CLIMB_MEMORY = 30  # pairs: a long memory follows a ridge


class ClimbRecord(Record):
    size: int  # of a point
    function: Function  # `program.run`
    program: int
    tolerance: float  # the relative gain at which it ends
    scales: Doubles
    here: Doubles  # its present state
    pairs: Doubles  # [slot, move or change or product]
    counts: Integers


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
    paths: int  # in a group
    tape_size: int  # for each group
    centre: Doubles  # [coordinate]
    given_at: Integers  # [given]: its position in a point
    locations: Integers  # [shared location]: its coordinate
    is_order: Integers  # [shared location]: the others are linear in its value, not its logit
    scales: Integers  # [component]: the position of its s among the features
    is_latent: Doubles  # [component]
    places: Integers  # [component]: among a group's coordinates, before its paths are turned
    path_starts: Integers  # [path, and the end]: among those coordinates
    axes: Doubles  # [group, path, axis, padded length]
    axes_size: int  # for each group
    matrices: Doubles  # [group, part, upper triangle]
    diagonals: Doubles  # [group, precision or pull, part, padded component that is not dense]
