"""The method and the tolerance that a user asks for."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.equations.plain import PlainModel
from fracinfer.errors import InputError, require_known
from fracinfer.solver.methods import METHODS, methods_for
from fracinfer.values import by_name, finite

if TYPE_CHECKING:
    from fracinfer.solver.error_control.budget import Pilot
    from fracinfer.solver.system import System

# The defaults. A study starts loosest, because it goes on to refine for its likelihood.
SOLVE_RTOL, TRAJECTORY_RTOL, STUDY_RTOL = 1e-6, 1e-4, 1e-3
RTOL_RANGE = (1e-11, 0.1)
# A state that is k links from where a solve starts grows from zero as t^k, and may never pass
# 1e-100. To give it digits of its own takes ever more steps, so beyond this many links the states
# share a scale. Nearer ones keep their own, as they may be in quite different units.
_REMOTE = 10


@dataclass(frozen=True)
class Accuracy:
    """What a mesh is chosen for: a tolerance, or else a ``step``."""

    method: str
    rtol: float
    atol: tuple[float, ...]  # for each state; NaN stands for the default
    step: float | None = None
    may_refine: bool = True  # beyond this, where a likelihood needs it

    def automatic(self, rtol: float) -> "Accuracy":
        """The same with this ``rtol``, by any method, whatever step was asked for."""
        return replace(self, method="auto", rtol=rtol, step=None)

    def loosened(self, rtol: float) -> "Accuracy":
        """The same with this ``rtol``, and each ``atol`` scaled in proportion."""
        return replace(self, rtol=rtol, atol=tuple(a * rtol / self.rtol for a in self.atol))

    def allowed(self, outputs: Floats, system: "System", pilot: "Pilot") -> Floats:
        """The error allowed in each output. Those and theta may have a first axis of members."""
        size, initial = np.abs(outputs), pilot.theta[..., None, system.layout.initial]
        scales = np.maximum(size.max(axis=-2, keepdims=True), np.abs(initial))
        if system.states > _REMOTE:
            sources = np.union1d(initial.nonzero()[-1], pilot.schedule.doses.state)
            is_remote = system.sparsity.links_from(sources) > _REMOTE
            remote = scales[..., is_remote]
            scales[..., is_remote] = remote.clip(remote.max(-1, keepdims=True, initial=0) / 1000)
        atol = self.rtol / 1000 * scales
        if not all(map(math.isnan, self.atol)):
            atol = np.where(np.isnan(self.atol), atol, self.atol)
        return atol + self.rtol * size


def read_accuracy(
    plain: PlainModel, method: Any, rtol: Any, atol: Any, step: Any, default_rtol: float
) -> Accuracy:
    require_known([method], ("auto", *METHODS), "There is no method {}.")
    if method not in ("auto", *methods_for(plain)):
        what = "delays" if plain.delays else f"the {plain.derivative.title} derivative"
        raise InputError(
            f"method={method!r} cannot solve equations with {what}. Use method='auto'."
        )
    if step is None and method != "auto" and METHODS[method].is_uniform:
        raise InputError(f"method={method!r} works on a uniform step. Give one, as in step=0.01.")
    if step is not None:
        if rtol is not None or atol is not None:
            raise InputError("step takes the place of a tolerance. Give step, or rtol and atol.")
        if (step := finite(step, "step")) <= 0:
            raise InputError(f"step must be positive; got {step:g}.")
    rtol = default_rtol if rtol is None else finite(rtol, "rtol")
    if not RTOL_RANGE[0] <= rtol <= RTOL_RANGE[1]:
        raise InputError(f"rtol must be from {RTOL_RANGE[0]:g} to {RTOL_RANGE[1]:g}; got {rtol:g}.")
    if not isinstance(atol, Mapping):
        atol = dict.fromkeys(plain.states, atol)
    given = by_name(dict.fromkeys(plain.states) | dict(atol), plain.states, "atol")
    atols = tuple(np.nan if value is None else finite(value, "atol") for value in given)
    if any(value < 0 for value in atols):
        raise InputError(f"atol cannot be negative; got {np.nanmin(atols):g}.")
    return Accuracy(method, rtol, atols, step)
