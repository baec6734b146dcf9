"""The members of a batch of `solve`, each with the steps and error control of a solve alone."""

import warnings
from collections.abc import Sequence
from functools import partial

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.cores import granted_cores
from fracinfer.errors import FracinferError, FracinferWarning, listed
from fracinfer.solver.arguments import is_classical, require_room
from fracinfer.solver.error_control.accuracy import Accuracy
from fracinfer.solver.error_control.budget import FOR_ONE_SOLVE, Pilot, step_cost
from fracinfer.solver.error_control.solution import Solved, solve_within
from fracinfer.solver.schedule import Schedule
from fracinfer.solver.system import System
from fracinfer.threads import in_threads

# A member's error control runs in Python, one thread at a time. It takes as long as so many
# explicit steps of one state.
_WORTH_A_THREAD = 1500
_MOST_PARTS = 1000


def solve_members(
    system: System, schedule: Schedule, thetas: Floats, accuracy: Accuracy
) -> list[Solved]:
    """Solve each member. The first that fails raises its error, with its place and values."""
    require_room(len(thetas), len(schedule.times) * system.states)
    doubts = dict[int, str]()

    def solve(member: int) -> Solved:
        pilot, warn = Pilot(schedule, thetas[member]), partial(doubts.__setitem__, member)
        classical = is_classical(system, pilot.theta.tolist())
        try:
            return solve_within(system, pilot, accuracy, FOR_ONE_SOLVE, classical, warn)
        except FracinferError as error:
            error.args = (f"{_described(system, thetas, member)} {error}",)
            raise

    solved, left = [solve(0)], np.arange(1, len(thetas))
    work = solved[0].steps * system.states * step_cost(system, solved[0].method, not accuracy.step)
    threads = min(1 + int(work / _WORTH_A_THREAD), len(left), granted_cores())
    if threads > 1:
        parts = np.array_split(left, min(len(left), _MOST_PARTS))
        for found in in_threads(threads, lambda part: [*map(solve, part.tolist())], parts):
            solved += found
    else:
        solved += map(solve, left.tolist())
    if doubts:
        first, *others = sorted(doubts)
        rest = f" The same holds for {members_in_words(others)}." if others else ""
        message = f"{_described(system, thetas, first)} {doubts[first]}{rest}"
        warnings.warn(message, FracinferWarning, stacklevel=3)
    return solved


def members_in_words(members: Sequence[int]) -> str:
    return f"member{'s' * (len(members) > 1)} {listed(members, 10)}"


def _described(system: System, thetas: Floats, member: int) -> str:
    varying = zip(system.layout.names, thetas[member], (thetas != thetas[0]).any(0), strict=False)
    own = [f"{name} = {value:g}" for name, value, varies in varying if varies]
    return f"Member {member} of the batch{f' ({listed(own, 10)})' if own else ''}:"
