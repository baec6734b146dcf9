"""The steps of a frozen mesh: at each time, the shortest that any pilot took near there."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fracinfer.arrays import Floats
from fracinfer.solver.discretisation.graded_mesh import EqualSteps
from fracinfer.solver.kernels.adaptive import records as r

Profile = tuple[EqualSteps, ...]
_CELL = 0.02  # in the logarithm of the time since a segment's start
_MARGIN = 3  # cells: other values of theta have their fast stretches a little earlier or later


def envelope(logs: Sequence[Floats], most_steps: float) -> Profile | None:
    """The runs of steps that serve all these logged solves; None if over ``most_steps``."""
    offset, size, uncut = np.concatenate([_without_echoes(log) for log in logs], axis=1)
    first = float(uncut[offset == 0].min())
    low, high = (np.log(np.maximum(x / first, 1)) / _CELL for x in (offset, offset + size))
    low, high = np.floor(low + 1e-6).astype(int), np.ceil(high - 1e-6).astype(int)
    step = np.repeat(np.arange(len(low)), np.maximum(high - low, 1))
    shortest = np.full(high.max() + 1 + 2 * _MARGIN, np.inf)
    cells = low[step] + np.arange(len(step)) - np.searchsorted(step, step)
    np.minimum.at(shortest, cells + _MARGIN, uncut[step])
    shortest = sliding_window_view(shortest, 2 * _MARGIN + 1).min(axis=1)

    edges = np.append(0, first * np.exp(_CELL * np.arange(len(shortest) + 1)))
    taken = np.append(0, np.cumsum(np.diff(edges) / np.append(first, shortest)))
    return _on_rungs(edges, taken, first) if taken[-1] <= most_steps else None


def lengthened(profile: Profile, least: float, factor: float, late: float = 1.0) -> Profile:
    """Runs whose steps are ``factor`` times as long as these, and no shorter than ``least``.

    Towards the end they grow further, and the last is ``late`` times as long again.
    """
    sizes = np.concatenate([np.full(count, size) for size, count in profile])
    wanted = np.maximum(factor * sizes * late ** np.linspace(0, 1, len(sizes)) ** 2, least)
    if (wanted == sizes).all():
        return profile
    lengths = sizes.copy()
    lengths[-1] += 2 * wanted[-1]  # the last step goes on for good
    edges, taken = (np.append(0, np.cumsum(x)) for x in (lengths, lengths / wanted))
    return _on_rungs(edges, taken, float(wanted[0]))


def _on_rungs(edges: Floats, taken: Floats, first: float) -> Profile:
    """``taken`` counts the steps up to each edge. Each takes one, and then its nearest rung."""
    sizes = np.diff(np.interp(np.arange(math.floor(taken[-1]) + 1), taken, edges))
    rungs = np.round(r.RUNGS * np.log2(sizes / first))
    starts = np.flatnonzero(np.diff(rungs, prepend=np.inf))
    counts = np.diff(starts, append=len(rungs))
    return tuple(
        zip((first * 2 ** (rungs[starts] / r.RUNGS)).tolist(), counts.tolist(), strict=True)
    )


def _without_echoes(log: Floats) -> Floats:
    """The offsets, sizes and uncut sizes of the steps, in the segments of the schedule.

    The tiny steps after a delay's echo are of no use to a mesh, since they move with the lag.
    """
    offset, size, uncut, shift = log[:, [r.OFFSET, r.SIZE, r.UNCUT, r.SHIFTED]].T
    if shift.any():
        firsts = np.flatnonzero(offset == 0)
        for first, end in pairwise([*firsts, len(log)]):
            if shift[first]:
                ends = offset[first:end] + size[first:end]
                halfway = first + np.searchsorted(ends, ends[-1] / 2)
                uncut[first:halfway] = np.maximum(uncut[first:halfway], uncut[halfway] / 2)
    return np.array([shift + offset, size, uncut])
