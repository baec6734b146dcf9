"""Whether one equilibrium attracts every positive start."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from fracinfer.dynamics.bounds.claims import (
    Answer,
    Claim,
    as_sum,
    ceiling_lines,
    outside_theory,
    weighted_sum,
)
from fracinfer.dynamics.bounds.orthant import why_not_positive
from fracinfer.dynamics.bounds.sufficient_conditions import Evaluator
from fracinfer.dynamics.equilibria.equilibrium_table import EquilibriumTable, tabulate_equilibria
from fracinfer.dynamics.equilibria.listing import Equilibria, Equilibrium, equilibria_of
from fracinfer.dynamics.long_run.fates import lasting_oscillation
from fracinfer.dynamics.proofs.signomials import TooHard
from fracinfer.dynamics.proofs.volterra import Volterra, volterra_functions
from fracinfer.dynamics.vector_field import VectorField, read_start
from fracinfer.equations.model import Model
from fracinfer.errors import FracinferError, listed
from fracinfer.models.entry import theory_of

MAX_STATES = 20  # in a search for a Volterra function
_UNPROVED = "Below the order 1 that step is customary, but it is not proved here."


@dataclass(frozen=True)
class GlobalStability(Claim):
    """``equilibrium`` attracts the positive starts that meet the inequalities in ``starts``.

    Attributes:
        weights: Those of the Volterra function that proves it, by state.
        certificate: The proof, as text.
        counter_examples: If it fails, starts that do not all lead to one equilibrium.
    """

    equilibrium: Equilibrium | None = None
    starts: tuple[str, ...] = ()
    weights: dict[str, float] = field(default_factory=dict)
    certificate: str = field(default="", repr=False)
    counter_examples: tuple[dict[str, float], ...] = ()


def global_stability(
    model: Model,
    params: Mapping[str, float] | None = None,
    q: float | Mapping[str, float] = 1.0,
    *,
    initial: Mapping[str, float] | None = None,
) -> GlobalStability:
    """Whether some equilibrium attracts every start at which all the states are positive.

    The verdict is "holds" with a certificate, "fails" if a second attractor is found or no
    equilibrium is stable, and otherwise "not decided". A proof needs one Caputo order of at most 1.
    Where one covers only certain starts, the result lists those limits, and checks them if
    ``initial`` is given.
    """
    single = VectorField.single(model, params, q)
    start = None if initial is None else read_start(single, initial)
    found = attraction_of(table := tabulate_equilibria(single), 0, start)
    if found.verdict == Answer.NOT_DECIDED and table.stable.any() and not outside_theory(single):
        with suppress(FracinferError):
            if (place := lasting_oscillation(table)) is not None:
                point = dict(zip(single.states, place.tolist(), strict=True))
                reason = f"In a simulation from {_place(point)}, the states keep oscillating."
                return GlobalStability(Answer.FAILS, reason, counter_examples=(point,))
    return found


def attraction_of(table: EquilibriumTable, case: int, start: np.ndarray | None) -> GlobalStability:
    """All but the search for an oscillation."""
    own, points = table.field, equilibria_of(table, case)
    stable = [one for one in points if one.verdict == "stable"]
    if len(stable) > 1:
        places = "; and ".join(f"{one.label}, at {_place(one.state)}" for one in stable)
        reason = (
            f"{len(stable)} equilibria are stable, and each attracts the starts near it: {places}."
        )
        return GlobalStability(
            Answer.FAILS, reason, counter_examples=tuple(one.state for one in stable)
        )
    if why_not := outside_theory(own, case) or why_not_positive(own, case):
        return GlobalStability(Answer.NOT_DECIDED, why_not)
    if start is not None and not (start > 0).all():
        return GlobalStability(
            Answer.NOT_DECIDED, "The result is for starts where every state is positive."
        )
    if not stable:
        if points.complete and all(one.verdict == "unstable" for one in points):
            return GlobalStability(Answer.FAILS, "No equilibrium is stable.")
        return GlobalStability(Answer.NOT_DECIDED, "No equilibrium is known to be stable.")
    try:
        return next(_proofs(own, case, points, stable[0], start))
    except (StopIteration, TooHard) as error:
        why = (
            f"the equations cannot be searched: {error}"
            if error.args
            else "no Volterra function was found for it"
        )
        return GlobalStability(
            Answer.NOT_DECIDED, f"Only {stable[0].label} is known to be stable, but {why}."
        )


def _place(state: Mapping[str, float]) -> str:
    return listed(f"{name} = {value:.4g}" for name, value in state.items())


def _proofs(
    own: VectorField, case: int, points: Equilibria, point: Equilibrium, start: np.ndarray | None
) -> Iterator[GlobalStability]:
    if len(own.states) > MAX_STATES:
        raise TooHard(f"they have over {MAX_STATES} states")
    others = [one for one in points if one is not point and set(one.face) >= set(point.face)]
    for found in volterra_functions(own, case, np.array([*point.state.values()])):
        if not found.needs_no_other or (points.complete and not others):
            yield _certified(own, case, point, found)
    evaluate = Evaluator(own, case, start)
    for condition in theory_of(own.model).conditions:
        needed = condition.requires + (condition.starts if start is not None else ())
        if condition.label == point.label and not (
            evaluate.out_of_range() or evaluate.unmet(needed, **point.state)
        ):
            limits = f" with {' and '.join(condition.starts)}" if condition.starts else ""
            reason = f"{point.label} attracts every positive start{limits} (derived for fracinfer)."
            certificate = "\n".join(["It meets the catalogue's sufficient condition:", *needed])
            yield GlobalStability(Answer.HOLDS, reason, point, condition.starts, {}, certificate)


def _certified(own: VectorField, case: int, point: Equilibrium, found: Volterra) -> GlobalStability:
    weights = dict(zip(own.states, found.weights.tolist(), strict=True))
    terms = {
        f"({s} - {x:.10g} - {x:.10g}*log({s}/{x:.10g}))" if (x := point.state[s]) else s: weight
        for s, weight in weights.items()
    }
    lines = [f"V = {weighted_sum(terms, 10)}", *ceiling_lines(own, found.highest, "in the end")]
    lines += as_sum("-dV/dt", found.proof)
    reason = f"{point.label} attracts every positive start, as a Volterra function shows."
    if found.is_strict:
        lines.append("The sum is zero only at the equilibrium, and D^q V is at most dV/dt.")
    else:
        lines.append(
            "The only solution along which the sum stays zero is the equilibrium, so LaSalle's "
            "invariance principle ends the proof."
        )
        if own.orders[case, 0] < 1:
            lines.append(_UNPROVED)
            reason += f" It needs the invariance principle. {_UNPROVED}"
    if following := [state for state, weight in weights.items() if not weight]:
        lines.append(f"Linear and stable equations then take {listed(following)} there too.")
    return GlobalStability(Answer.HOLDS, reason, point, (), weights, "\n".join(lines))
