"""Compare fits of the same data by leave-one-out cross-validation, and say if memory is needed."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fracinfer import markup
from fracinfer.arrays import Floats
from fracinfer.errors import InputError
from fracinfer.inference.compat import Loo, leave_one_out
from fracinfer.inference.model.column import ObservedColumn
from fracinfer.study.analysis.cautions import autocorrelation
from fracinfer.study.analysis.scores import common_order, is_sequential, joined, log_scores
from fracinfer.study.analysis.stress import MIN_UNDER_STRESS, try_stress_test
from fracinfer.study.results.record import FitRecord

MIN_GAIN, MIN_STANDARD_ERRORS, MIN_BELOW_ONE = 4.0, 2.0, 0.95
_FEW = 100  # observations: below it, the standard error is too small (Sivula et al. 2025)
RULE = (
    f"Memory counts as detected when q is below 1 with probability {MIN_BELOW_ONE:.0%} or more in "
    f"the fit and {MIN_UNDER_STRESS:.1%} or more under its stress test, both fits pass their "
    "checks, and the q = 1 fit does not predict clearly better: that is, in cross-validated log "
    f"score, by more than {MIN_GAIN:g} and by more than {MIN_STANDARD_ERRORS:g} standard errors."
)
CAVEAT = (
    "A delay can pass for memory, and so can other wrong equations. Before you claim memory, fit "
    "the rival with a delay too: the manual's page on delays shows how."
)


@dataclass(frozen=True)
class Comparison:
    """The result of `fi.compare`.

    Attributes:
        table: One row for each fit, best first: ``elpd`` and its ``se``, ``p_loo``, the
            ``difference`` from the best and its ``difference_se``, and ``high_pareto_k``.
        verdict: The finding, in words.
        memory_detected: By the stated rule; None unless one fit has q = 1 and another does not.
        warnings: Reasons to doubt the verdict.
    """

    table: pd.DataFrame
    verdict: str
    memory_detected: bool | None
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return "\n\n".join([self.table.round(1).to_string(), *self._paragraphs()])

    def _repr_html_(self) -> str:
        table = self.table.round(1).reset_index()
        return "".join([*map(markup.paragraph, self._paragraphs()), markup.table(table)])

    def _paragraphs(self) -> list[str]:
        caveat = [CAVEAT] if self.memory_detected else []
        return [self.verdict, *caveat, *(f"Warning: {text}" for text in self.warnings)]


def gain(better: Floats, worse: Floats) -> tuple[float, float]:
    """The difference in log score, and its standard error."""
    differences = better - worse
    spread = differences.std(ddof=1) if len(differences) > 1 else math.inf
    return float(differences.sum()), float(spread * math.sqrt(len(differences)))


def is_clear(difference: float, error: float) -> bool:
    return difference > max(MIN_GAIN, MIN_STANDARD_ERRORS * error)


def compare_fits(fits: Mapping[str, FitRecord], may_stress: bool = True) -> Comparison:
    """Rank the fits. A stress test is run if the verdict needs it and ``may_stress`` allows."""
    _require_same_data(fits)
    scores = {name: _loo(fit) for name, fit in fits.items()}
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
    if classical and others:
        verdict, detected = _memory(others[0], classical[0], fits, scores, may_stress)
        verdict += f" {_ranking(ranked, scores)}" if len(fits) > 2 else ""
    else:
        verdict, detected = _ranking(ranked, scores), None
    return Comparison(table, verdict, detected, tuple(_warnings(fits, scores)))


def _ranking(ranked: list[str], scores: Mapping[str, Loo]) -> str:
    first, second = ranked[:2]
    difference, error = gain(scores[first].pointwise, scores[second].pointwise)
    margin = f"{difference:.1f} in log score (standard error {error:.1f})"
    if is_clear(difference, error):
        return f"{first} predicts best, ahead of {second} by {margin}."
    return f"The data cannot tell {first} from {second}: they differ by only {margin}."


def _memory(
    name: str,
    classical: str,
    fits: Mapping[str, FitRecord],
    scores: Mapping[str, Loo],
    may_stress: bool,
) -> tuple[str, bool]:
    difference, error = gain(scores[name].pointwise, scores[classical].pointwise)
    figures = _against(name, classical, difference, error, fits[name], fits[classical])
    if not (fits[name].checks.passed and fits[classical].checks.passed):
        return f"No verdict on memory, because a fit failed its checks. {figures}", False
    if is_clear(-difference, error):
        return f"Memory is not needed: the classical model predicts better. {figures}", False
    doubt = _doubt(fits[name], may_stress)
    if doubt is None:
        return f"Memory is detected. {figures}", True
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

    Format 1 has verdicts that were reached without a stress test, so a claim is judged again.
    """
    if not (record := fit.run.get("against_classical")):
        return None
    table = pd.DataFrame(record["table"]).set_index("fit")
    found = Comparison(table, record["verdict"], record["memory_detected"], record["warnings"])
    if not (found.memory_detected and (doubt := _doubt_under_stress(fit, may_stress=False))):
        return found
    ours, theirs = table["elpd"][["fractional", "classical"]]
    lead = ours - theirs, table["difference_se"].max()
    verdict = _doubted("fractional", *lead, doubt, _against("fractional", "classical", *lead, fit))
    return replace(found, verdict=verdict, memory_detected=False)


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


