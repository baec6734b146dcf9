"""The best times to sample: before any data, or in addition to those of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fracinfer import markup
from fracinfer.arrays import Flags, Floats
from fracinfer.data.times.dating import as_texts, on_axis
from fracinfer.errors import InputError, listed, require_known, shown
from fracinfer.inference.design.exchange import Criterion, exchanged, greedy
from fracinfer.inference.design.normal_scores import points_at
from fracinfer.inference.design.precision import Linear, natural_sds
from fracinfer.inference.design.sensitivities import (
    moving_slots,
    slot_names,
    unknown_slots,
)
from fracinfer.inference.fit.meshes import mesh_for_differences
from fracinfer.inference.model.distribution import Distribution
from fracinfer.solver.discretisation.mesh import Mesh
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.planning import sampling
from fracinfer.study.planning.sampling import coordinate_names, in_words
from fracinfer.study.results.record import FitRecord
from fracinfer.threads import serial_linear_algebra
from fracinfer.values import finite, real_vector, whole

MAX_TIMES, MAX_SLOPES = 200, 200_000_000
_EVEN, _AFTER_EVENTS, _CLOSER = 60, 30, 17  # candidates: over the range, and about a chosen time
_DRAWS, _FEWEST_DRAWS = 24, 6
_RTOL = 1e-3
_FLAT = 1e-6  # the precision of a prior that is left out


class Curves(NamedTuple):
    """What the plot needs."""

    study: CheckedStudy
    times: Floats
    means: list[Distribution]  # of the first group
    gains: Floats  # of the last sample, were it taken at each time instead


@dataclass(frozen=True, eq=False, repr=False)
class BestTimes:
    """The result of `Study.best_times` and `Fit.best_times`.

    Attributes:
        times: In rising order. Every column is sampled at each, in every group.
        dates: The same as dates, if the data have them.
        even_times: As many, evenly spaced.
        gain: How many times as large the sds are with those, as a geometric mean.
        table: The sd to expect for each unknown, with these times and with the even ones.
        message: All that in words.
    """

    times: Floats
    dates: np.ndarray | None
    even_times: Floats
    gain: float
    table: pd.DataFrame
    message: str
    _curves: Curves = field(kw_only=True)

    def __repr__(self) -> str:
        return f"{self.message}\n\n{rounded_times(self).to_string(index=False)}"

    def _repr_html_(self) -> str:
        return markup.paragraph(self.message) + markup.table(rounded_times(self))


def rounded_times(found: BestTimes) -> pd.DataFrame:
    table = found.table.map("{:.2g}".format)
    return table.rename(columns=lambda name: name.replace("_", " ")).reset_index()


class _Search:
    """The checked arguments, and the criterion on any set of candidate times."""

    def __init__(
        self,
        study: CheckedStudy,
        fit: FitRecord | None,
        count: Any,
        between: Any,
        of: Any,
        gap: Any,
    ) -> None:
        self.study, self.fit, self.count = (
            study,
            fit,
            whole(count, "The number of times", 1, MAX_TIMES),
        )
        if (gap := finite(gap, "gap")) < 0:
            raise InputError(f"gap cannot be negative; got {gap:g}.")
        self.gap = max(gap, sampling.period_of(study))  # periods of counting cannot overlap
        self.low, self.high = _read_range(study, between)
        self.wanted = _read_wanted(study, of)
        dates = [one.date for one in study.columns] if fit else []
        self.taken = np.unique(np.concatenate([np.empty(0), *dates]))
        self.mesh: Mesh | None = None
        # Without data, the priors count only if so few samples could not do without them.
        self.has_priors = bool(fit) or self.count * len(study.columns) < len(
            unknown_slots(study.space)
        )

    def is_allowed(self, times: Floats) -> Flags:
        return (np.abs(times[:, None] - self.taken) >= self.gap * (1 - 1e-9)).all(axis=1)

    def even_designs(self) -> list[Floats]:
        """From the start of the range, and from one gap after it."""
        from_start = np.linspace(self.low, self.high, self.count)
        return [np.linspace(self.low, self.high, self.count + 1)[1:], from_start]

    def first_candidates(self) -> Floats:
        """Even ones, and others that crowd after the start and after each dose."""
        span = self.high - self.low
        doses = np.concatenate([np.empty(0), *(one.time for one in self.study.doses)])
        events = np.unique([self.low, *doses[(doses > self.low) & (doses < self.high)]])
        after = span * np.geomspace(1e-4, 0.3, max(_AFTER_EVENTS // len(events), 3))
        grids = [np.linspace(self.low, self.high, max(_EVEN, 2 * self.count) + 1)]
        grids += [*self.even_designs(), (events[:_EVEN, None] + after).ravel()]
        if self.gap:  # the tightest packing, also next to the samples that there are
            steps = self.gap * np.arange(self.count + 1)
            grids += [
                self.low + steps,
                self.high - steps,
                self.taken[-1:] + self.gap + steps[: len(self.taken) and None],
            ]
        times = np.unique(np.concatenate(grids))
        return times[(times >= self.low) & (times <= self.high)]

    def closer_candidates(self, times: Floats, chosen: Sequence[int]) -> Floats:
        ends = [times[np.clip([k - 2, k + 2], 0, len(times) - 1)] for k in chosen]
        near = [np.linspace(low, high, _CLOSER) for low, high in ends]
        return np.unique(np.concatenate([times[chosen], *near]))

    def criterion(self, times: Floats, at: Any) -> tuple[Criterion, Linear, list[Flags]]:
        model, is_new = sampling.with_samples(self.study, times, keeps_data=bool(self.fit))
        space, slots = model.space, moving_slots(model.space)
        count = 1 if at is not None else max(_DRAWS // space.groups, _FEWEST_DRAWS)
        if (size := count * len(slots) * sum(map(len, is_new))) > MAX_SLOPES:
            raise InputError(
                f"This needs {size:,} sensitivities; the limit is {MAX_SLOPES:,}. Plan for fewer "
                "groups or times, or give values with at."
            )
        if self.fit:
            points = sampling.posterior_points(self.fit, space, count if at is None else 200)
        else:
            points = sampling.prior_points(space, count)
        if at is not None:
            middle = np.median(points, axis=0) if self.fit else points_at(space, 0 * points)[0]
            points = sampling.with_values(space, middle[None], at)
        accuracy = self.study.accuracy.automatic(_RTOL if at is None else _RTOL / 100)
        self.mesh = self.mesh or mesh_for_differences(model, points, accuracy)
        linear = Linear.at(model, self.mesh, points)
        names, unknown = slot_names(space), np.isin(slots, unknown_slots(space))
        is_wanted = np.isin([names[slot] for slot in slots], self.wanted)
        prior = np.where(unknown & (not self.has_priors), _FLAT, 1)
        return Criterion(linear.information(is_new), is_wanted, prior), linear, is_new


def _read_range(study: CheckedStudy, between: Any) -> tuple[float, float]:
    ends = real_vector(on_axis(between, study.rows.data.dating, "between"), "between")
    if len(ends) != 2 or not study.rows.t0 <= ends[0] < ends[1]:
        raise InputError(
            f"between takes the first and the last time allowed, from t0 = {study.rows.t0:g} on, "
            f"as in (0, 20); got {shown(between)}."
        )
    is_ended = any(one.is_increase and not one.is_dated_by_start for one in study.columns)
    low = max(ends[0], study.rows.t0 + sampling.period_of(study) * is_ended)
    if low >= ends[1]:
        raise InputError(f"No period of counting ends before {low:g}. Give a later end in between.")
    return float(low), float(ends[1])


def _read_wanted(study: CheckedStudy, of: Any) -> list[str]:
    space, names = study.space, slot_names(study.space)
    if not (known := [names[slot] for slot in unknown_slots(space)]):
        raise InputError(
            "Nothing that sets the means has a prior, so there is nothing to plan for."
        )
    of = known if of is None else [of] if isinstance(of, str) else of
    if not isinstance(of, list | tuple) or not of:
        raise InputError(f'of takes a list of names, as in ["q"]; got {shown(of)}.')
    require_known(of, known, "of has {}, which is not among the unknowns that set the means.")
    return list(dict.fromkeys(of))


@serial_linear_algebra()
def best_times(
    study: CheckedStudy, fit: FitRecord | None, count: Any, between: Any, of: Any, at: Any, gap: Any
) -> BestTimes:
    search = _Search(study, fit, count, between, of, gap)
    first = times = search.first_candidates()
    criterion, linear, is_new = search.criterion(times, at)
    is_allowed = search.is_allowed(times)
    even = max(
        (np.searchsorted(times, one).tolist() for one in search.even_designs()), key=criterion
    )
    starts = [
        greedy(criterion, times, is_allowed, search.gap, search.count),
        even,
        _packed(search, times),
    ]
    usable = [
        one for one in starts if one and _is_feasible(times[one], is_allowed[one], search.gap)
    ]
    if not usable:
        raise InputError(
            f"{search.count} times do not fit between {search.low:g} and {search.high:g}, with a "
            f"gap of {search.gap:g} between all samples. Ask for fewer, or for a longer range."
        )
    results = (exchanged(criterion, times, is_allowed, search.gap, one) for one in usable[:2])
    chosen = max(results, key=criterion)
    weakest = min(range(len(chosen)), key=lambda k: -criterion(chosen[:k] + chosen[k + 1 :]))
    pairs = zip(linear.found.fitted, is_new, strict=True)
    means = [one.only(new & (one.column.group == 0)) for one, new in pairs]
    curves = Curves(study, first, means, criterion.gains(chosen[:weakest] + chosen[weakest + 1 :]))
    before = criterion(even), _sds(search, criterion, linear, even)
    for _ in range(1 if at is None else 3):
        old, times = times[chosen], search.closer_candidates(times, chosen)
        # The last time stays, so that the latent paths and their draws do too.
        times = np.union1d(times, search.high)
        criterion, linear, _ = search.criterion(times, at)
        start = np.searchsorted(times, old).tolist()
        chosen = exchanged(criterion, times, search.is_allowed(times), search.gap, start)
    table = pd.DataFrame(
        {"best_times": _sds(search, criterion, linear, chosen), "even_times": before[1]}
    )
    if fit:
        table["now"] = _sds(search, criterion, linear, [])
    size = len(table)
    gain = float(np.exp((criterion(chosen) - before[0]) / (2 * size)))
    dating = study.rows.data.dating
    dates = dating.dates(times[chosen]) if dating else None
    message = _message(search, times[chosen], dates, gain, at)
    return BestTimes(times[chosen], dates, first[even], gain, table, message, _curves=curves)


def _packed(search: _Search, times: Floats) -> list[int]:
    """The earliest times that the gap allows."""
    found: list[int] = []
    for k in np.flatnonzero(search.is_allowed(times)).tolist():
        if not found or times[k] - times[found[-1]] >= search.gap * (1 - 1e-9):
            found.append(k)
    return found[: search.count] if len(found) >= search.count else []


def _is_feasible(times: Floats, is_allowed: Flags, gap: float) -> bool:
    return bool(is_allowed.all() and (np.diff(np.sort(times)) >= gap * (1 - 1e-9)).all())


def _sds(
    search: _Search, criterion: Criterion, linear: Linear, chosen: list[int]
) -> "pd.Series[float]":
    space, names = linear.model.space, slot_names(linear.model.space)
    slots = [names.index(name) for name in search.wanted]
    found = natural_sds(linear, criterion.information.precision(chosen), slots)
    return pd.Series(
        np.median(found, axis=0), pd.Index(coordinate_names(space, slots), name="sd of")
    )


def _message(search: _Search, times: Floats, dates: Any, gain: float, at: Any) -> str:
    texts = [f"{time:.4g}" if abs(time) < 100 else f"{time:.1f}" for time in times]
    texts = texts if dates is None else as_texts(dates.astype("datetime64[m]"))
    counts = {text: texts.count(text) for text in texts}
    shown_times = [text + f" ({count} samples)" * (count > 1) for text, count in counts.items()]
    source = "the posterior" if search.fit else "the prior"
    values = f"averaged over {source}" if at is None else f"at the medians of {source}"
    values = f"at {listed(f'{k} = {v:g}' for k, v in at.items())}" if at else values
    sentences = [
        f"To learn {in_words(search.wanted)}, sample{' further' * bool(search.fit)} at "
        f"{in_words(shown_times)}. That is {values}.",
        f"With even spacing, the sd would be {gain:.3g} times as large"
        f"{', on average' * (len(search.wanted) > 1)}.",
    ]
    if not search.has_priors:
        sentences.append("That ratio and the times leave out what the priors know.")
    if len(counts) < len(texts):
        sentences.append("Samples at one time must have independent errors; else give a gap.")
    sentences.append("These times suit the equations as typed: keep a few others to test them.")
    return " ".join(sentences)
