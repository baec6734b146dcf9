"""The threads that share the members of a batch, or the subjects of a study: see `kernels.team`."""

import math
import multiprocessing
import os
from functools import cache

import numpy as np

from fracinfer.arrays import Integers
from fracinfer.cores import available_cores, granted_cores
from fracinfer.solver.kernel_cache import kernel_code
from fracinfer.solver.kernels.runtime.pointers import IS_CHECKED
from fracinfer.solver.kernels.runtime.records import TeamRecord

_WORTH_A_THREAD = 40_000  # numbers on tapes: they take 0.1 ms, a few times its start and its end
# In the checked mode a new thread would wait for Python's lock, which an Op's caller holds.
_CAN_START = os.name == "posix" and not IS_CHECKED


@cache
def _idle_cores() -> Integers:
    """Those that no team is using. So chains that fill the cores start no further threads.

    A worker process cannot know what the others are doing, and keeps to one.
    """
    idle = np.array([1 if multiprocessing.parent_process() else available_cores()], np.int64)
    os.register_at_fork(after_in_child=lambda: idle.fill(1))
    return idle


def team_for(
    task: tuple[str, str], tape_size: float, most: float, grain: int = 1
) -> TeamRecord | None:
    """A team for a kernel, of the cores that are granted now; or None where one thread will do.

    Args:
        tape_size: Of each item, as the measure of its work.
        most: Items that a loop will have.
        grain: Each part starts at a multiple of this.
    """
    fewest = max(math.ceil(_WORTH_A_THREAD / tape_size), grain)
    if not _CAN_START or most < 2 * fewest or (threads := granted_cores()) < 2:
        return None
    share_out, work = (kernel_code("team", name) for name in ("share_out", "work"))
    functions = {"share_out": share_out, "work": work, "task": kernel_code(*task)}
    return TeamRecord(**functions, threads=threads, fewest=fewest, grain=grain, idle=_idle_cores())