def memory_caveat(fit: FitRecord) -> str | None:
    """The caveat on wrong equations, if the fit says that its order is below 1."""
    return CAVEAT if fit.stress_test is not None and fit.stress_test.stays_below_one else None


def _orders(fit: FitRecord) -> Floats:
    """The orders (draw, order). One that is fixed group by group counts with its mean."""
    calculate = fit.study.space.calculator({})
    fixed = [np.mean(calculate(one.centre)) for one in fit.study.orders if one.is_fixed]
    free = [one.draws(fit.posterior) for one in fit.study.free_orders]
    return np.column_stack(np.broadcast_arrays(*fixed, *free))


def _is_classical(fit: FitRecord) -> bool:
    return all(order.number == 1 for order in fit.study.orders)


def _columns(fit: FitRecord) -> list[str]:
    return sorted(column.name for column in fit.study.columns)


def _observations(fit: FitRecord, column: ObservedColumn) -> Floats:
    """A column's times, values and limits. Times count from the first, as t0 may differ."""
    return np.array([column.time - column.time.min(), column.value, column.is_censored])[
        :, common_order(fit.study, column)
    ]


def _loo(fit: FitRecord) -> Loo:
    study, scores = fit.study, log_scores(fit)
    draws = fit.posterior[study.space.sampled_names].sel(draw=scores["draw"])
    return leave_one_out(draws, joined(study, [scores[c.variable].values for c in study.columns]))


def _require_same_data(fits: Mapping[str, FitRecord]) -> None:
    (first, reference), *rest = fits.items()
    ours = {column.name: column for column in reference.study.columns}
    for name, fit in rest:
        opening = f"{first} and {name} cannot be compared, as they are not fits of the same data"
        if _columns(fit) != _columns(reference):
            raise InputError(
                f"{opening}: they observe the columns {_columns(reference)} and {_columns(fit)}."
            )
        for theirs in fit.study.columns:
            column = theirs.name
            a, b = _observations(fit, theirs), _observations(reference, ours[column])
            if a.shape != b.shape or not (
                np.allclose(a[0], b[0], 1e-9, 0) and (a[1:] == b[1:]).all()
            ):
                raise InputError(
                    f"{opening}: the times, values or limits of {column} differ. Fit both to one "
                    "table."
                )
            if theirs.noise.is_count != ours[column].noise.is_count:
                raise InputError(
                    f"{first} and {name} cannot be compared: one gives {column} a probability, as "
                    "a count, and the other a density. Use count noise in both, or in neither."
                )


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
