"""Improve a mode's coordinates, from its latest draws and from probes of its tails.

A map that is wrong in a tail makes a cliff there, on which paths diverge, and draws are too rare in
the tails to show it. So draws are pushed outwards, and their gradients are learnt from as well.
"""

from contextlib import suppress

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.inference.fit.coordinates.learning import learn_layer
from fracinfer.inference.fit.mode import Mode, leading_count
from fracinfer.inference.logp.compiled import CompiledLogp
from fracinfer.inference.logp.region import Region
from fracinfer.inference.logp.transport import Transport
from fracinfer.inference.model.statistical_model import StatisticalModel
from fracinfer.solver.discretisation.mesh import Mesh

_DRAWS, _PROBES = 800, 400  # enough for a few dozen terms in each coordinate
_REACH = 4.5  # standard deviations: a few thousand paths go about so far
_TOO_LOW = 20.0  # below the log-density that the map expects: a probe has left the ridge


def probes(u: Floats, leading: int, random: np.random.Generator) -> Floats:
    """Draws in which two of the leading coordinates are moved to anywhere within reach."""
    moved = random.choice(u, _PROBES)
    for which in random.integers(leading, size=(2, _PROBES)):
        moved[np.arange(_PROBES), which] = random.uniform(-_REACH, _REACH, _PROBES)
    return moved


def relearnt(
    mode: Mode,
    model: StatisticalModel,
    mesh: Mesh,
    region: Region | None,
    passes: int,
    random: np.random.Generator,
) -> Mode:
    """The mode's ``starts`` are its draws. Each pass probes with the last one's map."""
    draws, leading = mode.learnt.forward(np.unique(mode.starts, axis=0)), leading_count(model.space)
    if len(draws) < 10 * leading + 40:
        return mode
    inner, learnt = mode._replace(learnt=Transport()).density(model, mesh, region), mode.learnt
    x, gradients = _evaluated(inner, random.permutation(draws)[:_DRAWS])
    # Draws so alike that no map can be fitted leave the last one in place.
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        for _ in range(passes):
            logp = mode._replace(learnt=learnt).density(model, mesh, region)
            u = probes(learnt.inverse(draws), leading, random)
            surplus = np.array([logp(one)[0] + one @ one / 2 for one in u])
            more = _evaluated(inner, learnt.forward(u[surplus > np.median(surplus) - _TOO_LOW]))
            x, gradients = np.concatenate([x, more[0]]), np.concatenate([gradients, more[1]])
            layer = learn_layer(x, gradients, leading)
            if np.isfinite(layer.inverse(draws)).all():
                learnt = Transport([layer])
    return mode._replace(learnt=learnt, starts=learnt.inverse(draws))


def _evaluated(logp: CompiledLogp, x: Floats) -> tuple[Floats, Floats]:
    """Those that are possible, and their gradients."""
    results = [logp(one) for one in x]
    is_possible = np.isfinite([value for value, _ in results])
    return x[is_possible], np.reshape([gradient for _, gradient in results], x.shape)[is_possible]
