"""What a rival that predicts better has found, in the terms of the user's own equations."""

from collections.abc import Sequence

import numpy as np

from fracinfer.arrays import TINY, Floats
from fracinfer.equations.codegen.calculator import Calculator
from fracinfer.equations.display import as_text
from fracinfer.equations.expressions.parser import parse, symbol
from fracinfer.errors import FracinferError
from fracinfer.study.analysis.rivals.kinds import Change
from fracinfer.study.analysis.rivals.scales import rounded
from fracinfer.study.config.outcomes import last_time
from fracinfer.study.predictions.forecast import forecast
from fracinfer.study.predictions.functions import best_course, function_draws
from fracinfer.study.results.record import FitRecord
from fracinfer.study.results.rival_score import Finding
from fracinfer.study.results.summary import INTERVAL
from fracinfer.threads import silenced

_POINTS, _DRAWS = 60, 200  # of a curve
_CLEAR = 2.0  # standard deviations
_TIME = symbol("t")


def explained(kind: str, rival: FitRecord, changes: Sequence[Change]) -> Finding | None:
    """The clearest of the rival's changes; None if its draws cannot be solved again."""
    try:
        with silenced():
            return {"pool": _pool, "lag": _lag}.get(kind, _function)(rival, changes)
    except FracinferError:
        return None


def _estimate(draws: Floats) -> str:
    low, middle, high = (
        float(f"{x:.2g}") for x in np.quantile(draws, [INTERVAL[0], 0.5, INTERVAL[1]])
    )
    return f"{middle:g}" + f" ({low:g} to {high:g})" * bool(np.ptp(draws))


def _values(rival: FitRecord, most: int | None = None) -> dict[str, Floats]:
    """Each parameter's draws in the first group, also of one that was held."""
    return {k: one[:, 0] for k, one in rival.study.space.values(rival.draws(most)).items()}


def _clearness(draws: Floats) -> float:
    """How many sds the draws (draw, ...) lie from zero, where that is most."""
    return float(np.max(np.abs(draws.mean(axis=0)) / (draws.std(axis=0) + TINY)))


def _hedge(clearness: float) -> str:
    return "" if clearness > _CLEAR else " No single change stands out, but this is the clearest."


def _function(rival: FitRecord, changes: Sequence[Change]) -> Finding:
    course, shapes = best_course(rival), []
    for one in changes:
        seen = course(one.subject)[course.is_observed] + one.span.shift
        spaced = np.geomspace if one.span.on == "log" else np.linspace
        at = spaced(max(seen.min(), one.span.low), min(seen.max(), one.span.high), _POINTS)
        logs = np.log(function_draws(rival, one.name, at).values.reshape(-1, _POINTS))
        shapes.append((one, at - one.span.shift, logs - logs.mean(axis=1, keepdims=True)))
    one, at, logs = max(shapes, key=lambda shape: _clearness(shape[2]))
    first, last = sorted([logs.mean(axis=0).argmin(), logs.mean(axis=0).argmax()])
    rise, flow, subject = logs[:, last] - logs[:, first], as_text(one.flow), as_text(one.subject)
    way = "higher" if rise.mean() > 0 else "lower"
    text = (
        f"It multiplies the flow {flow} by a factor that is "
        f"{_estimate(np.exp(rise * np.sign(rise.mean())))} times {way} at {subject} = "
        f"{rounded(at[last]):g} than at {rounded(at[first]):g}."
    )
    rest, power = one.flow.as_coeff_exponent(one.subject)
    is_log = one.subject != _TIME and one.span.on == "log" and at[0] > 0
    if is_log and power.is_Number and power and not rest.has(one.subject) and last > first:
        found = float(power) + rise / np.log(at[last] / at[first])
        text += f" Between them the flow goes as {subject} to the power {_estimate(found)}"
        text += f", and not {power}."
    labels = subject, f"factor on {flow}"
    return Finding.of(text + _hedge(_clearness(logs)), *labels, at, np.exp(logs), is_log)


def _in_time(rival: FitRecord, text: str) -> tuple[Floats, Floats]:
    """Times over the data, and an expression (draw, time) in the first group."""
    times = np.linspace(rival.study.rows.t0, last_time(rival.study), 2 * _POINTS)
    states = forecast(rival, times, None, None, None, None, _DRAWS, 0)["states"]
    states = states.isel(group=0, missing_dims="ignore")
    values = {name: one[:, None] for name, one in _values(rival, _DRAWS).items()}
    values |= {name: states.sel(state=name).values for name in rival.study.model.states}
    return times, Calculator(values)(parse(text, "").expression)


def _pool(rival: FitRecord, changes: Sequence[Change]) -> Finding:
    draws = _values(rival)
    one = max(changes, key=lambda one: np.quantile(draws[one.texts[0]], INTERVAL[0]))
    (size, rate), (times, pool) = one.texts, _in_time(rival, one.name)
    text = (
        f"It lets {one.subject} exchange with a hidden pool, which at balance holds "
        f"{_estimate(draws[size])} times as much, and gives it back after a mean time of "
        f"{_estimate(1 / draws[rate])}."
    )
    return Finding.of(text, "t", f"hidden pool of {one.subject}", times, pool, False)


def _lag(rival: FitRecord, changes: Sequence[Change]) -> Finding:
    draws = _values(rival)
    one = max(changes, key=lambda one: _clearness(draws[one.name]))
    lag, effect = one.texts
    flow = as_text(one.flow)
    text = (
        f"It makes the flow {flow} follow {one.subject} with a lag of {_estimate(draws[lag])} and "
        f"a weight of {_estimate(draws[one.name])}. At a weight of 1, the earlier value "
        "takes about the place of the present one."
    )
    (times, factor), hedge = _in_time(rival, f"exp({effect})"), _hedge(_clearness(draws[one.name]))
    return Finding.of(text + hedge, "t", f"delay's factor on {flow}", times, factor, False)
