"""The memory layout that Python and the adaptive kernels share."""

from fracinfer.solver.kernels.runtime.pointers import Doubles, Function, Integers, Record, fields_of
from fracinfer.solver.kernels.runtime.records import WINDOW, SolveRecord

PAST = 6  # nodes kept from earlier steps; those of the step on trial follow them
NOW = PAST - 1
ROWS = PAST + WINDOW
RUNGS = 4  # of the ladder of steps, in each doubling
SAMPLES = 16  # parts of the span, in each of which one Jacobian is kept

# Set for each solve. Then follow the least and the largest floor of each state: the size below
# which its error is held to an absolute tolerance.
TOLERANCE, LARGEST_STEP, MOST_STEPS, SETTINGS = range(4)

# A tape opens with a report: these numbers; each state's lowest value, highest value and first
# node; and for each sample its score, its step, and the entries of its Jacobian.
STATUS, STEPS, LANDINGS, LONGEST, REACHED, STATE, VALUE, LAST_SIZE, REPORT = range(9)
DONE, STUCK, TOO_MANY = range(3)  # so the status is also the `FAILED` of any other tape
# Then comes a row for each step, for as long as there is room. For a gradient, a row goes on with
# the states, g, and the derivatives by q at each stage.
OFFSET, SIZE, UNCUT, SEGMENT, KNOWN, OUTPUTS, SHIFTED, LOGGED = range(8)

# The columns of the tables of segments and of doses. With delays, a solve cuts the segments at
# the echoes of their starts. An echo has a level, which counts its lags; a shift, from the start of
# the segment that was cut; and a longest first step.
START, LENGTH, FIRST_OUTPUT, FIRST_DOSE, FIRST_PIECE, END_PIECE = range(6)
LEVEL, SHIFT, OPENING, OF_SEGMENT = range(6, 10)
DOSED, SLOT, BOLUS, INFUSION, OF_DOSE = range(5)

KINK, SIGMOID, PEAK, PHASE = range(4)  # see `solver.switches`


class TimelineFields(Record):
    """The segments between doses and breaks, with their inputs and outputs."""

    t0: float
    span: float
    knot_spacing: float
    segments: int
    segment_table: Doubles  # [segment and the end]
    dose_table: Doubles  # [dose in a segment]
    piece_starts: Doubles  # [piece of the inputs]: offsets in their segments
    polynomials: Doubles  # [piece, column of the forcing after the two times, power]
    outputs_at_t0: int
    output_rows: Integers  # [output, in order of time]: its place in the result
    output_segments: Integers
    output_offsets: Doubles
    deepest: int  # level of an echo
    most_segments: int  # with the echoes


class MethodFields(Record):
    """How a step is tried."""

    decay_rates: Doubles
    cutoff: float
    shortest: float
    fractions: Doubles  # [stage]: of the step
    defect_weights: (
        Doubles  # [stage]: its error, for a defect of 1 in g at the start of a step of 1
    )
    has_instant: int
    switches: int
    switch_kinds: Integers
    switch_values: Function  # called like rhs
    find_switch: Function
    attempt: Function
    forward: Function
    remember: Function
    replay: Function


class ProgressFields(Record):
    """What changes from step to step, in a solve's own copy of the record."""

    segment: int
    piece: int
    offset: float  # of the step's start, in its segment
    step: float
    log_step: float
    last_step: float
    longest: float  # that the delays allow
    known: int  # of the past nodes, how many are smooth enough to use
    live: int  # exponentials that this step reads
    absorbed: int  # exponentials that hold the last step
    done: int  # outputs
    window: Doubles  # the Lagrange basis of this step's g
    may_extrapolate: int
    worst: int  # the state with the largest error
    growth: float
    nearness: float  # to a kink, as a share of the switch's change over a step
    landing: float  # the step that ends at the next switch
    landings: int


class WorkspaceFields(Record):
    """A solve's own arrays. Python sets their offsets, and `new_workspace` makes them addresses."""

    fixed: Doubles  # the constants of `System`
    times: Doubles  # [row]: from the start of the step
    y: Doubles  # [row, state]
    g: Doubles
    forcing: Doubles  # [stage, and one to spare]
    history: Doubles  # [stage, state]
    by_q: Doubles
    base: Doubles  # [state]: the initial value, the doses, and the constant exponential
    infused: Doubles  # [state]: the rate of its infusions
    seed: Doubles  # [state]: a guess at the size of one that starts from zero
    side: Doubles  # [state]: of zero
    last_size: Doubles  # [state]: after the last step that was not tiny
    allowed: Doubles
    error: Doubles
    polynomial: Doubles  # [state, power]: g over the last step
    spare: Doubles  # [2, state], and 2 * WINDOW**2 numbers more
    adams_window: Doubles  # the Lagrange basis of that method's last polynomial, and its weights
    power: Doubles  # [order]: the step to that order
    tolerance: Doubles  # [order]
    integrals: Doubles  # [order, power]: of lag**power over a step of 1
    switch_rows: Doubles  # [near, largest, the start and each stage; switch]
    local: Doubles  # [state, stage, stage]
    for_newton: Doubles  # to spare
    jacobians: Doubles
    change: Doubles
    constant_weight: Doubles  # [order]
    matrix: Doubles  # from here on, nothing is set to zero
    table: Doubles  # of weights
    z: Doubles  # [state, exponential]
    decay: Doubles  # [stage, exponential]
    moments: Doubles  # [power, exponential]


class AdaptiveRecord(ProgressFields, MethodFields, TimelineFields, SolveRecord, WorkspaceFields):
    to_by_q: int  # the strides of the table
    stride: int
    is_taped: int
    report_size: int
    zeroed: int  # the workspace so far
    workspace_size: int


FIELDS, ARRAY_COUNT = len(fields_of(AdaptiveRecord)), len(fields_of(WorkspaceFields))
