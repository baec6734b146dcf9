"""Compare fits of the same data by leave-one-out cross-validation, and say if memory is needed."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fracinfer import markup
from fracinfer.arrays import Floats
from fracinfer.inference.compat import Loo
from fracinfer.study.analysis.cautions import autocorrelation
from fracinfer.study.analysis.cross_validation import (
    MIN_GAIN,
    MIN_STANDARD_ERRORS,
    gain,
    is_clear,
    loo_of,
    require_same_data,
)
from fracinfer.study.analysis.rivals.contest import run_rivals
from fracinfer.study.analysis.rivals.verdict import NOT_TRIED, message_of, verdict_of
from fracinfer.study.analysis.scores import is_sequential
from fracinfer.study.analysis.stress import MIN_UNDER_STRESS, try_stress_test
from fracinfer.study.results.record import FitRecord

MIN_BELOW_ONE = 0.95
_FEW = 100  # observations: below it, the standard error is too small (Sivula et al. 2025)
RULE = (
    f"The order counts as below 1 when it is so with probability {MIN_BELOW_ONE:.0%} or more in "
    f"the fit and {MIN_UNDER_STRESS:.1%} or more under its stress test, both fits pass their "
    "checks, and the q = 1 fit does not predict clearly better: that is, in cross-validated log "
    f"score, by more than {MIN_GAIN:g} and by more than {MIN_STANDARD_ERRORS:g} standard errors. "
    "A claim of memory also needs every classical rival to be clearly worse."
)


@dataclass(frozen=True)
class Comparison:
    """The result of `fi.compare`.

    Attributes:
        table: One row for each fit, best first: ``elpd`` and its ``se``, ``p_loo``, the
            ``difference`` from the best and its ``difference_se``, and ``high_pareto_k``.
        verdict: The finding, in words.
        memory_detected: Whether the order is below 1, and the verdict of `Fit.rivals` is "memory".
        warnings: Reasons to doubt the verdict.
        order_below_one: The weaker claim, which wrong equations can also cause. Both are None
            unless one fit has q = 1 and another does not.
    """

    table: pd.DataFrame
    verdict: str
    memory_detected: bool | None
    warnings: tuple[str, ...]
    order_below_one: bool | None = None

    def __repr__(self) -> str:
        return "\n\n".join([self.table.round(1).to_string(), *self._paragraphs()])

    def _repr_html_(self) -> str:
        table = self.table.round(1).reset_index()
        return "".join([*map(markup.paragraph, self._paragraphs()), markup.table(table)])

    def _paragraphs(self) -> list[str]:
        return [self.verdict, *(f"Warning: {text}" for text in self.warnings)]


def compare_fits(
    fits: Mapping[str, FitRecord],
    may_stress: bool = True,
    rivals: bool = True,
    progress: bool = False,
) -> Comparison:
    """Rank the fits. The stress test and the rivals are run if the verdict needs them, and may."""
    require_same_data({name: fit.study for name, fit in fits.items()})
    scores = {name: loo_of(fit) for name, fit in fits.items()}
    ranked = sorted(fits, key=lambda name: -scores[name].pointwise.sum())
    rows = []
    for score in (scores[name] for name in ranked):
        total = gain(score.pointwise, np.zeros(1))
        behind = gain(score.pointwise, scores[ranked[0]].pointwise)
        high = int((score.pareto_k > score.pareto_limit).sum())
        rows.append((*total, score.effective_parameters, *behind, high))
    columns = ["elpd", "se", "p_loo", "difference", "difference_se", "high_pareto_k"]
    table = pd.DataFrame(rows, pd.Index(ranked, name="fit"), columns)

    classical = [name for name in ranked if _is_classical(fits[name])]
    others = [name for name in ranked if name not in classical]
    warnings = tuple(_warnings(fits, scores))
    if not (classical and others):
        return Comparison(table, _ranking(ranked, scores), None, warnings)
    verdict, is_below = _order(others[0], classical[0], fits, scores, may_stress)
    if is_below and rivals:
        run_rivals(fits[others[0]], progress=progress)
    verdict += f" {_ranking(ranked, scores)}" if len(fits) > 2 else ""
    return _with_rivals(Comparison(table, verdict, False, warnings, is_below), fits[others[0]])


def _with_rivals(found: Comparison, fit: FitRecord) -> Comparison:
    """Where the order is below 1, open the verdict with what the rivals make of that."""
    if not found.order_below_one:
        return found
    verdict = verdict_of(fit)
    opening = "Memory is detected." if verdict == "memory" else "The order is below 1."
    text = f"{opening} {found.verdict} {message_of(fit) if verdict else NOT_TRIED}"
    return replace(found, verdict=text, memory_detected=verdict == "memory")


def _ranking(ranked: list[str], scores: Mapping[str, Loo]) -> str:
    first, second = ranked[:2]
    difference, error = gain(scores[first].pointwise, scores[second].pointwise)
    margin = f"{difference:.1f} in log score (standard error {error:.1f})"
    if is_clear(difference, error):
        return f"{first} predicts best, ahead of {second} by {margin}."
    return f"The data cannot tell {first} from {second}: they differ by only {margin}."


def _order(
    name: str,
    classical: str,
    fits: Mapping[str, FitRecord],
    scores: Mapping[str, Loo],
    may_stress: bool,
) -> tuple[str, bool]:
    """The comparison with q = 1 in words, and whether the order counts as below 1."""
    difference, error = gain(scores[name].pointwise, scores[classical].pointwise)
    figures = _against(name, classical, difference, error, fits[name], fits[classical])
    if not (fits[name].checks.passed and fits[classical].checks.passed):
        return f"No verdict on memory, because a fit failed its checks. {figures}", False
    if is_clear(-difference, error):
        return f"Memory is not needed: the classical model predicts better. {figures}", False
    doubt = _doubt(fits[name], may_stress)
    if doubt is None:
        return figures, True
    return _doubted(name, difference, error, doubt, figures), False


def _against(name: str, classical: str, difference: float, error: float, *fits: FitRecord) -> str:
    kind = "one-step-ahead" if any(map(is_sequential, fits)) else "leave-one-out"
    return (
        f"Against {classical} (q = 1), {name} {'gains' if difference >= 0 else 'loses'} "
        f"{abs(difference):.1f} in {kind} log score, with standard error {error:.1f}."
    )


def _doubted(name: str, difference: float, error: float, doubt: str, figures: str) -> str:
    opening = "The data cannot tell whether memory is needed; it is not detected"
    if is_clear(difference, error):
        opening = f"{name} predicts better, but this is not evidence of memory"
    return f"{opening}: {doubt} {figures}"


def recorded_comparison(fit: FitRecord) -> Comparison | None:
    """The comparison with q = 1 that was saved with this fit, if any.

    A claim is judged again, as the stress test or the rivals may have been lacking, or come since.
    """
    if not (record := fit.run.get("against_classical")):
        return None
    table = pd.DataFrame(record["table"]).set_index("fit")
    found = Comparison(table, record["verdict"], False, record["warnings"], False)
    if not record.get("order_below_one", record["memory_detected"]):
        return found
    ours, theirs = table["elpd"][["fractional", "classical"]]
    lead = ours - theirs, table["difference_se"].max()
    figures = _against("fractional", "classical", *lead, fit)
    if doubt := _doubt_under_stress(fit, may_stress=False):
        return replace(found, verdict=_doubted("fractional", *lead, doubt, figures))
    is_memory = verdict_of(fit) == "memory"
    return replace(found, verdict=figures, memory_detected=is_memory, order_below_one=True)


def _doubt(fit: FitRecord, may_stress: bool) -> str | None:
    """Why the order of this fit is no evidence of memory, if it is not."""
    if fit.study.model.derivative == "conformable":
        return "the conformable derivative only rescales time, and has no memory."
    if (_orders(fit).min(axis=1) < 1).mean() < MIN_BELOW_ONE:
        return "the order is not clearly below 1."
    return _doubt_under_stress(fit, may_stress)


def _doubt_under_stress(fit: FitRecord, may_stress: bool) -> str | None:
    tested = try_stress_test(fit) if may_stress else fit.stress_test or fit.stress_refusal
    if tested is None:
        return "it has not been stress-tested. `fracinfer compare` runs the test."
    if isinstance(tested, str):
        return f"that needs the stress test. {tested}"
    if not tested.passed:
        return "its stress test failed its checks."
    if not tested.stays_below_one:
        return "under the stress test the order is not clearly below 1."
    return None


def _orders(fit: FitRecord) -> Floats:
    """The orders (draw, order). One that is fixed group by group counts with its mean."""
    calculate = fit.study.space.calculator({})
    fixed = [np.mean(calculate(one.centre)) for one in fit.study.orders if one.is_fixed]
    free = [one.draws(fit.posterior) for one in fit.study.free_orders]
    return np.column_stack(np.broadcast_arrays(*fixed, *free))


def _is_classical(fit: FitRecord) -> bool:
    return all(order.number == 1 for order in fit.study.orders)


def _warnings(fits: Mapping[str, FitRecord], scores: Mapping[str, Loo]) -> Iterator[str]:
    for name, fit in fits.items():
        for check in (check for check in fit.checks.values() if not check):
            yield f"{name} failed a check. {check.message}"
        k, limit = scores[name].pareto_k, scores[name].pareto_limit
        if high := int((k > limit).sum()):
            yield (
                f"In {name}, {high} of {len(k)} observations have a Pareto k above {limit:.2g} "
                f"(up to {k.max():.2f}). Each sways the fit so much that its score is unreliable, "
                "and probably too high."
            )
        yield from (f"{name}: {text}" for text in autocorrelation(fit))
    if len(k) < _FEW:
        yield (
            f"With only {len(k)} observations (under {_FEW}), the standard error of a difference "
            "is itself uncertain, and tends to be too small."
        )
