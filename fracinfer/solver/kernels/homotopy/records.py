"""The memory layout that Python and the kernels of the homotopy share."""

from fracinfer.solver.kernels.runtime.pointers import Doubles, Function, Integers, Record

END = 1e-13  # a path that cannot be finished is followed until this share of it remains


class SystemRecord(Record):
    """The shape of a square system. Each list of ends starts with 0."""

    unknowns: int
    terms: int
    term_ends: Integers  # [equation]
    factor_ends: Integers  # [term]
    factors: Integers  # unknowns, each as often as its power
    probe: Doubles  # [equation]: a complex error of size 1
    newton: Function
