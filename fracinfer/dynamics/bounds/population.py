"""The Mittag-Leffler bound on the total population of a catalogue model."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from fracinfer.dynamics.bounds.sufficient_conditions import Answer, Claim, Formulas, outside_theory
from fracinfer.dynamics.vector_field import VectorField
from fracinfer.equations.layout import initial_name
from fracinfer.equations.model import Model
from fracinfer.errors import InputError, shown
from fracinfer.models.entry import theory_of
from fracinfer.values import by_name

_NODES = 16


@dataclass(frozen=True)
class PopulationBound(Claim):
    """``W(t) <= limit + (start - limit) E_q(-rate t**q)`` for W, a weighted sum of the states."""

    weights: dict[str, float] = field(default_factory=dict)
    start: float = np.nan
    limit: float = np.inf
    rate: float = np.nan
    q: float = np.nan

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

    Of the rates that the model's inequality allows, the one with the lowest limit is taken. The
    verdict is "not decided" for a model that declares no such inequality, for a parameter outside
    its range, and for anything but one Caputo order of at most 1.
    """
    single = VectorField.single(model, params, q)
    by_name(initial, single.states, "initial")
    formulas, declared = Formulas(single, initial), theory_of(model).bounds
    reason = outside_theory(single) or formulas.out_of_range()
    reason = reason or formulas.unmet(f"{state}_0 >= 0" for state in single.states)
    bound = None if reason else next((b for b in declared if not formulas.unmet(b.requires)), None)
    if bound is None:
        return PopulationBound(Answer.NOT_DECIDED, reason or "No bound is known for this model.")

    rates = formulas(bound.fastest) * np.geomspace(1e-6, 1, 2000)
    limits = formulas(bound.supply, eps=rates) / rates
    weights = {state: float(formulas(text)) for state, text in bound.weights.items()}
    start = float(sum(weight * formulas(initial_name(state)) for state, weight in weights.items()))
    limit, rate = float(limits.min()), float(rates[limits.argmin()])
    total = " + ".join(s if w == 1 else f"{w:.6g}*{s}" for s, w in weights.items())
    reason = f"{total} never exceeds {max(start, limit):.6g}, and in the long run not {limit:.6g}."
    order = float(single.orders[0, 0])
    return PopulationBound(Answer.HOLDS, reason, weights, start, limit, rate, order)
