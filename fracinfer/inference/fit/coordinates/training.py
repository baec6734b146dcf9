"""Improve a mode's coordinates, from its latest draws and from probes of its tails.

A map that is wrong in a tail makes a cliff there, on which paths diverge, and draws are too rare in
the tails to show it. So draws are pushed outwards, and their gradients are learnt from as well.
"""

from contextlib import suppress

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.inference.fit.coordinates.learning import learn_layer
from fracinfer.inference.fit.mode import CLOUD, STARTS, Mode, leading_count
from fracinfer.inference.logp.compiled import CompiledLogp
from fracinfer.inference.logp.region import Region
from fracinfer.inference.logp.transport import Transport
from fracinfer.inference.model.statistical_model import StatisticalModel
from fracinfer.solver.discretisation.mesh import Mesh

_REACH = 4.5  # standard deviations: a few thousand paths go about so far
_TOO_LOW = _REACH**2  # below the lowest draw's log-density: a probe has left the ridge


def _probes(u: Floats, leading: int, random: np.random.Generator) -> Floats:
    """Draws in which two of the leading coordinates are moved to anywhere within reach."""
    moved, centre, sd = random.choice(u, CLOUD), u.mean(axis=0), np.maximum(u.std(axis=0), 1)
    for k in random.integers(leading, size=(2, CLOUD)):
        moved[np.arange(CLOUD), k] = centre[k] + sd[k] * random.uniform(-_REACH, _REACH, CLOUD)
    return moved


def relearnt(
    mode: Mode,
    model: StatisticalModel,
    mesh: Mesh,
    region: Region | None,
    passes: int,
    terms: int,
    random: np.random.Generator,
) -> Mode:
    """The mode with a better map, learnt from its ``starts`` and from probes of its tails."""
    draws, leading = mode.learnt.forward(np.unique(mode.starts, axis=0)), leading_count(model.space)
    if len(draws) < STARTS + 10 * leading:  # too few for the terms
        return mode
    inner, learnt = mode._replace(learnt=Transport()).density(model, mesh, region), mode.learnt
    x, heights, gradients = _evaluated(inner, random.permutation(draws)[: 2 * CLOUD], -np.inf)
    # Draws so alike that no map can be fitted leave the last one in place.
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        for _ in range(passes):
            pushed = learnt.forward(_probes(learnt.inverse(draws), leading, random))
            more, _, slopes = _evaluated(inner, pushed, heights.min() - _TOO_LOW)
            x, gradients = np.concatenate([x, more]), np.concatenate([gradients, slopes])
            layer = learn_layer(x, gradients, leading, terms)
            if np.isfinite(layer.inverse(draws)).all():
                learnt = Transport([layer])
    return mode._replace(learnt=learnt, starts=learnt.inverse(draws))


def _evaluated(logp: CompiledLogp, x: Floats, floor: float) -> tuple[Floats, Floats, Floats]:
    """The points whose log-density is above the floor, those log-densities, and their gradients."""
    heights, gradients = map(np.array, zip(*map(logp, x), strict=True))
    return x[heights > floor], heights[heights > floor], gradients[heights > floor]
