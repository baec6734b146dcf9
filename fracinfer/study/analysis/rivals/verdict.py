"""The verdict on memory, from a fit's stress test and its rivals' scores."""

import math
from collections.abc import Iterator
from typing import Literal

import pandas as pd

from fracinfer.errors import listed
from fracinfer.study.analysis.cross_validation import MIN_GAIN, MIN_STANDARD_ERRORS, is_clear
from fracinfer.study.analysis.rivals.kinds import KINDS
from fracinfer.study.analysis.stress import mean_and_interval, reaches_above_one
from fracinfer.study.results.record import FitRecord

Verdict = Literal["no evidence", "rival is better", "undecided", "memory"]
RULE = (
    "elpd_diff is this fit's cross-validated log score less the rival's. A difference is clear if "
    f"it is over {MIN_GAIN:g} and over {MIN_STANDARD_ERRORS:g} standard errors. Memory is claimed "
    "only if every rival is clearly worse, and one that failed its checks never counts as that."
)
NOT_TRIED = (
    "Wrong equations can pass for memory: `fracinfer rivals DIR`, or fit.rivals(), tests that."
)
_NEXT = (
    "Memory shows when the same state is met twice, with different pasts. So disturb the system "
    "midway, as with a second dose or a cull, and sample from soon after until long after. "
    "`fracinfer next-experiment DIR`, or fit.next_experiment(), compares such plans."
)


def needs_rivals(fit: FitRecord) -> bool:
    """Whether the order stays below 1 under the stress test, and would mean memory."""
    tested = fit.stress_test
    return bool(tested and tested.stays_below_one) and fit.study.model.derivative != "conformable"


def outcome_of(fit: FitRecord, name: str) -> str:
    """How a rival fared. A rough fit can show that it is as good, but not that it is worse."""
    if name not in fit.rivals:
        return "not fitted"
    difference, error = fit.scores[name].difference, fit.scores[name].error
    if is_clear(-difference, error):
        return "better"
    if not is_clear(difference, error):
        return "as good"
    return "worse" if fit.rivals[name].checks.passed else "failed its checks"


def outcomes(fit: FitRecord) -> dict[str, str]:
    """The automatic rivals first, whatever the order in which they ended."""
    names = [*(kind for kind in KINDS if kind in fit.scores), *sorted(set(fit.scores) - set(KINDS))]
    return {name: outcome_of(fit, name) for name in names}


def verdict_of(fit: FitRecord) -> Verdict | None:
    """None until the stress test, and all the rivals that it calls for, have been tried."""
    if not needs_rivals(fit):
        return "no evidence" if fit.stress_test or fit.stress_refusal else None
    if not set(KINDS) <= set(fit.scores):
        return None
    if not fit.checks.passed:
        return "undecided"
    found = set(outcomes(fit).values())
    return (
        "rival is better" if "better" in found else "memory" if found == {"worse"} else "undecided"
    )


def best_rival(fit: FitRecord) -> str | None:
    """The best of those that are clearly better."""
    better = (name for name, outcome in outcomes(fit).items() if outcome == "better")
    return min(better, key=lambda name: fit.scores[name].difference, default=None)


def unknowns(fit: FitRecord) -> int:
    """How many parameters a fit infers, without the coefficients of its latent paths."""
    space = fit.study.space
    return len(space.shared) + len(space.own) * space.subjects


def table_of(fit: FitRecord) -> pd.DataFrame:
    found = outcomes(fit)
    rows = [
        (fit.scores[k].difference, fit.scores[k].error)
        + (unknowns(fit.rivals[k]) if k in fit.rivals else math.nan, outcome)
        for k, outcome in found.items()
    ]
    columns = ["elpd_diff", "se", "parameters", "outcome"]
    return pd.DataFrame(rows, pd.Index(list(found), name="rival"), columns)


def freedoms(names: list[str], last: str = "or") -> str:
    """Rivals in words, such as "a hidden pool or a delayed feedback"."""
    *others, final = [KINDS[k].freedom if k in KINDS else f"the equations of {k}" for k in names]
    return f"{', '.join(others)} {last} {final}" if others else final


