"""Check a model's delays, and read its *history*: what the delayed states were before t0."""

from collections.abc import Mapping, Sequence

import sympy as sp

from fracinfer.equations.display import as_text
from fracinfer.equations.expressions.delays import MAX_DELAYS, delays_in
from fracinfer.equations.expressions.parser import Parsed, parse, symbol
from fracinfer.equations.layout import initial_name
from fracinfer.errors import InputError, require_known


def check_delays(rhs: Sequence[sp.Expr], varying: Sequence[str]) -> None:
    """Refuse too many delays, and any lag that uses a name in ``varying``."""
    if len(delays := delays_in(rhs)) > MAX_DELAYS:
        raise InputError(f"The model has {len(delays):,} delays; the limit is {MAX_DELAYS}.")
    for one in delays:
        if used := [name for name in varying if one.lag.has(symbol(name))]:
            raise InputError(
                f"The lag of {as_text(one)} depends on {used[0]}, which changes in time, and only "
                "constant lags can be solved. Use a number, or a formula in constant parameters."
            )


def read_history(
    texts: Mapping[str, str],
    rhs: Sequence[sp.Expr],
    states: Sequence[str],
    inputs: Sequence[str],
    definitions: Mapping[str, Parsed],
) -> dict[str, Parsed]:
    """Parse each state's history, and give them in the order of the states."""
    delayed, found = {one.state for one in delays_in(rhs)}, {}
    for state, text in texts.items():
        require_known([state], states, "history: {} is not a state.")
        if state not in delayed:
            raise InputError(
                f"history: no equation has a delay such as {state}(t - tau), so that of {state} "
                "would have no effect: the derivative's own memory starts at t0. Remove it."
            )
        found[state] = parse(text, f"The history of {state}", states, definitions)
        if used := [name for name in found[state].names if name in (*states, *inputs)]:
            raise InputError(
                f"The history of {state} uses {used[0]}, which is not known before t0. Use only t "
                f"and parameters; in a study, {initial_name(state)} is the initial value."
            )
    return {state: found[state] for state in states if state in found}
