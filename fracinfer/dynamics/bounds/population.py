"""The Mittag-Leffler bound on a weighted total of the states."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from fracinfer.dynamics.bounds.claims import (
    Answer,
    Claim,
    as_sum,
    ceiling_lines,
    outside_theory,
    weighted_sum,
)
from fracinfer.dynamics.bounds.orthant import why_not_positive
from fracinfer.dynamics.proofs.bound import find_bound
from fracinfer.dynamics.proofs.signomials import TooHard
from fracinfer.dynamics.vector_field import VectorField, read_start
from fracinfer.equations.model import Model
from fracinfer.errors import InputError, shown

_NODES = 16


@dataclass(frozen=True)
class PopulationBound(Claim):
    """``W(t) <= limit + (start - limit) E_q(-rate t**q)`` for W, a weighted sum of the states.

    The first of the ``weights`` is 1. A ``rate`` of 0 means that W never rises. ``certificate`` is
    the proof, as text.
    """

    weights: dict[str, float] = field(default_factory=dict)
    start: float = np.nan
    limit: float = np.inf
    rate: float = np.nan
    q: float = np.nan
    certificate: str = field(default="", repr=False)

    def at(self, elapsed: ArrayLike) -> np.ndarray:
        """The bound on W at these times since the start; infinite if there is none."""
        try:
            times = np.asarray(elapsed, float)
        except (TypeError, ValueError):
            times = np.array(np.nan)
        if not (np.isfinite(times) & (times >= 0)).all():
            raise InputError(f"elapsed must be finite times of at least 0; got {shown(elapsed)}.")
        if not self:
            return np.full(times.shape, np.inf)
        decay = relaxation(self.rate * times**self.q, self.q)
        return self.limit + (self.start - self.limit) * decay


def relaxation(x: np.ndarray, q: float) -> np.ndarray:
    """The Mittag-Leffler function ``E_q(-x)`` for x >= 0 and q <= 1, to about 1e-13.

    The inverse Laplace transform of ``s**(q - 1) / (s**q + x)`` at t = 1, by the trapezoidal rule
    on a parabolic contour (Weideman and Trefethen 2007).
    """
    step, scale = 3 / _NODES, np.pi * _NODES / 12
    w = 1 + 1j * step * np.arange(-_NODES, _NODES + 1)
    s = scale * w**2
    terms = np.exp(s) * w * s ** (q - 1) / (s**q + np.asarray(x)[..., None])
    return np.clip(step * scale / np.pi * terms.sum(axis=-1).real, 0, 1)


def population_bound(
    model: Model,
    params: Mapping[str, float] | None,
    initial: Mapping[str, float],
    q: float | Mapping[str, float] = 1.0,
) -> PopulationBound:
    """Bound a weighted sum W of the states at all times, from ``D^q W + rate W <= rate limit``.

    The weights and the rate are searched for. The verdict is "not decided" if none are found, if
    a state might go negative, and for anything but one Caputo order of at most 1.
    """
    single = VectorField.single(model, params, q)
    return bound_of(single, 0, read_start(single, initial))


def bound_of(
    field: VectorField, case: int, start: np.ndarray, is_any_enough: bool = False
) -> PopulationBound:
    reason = outside_theory(field, case) or why_not_positive(field, case)
    if reason or (start < 0).any():
        return PopulationBound(Answer.NOT_DECIDED, reason or "A state starts below zero.")
    try:
        found = find_bound(field, case, start, is_any_enough)
    except TooHard as error:
        return PopulationBound(Answer.NOT_DECIDED, f"The equations cannot be searched: {error}.")
    if found is None:
        reason = "No weighted sum of the states was found that falls whenever it is large."
        return PopulationBound(Answer.NOT_DECIDED, reason)
    weights = dict(zip(field.states, found.weights.tolist(), strict=True))
    total, first = weighted_sum(weights), float(found.weights @ start)
    limit = found.limit if found.rate else first
    reason = f"{total} never exceeds {max(first, limit):.6g}, and in the long run not {limit:.6g}."
    claim = f"{found.rate * limit:.10g} - {found.rate:.10g}*W - D^q W" if found.rate else "-D^q W"
    lines = [f"W = {weighted_sum(weights, 10)}", *ceiling_lines(field, found.highest, "always")]
    certificate = "\n".join([*lines, *as_sum(claim, found.proof)])
    reason = reason if found.rate else f"{total} never rises above its start, {first:.6g}."
    numbers = first, float(limit), float(found.rate), float(field.orders[case, 0])
    return PopulationBound(Answer.HOLDS, reason, weights, *numbers, certificate)