def answer(fit: FitRecord) -> str:
    """One sentence to quote: the verdict, and the one interval to use."""
    text, modes = _answer(fit), len(fit.mode_weights)
    if modes == 1:
        return text
    return f"The posterior has {modes} separate modes, and {text[0].lower()}{text[1:]}"


def _answer(fit: FitRecord) -> str:
    if not fit.checks.passed:
        return "This fit failed its checks, so it has no answer to quote yet."
    if not fit.study.free_orders:
        return "The order was fixed, so this fit does not test for memory."
    tested, verdict = fit.stress_test, verdict_of(fit)
    estimates = [
        "{} is {} (95% interval {})".format(one.name, *mean_and_interval(one, source))
        for source in [tested.posterior if tested and tested.passed else fit]
        for one in fit.study.free_orders
    ]
    order = f"the order {'; '.join(estimates)}"
    if not (tested and tested.passed):
        why = "failed its checks" if tested else "was not run"
        return (
            f"There is no verdict on memory, as the stress test {why}: {order}, but only if the "
            "equations are exact and the errors independent."
        )
    if verdict is None:
        return f"Memory is not established until the classical rivals are tried: {order}."
    if verdict == "no evidence":
        is_cut = not any(reaches_above_one(one.prior) for one in fit.study.free_orders)
        prior = ", under a prior that keeps it below 1" * is_cut
        return f"These data give no clear evidence of memory: {order}{prior}."
    if verdict == "memory":
        return f"These data show memory: {order}, and every classical rival predicts clearly worse."
    if best := best_rival(fit):
        return (
            f"These data do not support memory: {order}, but a classical model with "
            f"{freedoms([best])} predicts them clearly better."
        )
    left = [name for name, outcome in outcomes(fit).items() if outcome != "worse"]
    doubt = f"a classical model with {freedoms(left)} is not"
    doubt = "no classical rival is" if len(left) == len(fit.scores) else doubt
    return f"These data cannot show whether there is memory: {order}, but {doubt} ruled out."


def reasons(fit: FitRecord) -> Iterator[str]:
    """What the verdict rests on, and what to do next."""
    verdict, found = verdict_of(fit), outcomes(fit)
    if not needs_rivals(fit):
        if fit.stress_test and fit.stress_test.stays_below_one:
            yield "The conformable derivative only rescales time, and has no memory."
        return
    if verdict is None:
        yield NOT_TRIED
        return

    def named(outcome: str) -> list[str]:
        return [name for name in found if found[name] == outcome]

    if verdict == "rival is better" and (best := best_rival(fit)):
        score = fit.scores[best]
        yield (
            f"The rival {best} gains {-score.difference:.1f} in log score, with a standard error "
            f"of {score.error:.1f}."
        )
        yield from [score.finding.text] if score.finding else []
        yield from ["Its fit failed a check, so that is rough."] * (not fit.rivals[best].checks)
        yield "So the order may only make up for what the equations lack. Mend them, and fit again."
        return
    if equals := named("as good"):
        counts = listed(f"{name} has {unknowns(fit.rivals[name])}" for name in equals)
        yield (
            f"The fractional model describes these data with {unknowns(fit)} parameters. Of the "
            f"rivals that predict about as well, {counts}."
        )
    if beaten := named("worse"):
        yield f"It clearly beats a classical model with {freedoms(beaten)}."
    for name in named("failed its checks"):
        yield (
            f"The rival {name} scored worse, but failed its checks, so it does not count as beaten."
        )
    yield from (fit.scores[name].problem for name in named("not fitted"))
    if any(fit.scores[name].inflation > 1 for name in equals):
        yield "The residuals are autocorrelated, so the standard errors were widened to match."
    yield "A rival of another kind might still do as well." if verdict == "memory" else _NEXT


def message_of(fit: FitRecord) -> str:
    notes = [] if fit.stress_test else [fit.stress_refusal or ""]
    return " ".join(filter(None, [answer(fit), *notes, *reasons(fit)]))
