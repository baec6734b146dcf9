"""The checks that a fit makes of itself. A failed one says what to do."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fracinfer.arrays import Floats
from fracinfer.errors import listed

MAX_R_HAT = 1.01
MIN_SAMPLE_SIZE = 400
MAX_SOLVER_SHIFT = 0.05
_MAX_SOLVER_BIAS = 0.5
_WEIGHT_ERROR = 0.03
_APART = 4.0  # standard deviations within a chain


class Limits(NamedTuple):
    r_hat: float = MAX_R_HAT
    sample_size: int = MIN_SAMPLE_SIZE
    divergent_share: float = 0


@dataclass(frozen=True)
class Check:
    """One verdict. It is true if it ``passed``; ``value`` is the figure that decided it."""

    name: str
    passed: bool
    value: float
    message: str

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        return f"{'passed' if self.passed else 'FAILED'}  {self.name}: {self.message}"


class Checks(Mapping[str, Check]):
    """The checks of a fit by name: r_hat, ess, divergences, modes and solver."""

    def __init__(self, checks: Iterable[Check]) -> None:
        self._checks = {check.name: check for check in checks}

    @property
    def passed(self) -> bool:
        """Whether all of them passed."""
        return all(self.values())

    def __bool__(self) -> bool:
        return self.passed

    def __getitem__(self, name: str) -> Check:
        return self._checks[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._checks)

    def __len__(self) -> int:
        return len(self._checks)

    def __repr__(self) -> str:
        return "\n".join(map(str, self.values()))


def with_remark(checks: Iterable[Check], remark: str) -> list[Check]:
    """The checks, with a remark added to the message of the first that failed."""
    checks = list(checks)
    first = next(check for check in checks if not check)
    return [replace(c, message=f"{c.message} {remark}") if c is first else c for c in checks]


def check_r_hat(names: Sequence[str], r_hat: Floats, most: float) -> Check:
    r_hat = np.nan_to_num(r_hat, nan=np.inf, posinf=np.inf)
    worst = float(r_hat.max())
    if worst <= most:
        return Check(
            "r_hat",
            True,
            worst,
            f"The chains agree (largest R-hat of a sampled variable {worst:.3f}).",
        )
    culprits = listed((n for n, r in zip(names, r_hat, strict=True) if r > most), 6)
    return Check(
        "r_hat",
        False,
        worst,
        f"The chains disagree on {culprits} (R-hat up to {worst:.3f}; at most {most:.3g} is "
        "needed). Raise tune and draws under [sampler]. If that does not help, narrow the priors "
        "or fix parameters that the data cannot separate.",
    )


def check_sample_size(names: Sequence[str], bulk: Floats, tail: Floats, least: int) -> Check:
    sizes = np.nan_to_num(np.minimum(bulk, tail))
    worst = float(sizes.min())
    if worst >= least:
        return Check(
            "ess", True, worst, f"Enough draws (smallest effective sample size {worst:,.0f})."
        )
    problem = (
        f"The draws of {names[int(sizes.argmin())]} are worth only {worst:.0f} independent ones"
    )
    message = f"{problem}, and intervals need {least}. Raise draws under [sampler]."
    return Check("ess", False, worst, message)


def check_divergences(diverging: NDArray[Any], allowed_share: float, target: float) -> Check:
    """Check the share of divergences. ``target`` is the acceptance rate that was aimed at."""
    count = int(diverging.sum())
    if not count:
        return Check("divergences", True, 0, "No transition diverged.")
    if count <= allowed_share * diverging.size:
        return Check("divergences", True, count, f"Only {count} of {diverging.size:,} diverged.")
    first = (
        "Set target_accept = 0.99 or more under [sampler]. If they remain, narrow"
        if target < 0.99
        else "Small steps did not prevent that, so narrow"
    )
    return Check(
        "divergences",
        False,
        count,
        f"{count:,} of {diverging.size:,} transitions diverged, so part of the posterior may be "
        f"missing. {first} the priors to keep out values at which the solution blows up, or a mean "
        "goes below zero under log-normal or count noise; such proposals are rejected, never "
        "clipped. For counts near zero, give floor = 0.01 under [observe].",
    )


def check_modes(
    names: Sequence[str],
    runs: Sequence[Floats],
    peaks: Sequence[Floats],
    weights: Sequence[tuple[float, float]],
) -> Check:
    """Check that the chains cover every known peak, and that the modes' weights are precise.

    ``peaks`` are the modes that the search found.
    """
    advice = (
        "Use priors that keep only the plausible mode, or fit each under its own priors and "
        "compare the fits."
    )
    widths = [np.sqrt(np.median(points.var(axis=1), axis=0)) + 1e-300 for points in runs]
    gaps = np.max(
        [np.ptp(np.median(p, axis=1), axis=0) / w for p, w in zip(runs, widths, strict=True)],
        axis=0,
    )
    if gaps.max() > _APART:
        culprits = listed(
            dict.fromkeys(n for n, g in zip(names, gaps, strict=True) if g > _APART), 6
        )
        message = f"The chains sit in different modes of unknown weights, apart in {culprits}."
        return Check("modes", False, float(gaps.max()), f"{message} {advice}")
    for peak in peaks:
        beyond = [
            np.maximum(p.min(axis=(0, 1)) - peak, peak - p.max(axis=(0, 1))) / w
            for p, w in zip(runs, widths, strict=True)
        ]
        if (outside := min(beyond, key=np.max)).max() > 1:
            message = (
                "The search, or an earlier chain, found a mode with another value of "
                f"{names[int(outside.argmax())]}, which no chain visited in the end. {advice}"
            )
            return Check("modes", False, float(outside.max()), message)
    if len(runs) == 1:
        message = "All chains are in one mode, and the search found no rival."
        return Check("modes", True, float(gaps.max()), message)
    error, shares = max(error for _, error in weights), listed(f"{w:.0%}" for w, _ in weights)
    message = f"{len(runs)} modes were sampled, each by itself. Their weights are {shares}"
    if error > _WEIGHT_ERROR:
        return Check(
            "modes", False, error, f"{message}, but uncertain by {min(error, 1):.0%}. {advice}"
        )
    return Check("modes", True, error, f"{message}, to within {max(2 * error, 0.01):.0%}.")


def stopped(drawn: int, wanted: int) -> Check:
    """The failed check of a fit that Ctrl-C stopped. No other fit has it."""
    message = (
        f"This fit is incomplete: it was stopped, and holds {drawn:,} of {wanted:,} draws from its "
        "last round that had any. Fit again for the rest."
    )
    return Check("complete", False, drawn, message)


def solver_shift(coarse: Floats, fine: Floats, watched: Floats | None = None) -> float:
    """How far a finer mesh could move any posterior mean, in posterior standard deviations.

    The finer mesh reweights each draw by ``exp(fine - coarse)``. To first order that moves a mean
    by its covariance with the difference, which is at most the difference's standard deviation.
    A shift common to all draws moves no mean, but it does move model comparisons.

    If only some variables matter, ``watched`` has their draws (draw, variable). The result is then
    the largest such move of their means and variances.
    """
    is_possible = np.isfinite(coarse) | np.isfinite(fine)
    with np.errstate(invalid="ignore"):
        change = (fine - coarse)[is_possible]
    if not change.size or not np.isfinite(change).all():
        return np.inf
    if watched is not None:
        scores = (watched - watched.mean(axis=0)) / (watched.std(axis=0) + 1e-300)
        moments = np.column_stack([scores, scores**2 / 2])[is_possible]
        return float(np.abs((change - change.mean()) @ moments).max() / len(change))
    return float(max(change.std(), abs(change.mean()) * MAX_SOLVER_SHIFT / _MAX_SOLVER_BIAS))


def check_solver_shift(shift: float, remedy: str, history: str = "") -> Check:
    if shift <= MAX_SOLVER_SHIFT:
        size = "under 0.001" if shift < 0.001 else f"at most {shift:.3f}"
        message = f"A mesh twice as fine would move the means by {size} standard deviations."
        return Check("solver", True, shift, f"{message} {history}".strip())
    effect = (
        f"moves the log-likelihood by {shift:.3g}, where {MAX_SOLVER_SHIFT} is allowed"
        if np.isfinite(shift)
        else "disagrees on whether some draws can be solved at all"
    )
    message = f"The mesh is too coarse: one twice as fine {effect}. The posterior may be biased."
    return Check("solver", False, shift, f"{message} {remedy} {history}".strip())
