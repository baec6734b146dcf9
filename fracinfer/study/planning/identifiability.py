"""What a design can determine, before there are any data."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import sympy as sp

from fracinfer import markup
from fracinfer.arrays import Floats
from fracinfer.equations.display import as_text
from fracinfer.equations.expressions.parser import symbol
from fracinfer.equations.model import plain_model
from fracinfer.errors import FracinferError, FracinferWarning, InputError, SolverError
from fracinfer.inference.design.combinations import combinations_of, products_in
from fracinfer.inference.design.normal_scores import natural_sd, points_at, scores_at, spread_scores
from fracinfer.inference.design.precision import Linear, curvature, natural_sds
from fracinfer.inference.design.rank import LocalRank, local_ranks
from fracinfer.inference.design.sensitivities import coordinates_of, slot_names, unknown_slots
from fracinfer.inference.model.statistical_model import StatisticalModel
from fracinfer.inference.model.unknowns.parameter_space import ParameterSpace
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.config.outcomes import last_time
from fracinfer.study.planning import sampling
from fracinfer.study.planning.sampling import coordinate_names, in_words
from fracinfer.threads import serial_linear_algebra, silenced

MAX_UNKNOWNS = 500
_POINTS, _DRAWS, _PROBED = 5, 63, 9  # at which the rank is found; the sd; and the curvature
_NEAR = (
    0.5  # of the prior's sd. Far out in a wide prior, a solution may be too flat to tell anything
)
_WEAK = 0.8  # of the prior's sd: the data then add little
_CURVED = 1.0  # see `curvature`
LOCAL = (
    "The test is local, so it cannot see mirror solutions, such as two rates that can be swapped."
)


class Tie(NamedTuple):
    """Unknowns that can only be known together."""

    names: list[str]
    formulas: list[str]  # of what can be known, as far as they are simple
    known: int  # how many combinations can be
    is_structural: bool  # at any times of sampling


@dataclass(frozen=True, eq=False, repr=False)
class Identifiability:
    """The result of `Study.identifiability`.

    Attributes:
        rank: How many combinations of the unknowns the design can determine, without noise.
        unknowns: How many quantities with a prior set the means. Scales of noise do not count.
        inseparable: Lists of names that can only be known together. One alone has no effect.
        never: Those of the lists that no times of sampling could separate.
        combinations: Formulas of those names that can be determined, where they are simple.
        expected_sd: The posterior sd to expect for each unknown: the median over the prior.
        prior_sd: The same without data.
        is_rough: For each unknown, whether the approximation behind its sd is poor.
        table: Those three, with the sd's 10% and 90% quantiles over the prior.
        message: All that in words.
    """

    rank: int
    unknowns: int
    inseparable: list[list[str]]
    never: list[list[str]]
    combinations: list[str]
    expected_sd: "pd.Series[float]"
    prior_sd: "pd.Series[float]"
    is_rough: "pd.Series[bool]"
    table: pd.DataFrame
    message: str

    def __repr__(self) -> str:
        return f"{self.message}\n\n{rounded_sds(self).to_string(index=False)}"

    def _repr_html_(self) -> str:
        return markup.paragraph(self.message) + markup.table(rounded_sds(self))


def rounded_sds(found: Identifiability) -> pd.DataFrame:
    table = found.table.drop(columns="is_rough").map("{:.2g}".format)
    table["approximation"] = np.where(found.is_rough, "poor", "")
    return table.rename(columns=lambda name: name.replace("_", " ")).reset_index()


@serial_linear_algebra()
def identifiability(study: CheckedStudy, at: Any = None) -> Identifiability:
    space, model = study.space, sampling.own_design(study)
    slots = _unknowns(space)
    points = sampling.with_values(
        space, sampling.prior_points(space, _DRAWS), {} if at is None else at
    )
    rank, ties = _ties(study, model, slots, at or {})
    linear = Linear.of(model, study.accuracy, points)
    precision = linear.information().precision()
    low, middle, high = np.quantile(natural_sds(linear, precision, slots), [0.1, 0.5, 0.9], axis=0)
    priors, names, widths, is_rough = dict(space.variables), slot_names(space), [], []
    probed = linear._replace(found=linear.found.only(slice(_PROBED)))
    for slot in slots:
        own = np.ones(len(coordinates_of(space, slot)))
        widths += natural_sd(priors[names[slot]], 0 * own, own).tolist()
        is_curved = (
            slot < len(space.shared)
            and np.median(curvature(probed, precision.only(slice(_PROBED)), slot)) > _CURVED
        )
        is_rough += [bool(is_curved)] * len(own)
    columns = {"expected_sd": middle, "10%": low, "90%": high, "prior_sd": widths}
    index = pd.Index(coordinate_names(space, slots), name="unknown")
    table = pd.DataFrame(columns | {"is_rough": is_rough}, index)
    return Identifiability(
        rank,
        len(table),
        [one.names for one in ties],
        [one.names for one in ties if one.is_structural],
        [text for one in ties for text in one.formulas],
        table["expected_sd"],
        table["prior_sd"],
        table["is_rough"],
        table,
        " ".join([*_rank_words(rank, len(table), ties), *_sd_words(table, ties), LOCAL]),
    )


def try_identifiability(study: CheckedStudy) -> Identifiability | str:
    """The result, or the reason why there is none."""
    try:
        return identifiability(study)
    except FracinferError as error:
        return str(error)


def warn_if_inseparable(study: CheckedStudy) -> None:
    """Before a fit. A study that cannot be judged is left to the fit, which explains more."""
    ties: list[Tie] = []
    with suppress(FracinferError), serial_linear_algebra(), silenced():
        slots = _unknowns(study.space)
        rank, ties = _ties(study, sampling.own_design(study), slots, {})
    if ties:
        words = _rank_words(rank, len(coordinate_names(study.space, slots)), ties)
        remedy = "The priors will decide the rest. Fix some values, or put the priors on formulas."
        warnings.warn(" ".join([*words, remedy]), FracinferWarning, stacklevel=3)


def _unknowns(space: ParameterSpace) -> list[int]:
    count = len(coordinate_names(space, slots := unknown_slots(space)))
    if not 0 < count <= MAX_UNKNOWNS:
        raise InputError(
            f"{count:,} quantities with a prior set the means, and this needs from 1 to "
            f"{MAX_UNKNOWNS}. {'Try it on fewer groups.' if count else 'Give one a prior.'}"
        )
    return slots


def _points(study: CheckedStudy, space: ParameterSpace, at: Any) -> Floats:
    """Near the middle of the prior, or about the study's [start]. Latent paths are left at 0."""
    scores = _NEAR * spread_scores(space, 2 * _POINTS, np.random.default_rng(0))
    for part in space.split(scores)[len(space.shared) + len(space.own) :]:
        part[...] = 0
    priors = dict(space.variables)
    start = {k: v for k, v in study.raw.get("start", {}).items() if v not in priors[k].support}
    centre = scores_at(
        space, sampling.with_values(space, points_at(space, 0 * scores), start | at)
    )[0]
    is_given = np.abs(centre) > 1e-9
    return points_at(space, np.where(is_given, centre + scores / 10, scores))


