"""Find pulses that the equations write in terms of ``t``, before a graded mesh is tried.

Two meshes that both step over a dose agree with each other. Once a mesh touches it, the error
control does the rest. So the first mesh need only see most of the total variation of each term.
"""

import math
from functools import lru_cache

import numpy as np
import sympy as sp

from fracinfer.arrays import Floats
from fracinfer.equations.codegen.calculator import Calculator
from fracinfer.equations.expressions.parser import symbol
from fracinfer.equations.expressions.shared import Shared, bottom_up, parts_of
from fracinfer.equations.plain import PlainModel
from fracinfer.solver.schedule import Schedule
from fracinfer.solver.system import System

_SAMPLES = 2**14
_SEEN = 0.7  # of a term's total variation


def step_that_sees_pulses(system: System, schedule: Schedule, theta: Floats, most: float) -> float:
    """``most``, or less if steps of that length could miss what some term does in time."""
    if not (terms := _terms_in_time(system.plain)) or not schedule.span:
        return most
    spacing = schedule.span / _SAMPLES
    values = dict(zip(system.layout.symbols, theta, strict=False))
    values |= {"q": theta[system.layout.orders].min()}
    values |= {"t": schedule.t0 + spacing * (np.arange(_SAMPLES) + 0.5)}
    stride = widest = 2 ** max(math.floor(math.log2(most / spacing)), 0)
    with np.errstate(all="ignore"):
        for samples in map(Calculator(values), terms):
            whole = _least_variation(samples, 1)
            while stride > 1 and _least_variation(samples, stride) < _SEEN * whole:
                stride //= 2
    return most if stride == widest else stride * spacing


def _least_variation(samples: Floats, stride: int) -> float:
    """The total variation of every ``stride``-th sample and the two ends, least over all shifts."""
    kept = samples.reshape(-1, min(stride, len(samples)))
    ends = np.abs(kept[0] - samples[0]) + np.abs(samples[-1] - kept[-1])
    return float((ends + np.abs(np.diff(kept, axis=0)).sum(axis=0)).min())


@lru_cache(maxsize=256)
def _terms_in_time(plain: PlainModel) -> tuple[sp.Expr, ...]:
    """The largest parts of the right-hand side that depend on t, but on no state or input."""
    others = {symbol(name) for name in (*plain.states, *plain.inputs)}

    def is_whole(e: sp.Expr) -> bool:
        """Whether to leave a term unsplit. Sums are split, as a pulse may be small in one."""
        return not (e.free_symbols & others or e.is_Add or isinstance(e, Shared))

    rhs = plain.rhs if plain.uses("t") else ()
    parts = [*rhs, *(part for e in bottom_up(rhs, is_whole) for part in parts_of(e))]
    in_time = (e for e in dict.fromkeys(parts) if symbol("t") in e.free_symbols)
    return tuple(e for e in in_time if not e.free_symbols & others)
