"""The members of a batch of `solve`, each with the steps and error control of a solve alone."""

import warnings
from collections.abc import Sequence
from functools import partial

from fracinfer.arrays import Floats
from fracinfer.errors import FracinferError, FracinferWarning, listed
from fracinfer.solver.arguments import is_classical, require_room
from fracinfer.solver.error_control.accuracy import Accuracy
from fracinfer.solver.error_control.budget import FOR_ONE_SOLVE, Pilot
from fracinfer.solver.error_control.solution import Solved, solve_within
from fracinfer.solver.schedule import Schedule
from fracinfer.solver.system import System


def solve_members(
    system: System, schedule: Schedule, thetas: Floats, accuracy: Accuracy
) -> list[Solved]:
    """Solve each member. The first that fails raises its error, with its place and values."""
    require_room(len(thetas), len(schedule.times) * system.states)
    solved, doubts = [], dict[int, str]()
    for member, theta in enumerate(thetas):
        pilot, warn = Pilot(schedule, theta), partial(doubts.__setitem__, member)
        classical = is_classical(system, theta.tolist())
        try:
            solved.append(solve_within(system, pilot, accuracy, FOR_ONE_SOLVE, classical, warn))
        except FracinferError as error:
            error.args = (f"{_described(system, thetas, member)} {error}",)
            raise
    if doubts:
        first, *others = doubts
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