def _highest(
    study: CheckedStudy, model: StatisticalModel, slots: list[int], at: Any
) -> list[LocalRank]:
    """At the points where the rank is highest, the clearest first. Full rank needs only one."""
    found: list[LocalRank] = []
    for one in local_ranks(model, study.accuracy, _points(study, model.space, at), slots):
        found.append(one)
        agree = len(found) == _POINTS and all(other.rank == one.rank for other in found)
        if agree or not one.unseen.size:
            break
    if not found:
        raise SolverError(
            "The model cannot be solved near the middle of its priors. Change them, or give values "
            "that can be solved under [start]."
        )
    best = max(one.rank for one in found)
    return sorted((one for one in found if one.rank == best), key=lambda one: one.error)


def _dense(study: CheckedStudy, count: int) -> Iterator[StatisticalModel]:
    """The study with many more samples: over thrice its span, if its inputs allow."""
    t0, period = study.rows.t0, sampling.period_of(study)
    for factor in (3, 1):
        span = factor * (last_time(study) - t0) or 1.0
        times = np.union1d(np.linspace(0, span, count), span * np.geomspace(1e-3, 0.1, 10))
        with suppress(InputError):
            is_dated = any(one.is_dated_by_start for one in study.columns)
            yield sampling.with_samples(study, t0 + times[times <= span - period * is_dated], True)[
                0
            ]


def _ties(
    study: CheckedStudy, model: StatisticalModel, slots: list[int], at: Any
) -> tuple[int, list[Tie]]:
    found, names = _highest(study, model, slots, at), coordinate_names(study.space, slots)
    if not (sets := found[0].ties):
        return found[0].rank, []
    dense = found
    for denser in _dense(study, 40 + len(slots)):
        with suppress(SolverError):
            dense = _highest(study, denser, slots, at)
            break
    # The dense design holds this one, so it can only seem to tell less through rounding.
    dense = dense if dense[0].rank > found[0].rank else found
    ties = []
    for own in sets:
        structural = [one for one in dense[0].ties if set(one) <= set(own)]
        for members, ranks in [(one, dense) for one in structural] + [(own, found)] * (
            own not in structural or _lost(found[0], own) > _lost(dense[0], own)
        ):
            space = model.space if ranks is found else denser.space
            formulas = _formulas(study, space, slots, ranks, members)
            known = len(members) - _lost(ranks[0], members)
            ties.append(Tie([names[k] for k in members], formulas, known, ranks is dense))
    return found[0].rank, ties


def _lost(found: LocalRank, members: list[int]) -> int:
    """How many of the unseen directions lie among these unknowns."""
    return round(float(((found.unseen * found.sizes[:, None])[members] ** 2).sum()))


def _formulas(
    study: CheckedStudy,
    space: ParameterSpace,
    slots: list[int],
    ranks: list[LocalRank],
    members: list[int],
) -> list[str]:
    coordinates = np.concatenate([coordinates_of(space, slot) for slot in slots])[members]
    if not 1 < len(members) <= 20:
        return []

    def values_at(points: Floats) -> Floats:
        found, variables = np.empty(points.shape), space.variables_at(points)
        for (name, _), part in zip(space.variables, space.split(found), strict=True):
            part[...] = variables[name]
        return found[:, coordinates]

    points = np.array([one.point for one in ranks])
    nudges = 1e-5 * scores_at(space, points)[1]
    units = (values_at(points + nudges) - values_at(points - nudges)) / 2e-5
    unseen = []
    for one, unit in zip(ranks, units, strict=True):
        basis = np.linalg.svd((one.unseen * one.sizes[:, None])[members], False)[0]
        unseen.append(basis[:, : _lost(one, members)] * (unit / one.sizes[members])[:, None])
    names = coordinate_names(space, slots)
    symbols = [symbol(names[k]) for k in members]
    centres = {symbol(one.name): one.centre for one in space.parameters}
    written = [*plain_model(study.model).rhs, *(one.mean for one in study.columns)]
    products = products_in([sp.sympify(one).xreplace(centres) for one in written], symbols)
    with np.errstate(all="ignore"):
        return [*map(as_text, combinations_of(symbols, values_at(points), unseen, products))]


def _rank_words(rank: int, unknowns: int, ties: list[Tie]) -> Iterator[str]:
    if not ties:
        every = "its one unknown" if rank == 1 else f"all {rank} of its unknowns"
        yield f"Without noise, this design could determine {every}."
        return
    yield (
        f"Even without noise, this design can determine only {rank} combination{'s' * (rank != 1)} "
        f"of its {unknowns} unknowns."
    )
    for names, formulas, known, is_structural in ties:
        if not known:
            yield (
                f"{names[0]} has no effect on what is observed, so it can never be known."
                if is_structural
                else f"{names[0]} has no effect at these times, though it would at others."
            )
            continue
        only = f"only {known} combination{'s' * (known > 1)} of them can be known"
        if formulas:
            is_all = len(formulas) == known
            only = (
                f"only {in_words(formulas)} can be known"
                if is_all
                else f"{only}, such as {in_words(formulas)}"
            )
        if is_structural:
            yield (
                f"{in_words(names)} can never be told apart from these columns, whatever the "
                f"times and the noise: {only}."
            )
        else:
            yield (
                f"{in_words(names)} cannot be told apart with this design, where {only}. More "
                "times, or others, would help."
            )


def _sd_words(table: pd.DataFrame, ties: list[Tie]) -> Iterator[str]:
    tied = {name for one in ties for name in one.names}
    is_weak = table["expected_sd"] > _WEAK * table["prior_sd"]
    if weak := [name for name in table.index[is_weak] if name not in tied]:
        yield (
            f"With its noise, this design will add little to the prior of {in_words(weak)}. More "
            "samples, better times or less noise would help."
        )
    if rough := list(table.index[table["is_rough"]]):
        yield (
            f"The approximation is poor for the sd of {in_words(rough)}, as the means are far from "
            "linear over the posterior. `fracinfer recover` measures it with real fits."
        )
