"""A candidate experiment, and the study that holds it together with the old data."""

import re
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fracinfer.arrays import Flags, Floats, Integers
from fracinfer.data.arrays import Data
from fracinfer.data.times.dating import on_axis
from fracinfer.equations.doses import Dose, read_doses
from fracinfer.equations.latent import Drift
from fracinfer.equations.layout import initial_name
from fracinfer.equations.model import plain_model
from fracinfer.errors import InputError, require_known, shown
from fracinfer.inference.model.unknowns.formulas import with_sources
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.config.outcomes import last_time
from fracinfer.study.config.reading import rebuilt
from fracinfer.study.config.scenario import as_doses
from fracinfer.study.config.schema import MAX_GROUPS
from fracinfer.values import real_vector, whole

KEYS = ("times", "doses", "initial", "params", "groups", "continues", "observe")
FIRST = "first"  # the label of old data that had no groups
MAX_SAMPLES = 20_000  # in all the runs of one experiment
_AFTER_ALL_DOSES = 2_000_000  # the turn of a new sample


class Experiment(NamedTuple):
    times: Floats | None  # None for those of the group that a run repeats
    doses: list[Dose]  # as well as the study's own
    initial: dict[str, Any]
    params: dict[str, Any]
    groups: int
    continues: bool
    observe: dict[str, Any]  # the tables of further columns


class Joined(NamedTuple):
    study: CheckedStudy  # its new rows hold ones
    is_new: Flags  # for each row of its data
    renamed: dict[str, str]  # the variables that now belong to the old groups alone


def read_experiment(study: CheckedStudy, given: Any) -> Experiment:
    if not isinstance(given, Mapping):
        raise InputError(f'it must be a mapping, as in {{"times": [1, 2, 5]}}; got {shown(given)}.')
    require_known(given, KEYS, "it has no key {}.")
    if not isinstance(continues := given.get("continues", False), bool):
        raise InputError(f"continues must be true or false; got {shown(continues)}.")
    tables = {key: given.get(key) or {} for key in ("initial", "params", "observe")}
    for key, table in tables.items():
        if not isinstance(table, Mapping):
            raise InputError(f"{key} must be a mapping by name; got {shown(table)}.")
    groups = whole(given.get("groups", study.space.groups), "groups", 1, MAX_GROUPS)
    times, doses = (
        given.get("times"),
        read_doses(as_doses(given.get("doses"), False), plain_model(study.model)),
    )
    if times is not None:
        times = np.sort(real_vector(on_axis(times, study.rows.data.dating, "times"), "times"))
        if (size := len(times) * groups) > MAX_SAMPLES:
            raise InputError(f"it has {size:,} samples; the limit is {MAX_SAMPLES:,}. Plan fewer.")
    if continues:
        if times is None or tables["initial"] or tables["params"] or "groups" in given:
            raise InputError(
                "one that continues needs times, and cannot have initial, params or groups. For "
                "those, plan a new run."
            )
        if times[0] <= (end := last_time(study)) or any(min(one.times) < end for one in doses):
            raise InputError(f"it continues, so its times and doses must come after {end:g}.")
    elif (
        first := min(
            [*([] if times is None else times), *(min(x.times) for x in doses)], default=np.inf
        )
    ) < study.rows.t0:
        raise InputError(
            f"it has the time {first:g}, but a new run starts at t0 = {study.rows.t0:g}."
        )
    require_known(tables["initial"], study.model.states, "initial has {}, which is not a state.")
    _check_params(study, tables["params"])
    for name in (name for name in tables["observe"] if name in study.rows.data.values):
        raise InputError(f"observe has {name}, which the data have already. Give another name.")
    initial, params, observe = map(dict, tables.values())
    return Experiment(times, doses, initial, params, groups, continues, observe)


def _check_params(study: CheckedStudy, names: Any) -> None:
    require_known(
        names, study.raw.get("parameters", {}), "params has {}, which [parameters] lacks."
    )
    of_memory = [
        *(one.name for one in study.orders),
        *plain_model(study.model).derivative.parameters,
    ]
    for name in with_sources(of_memory, study.parameters).intersection(names):
        raise InputError(f"{name} defines the memory itself, so all the runs share it.")
    for name in {path.target for path in study.paths}.intersection(names):
        raise InputError(f"{name} drifts, so a run cannot have a value of its own.")


def joined(study: CheckedStudy, experiment: Experiment) -> Joined:
    tables, renamed = deepcopy(study.raw), dict[str, str]()
    # A latent path keeps its knots, which by default follow the gaps in the data.
    for path in study.paths:
        table = tables["parameters" if isinstance(path, Drift) else "process_noise"]
        entry = table[path.target]
        table[path.target] = (entry if isinstance(entry, dict) else {"sigma": entry}) | {
            "spacing": path.spacing
        }
    for key in ("start", "derived", "scenarios", "labels"):
        tables.pop(key, None)
    is_new, parameters = _unused(study, "is_new"), tables.setdefault("parameters", {})
    changes = [("initial", k, initial_name(k), v) for k, v in experiment.initial.items()]
    for key, entry, name, value in changes + [
        ("parameters", k, k, v) for k, v in experiment.params.items()
    ]:
        old, new = (_unused(study, f"{name}_{when}") for when in ("old", "new"))
        if str(tables[key][entry]).strip() == name:  # it only names an entry of [parameters]
            key, entry = "parameters", name
        parameters[old] = tables[key][entry]
        parameters[new] = re.sub(rf"\b{name}\b", old, value) if isinstance(value, str) else value
        tables[key][entry] = f"{old}*(1 - {is_new}) + {new}*{is_new}"
        renamed |= {name + end: old + end for end in ("", "_spread", "_z", "_group")}
    for dose in experiment.doses:
        factors = [str(d.amounts[0]) for d in study.dosings if d.column and d.state == dose.state]
        factors = factors[:1] + [is_new] * (not experiment.continues)
        amounts = ["*".join([repr(one), *factors]) if factors else one for one in dose.amounts]
        entries = tables.setdefault("doses", {}).get(dose.state, [])
        new_entry = {"times": dose.times, "amounts": amounts, "duration": dose.duration}
        tables["doses"][dose.state] = [
            *(entries if isinstance(entries, list) else [entries]),
            new_entry,
        ]
    tables["observe"] |= experiment.observe
    data, flags = _with_runs(study, experiment)
    if changes or (experiment.doses and not experiment.continues):
        parameters[is_new] = {"column": is_new}
        values, below = {is_new: flags.astype(float)}, {is_new: np.zeros(len(flags), bool)}
        data = replace(data, values=data.values | values, below=data.below | below)
    if data.group is not None and study.rows.labels is None:
        tables["data"]["group"] = _unused(study, "run")
    order = data.canonical_order()
    return Joined(rebuilt(tables, data.rows(order)), flags[order], renamed)


def _unused(study: CheckedStudy, name: str) -> str:
    taken = [*study.names, *study.rows.data.values, *(study.rows.labels or ())]
    while any(one.startswith(name) for one in taken):
        name += "_"
    return name


def _with_runs(study: CheckedStudy, experiment: Experiment) -> tuple[Data, Flags]:
    """The old rows, and then each run's. A new run repeats the groups of the data in turn."""
    old, stem = study.rows.data, _unused(study, "new")
    if old.group is None and not experiment.continues:
        excluded = tuple((FIRST, time) for _, time in old.excluded)
        old = replace(old, group=np.full(len(old.time), FIRST), excluded=excluded)
    nothing = {name: np.full(len(old.time), np.nan) for name in experiment.observe}
    never = {name: np.zeros(len(old.time), bool) for name in experiment.observe}
    parts = [old := replace(old, values=old.values | nothing, below=old.below | never)]
    gaps = list(old.excluded)
    for run in range(experiment.groups):
        rows = _run(study, old, run % study.space.groups, experiment)
        if not experiment.continues:
            label = np.full(len(rows.time), f"{stem} {run + 1}")
            has_occasions = old.subject is not None
            group = np.char.add(label, ", 1") if has_occasions else label
            if experiment.times is None:  # the rows that were left out still end its periods
                model = (study.rows.labels or [FIRST])[run % study.space.groups]
                gaps += [(str(group[0]), time) for own, time in old.excluded if own == model]
            rows = replace(rows, group=group, subject=label if has_occasions else None)
        parts.append(rows)
    data = replace(Data.stacked(parts), excluded=tuple(gaps))
    return data, np.arange(len(data.time)) >= len(old.time)


def _run(study: CheckedStudy, old: Data, group: int, experiment: Experiment) -> Data:
    """A group's doses and inputs, and new samples with its covariates."""
    members, observed = study.rows.members[group], [one.name for one in study.columns]
    sampled = members[
        np.any(
            [~np.isnan(old.values[k][members]) | old.below[k][members] for k in observed], axis=0
        )
    ]
    if experiment.times is None:
        samples = old.rows(sampled)
    else:
        latest = (np.searchsorted(old.time[members], experiment.times, "right") - 1).clip(0)
        samples = replace(old.rows(members[latest]), time=experiment.times)
        if old.turn is not None:
            samples = replace(samples, turn=np.full(len(latest), _AFTER_ALL_DOSES))
    values = {name: np.full(len(samples.time), np.nan) for name in old.values}
    held = {one.column for one in study.parameters} - {one.column for one in study.dosings}
    constants = {given for one in study.columns for given in one.constants.values()}
    for name in (name for name in values if name in held or name in constants):
        values[name] = _latest(old.time[members], old.values[name][members], samples.time)
    for column in study.columns:
        is_first = samples.time == study.rows.t0
        is_taken = ~(is_first & column.is_increase & (not column.is_dated_by_start))
        if experiment.times is None:
            is_taken = np.isin(sampled, column.rows)
        values[column.name] = np.where(is_taken, 1.0, np.nan)
    values |= {name: np.ones(len(samples.time)) for name in experiment.observe}
    places = tuple(f"the experiment's sample at {time:g}" for time in samples.time)
    samples = _uncensored(replace(samples, values=values, places=places))
    kept = (
        _bounds(study, old, group)
        if experiment.continues
        else _settings(study, old, members, observed, experiment.times is None)
    )
    return Data.stacked([samples, kept])


def _settings(
    study: CheckedStudy, old: Data, members: Integers, observed: list[str], keeps_all: bool
) -> Data:
    """The rows that hold a dose or an input, without their observations."""
    inputs = [one.get("column") for one in study.raw.get("inputs", {}).values()]
    is_kept = study.rows.is_dose[members] | keeps_all
    for name in filter(None, inputs):
        is_kept = is_kept | ~np.isnan(old.values[name][members])
    rows = old.rows(members[is_kept])
    blank = {name: np.full(len(rows.time), np.nan) for name in observed}
    return _uncensored(replace(rows, values=rows.values | blank))


def _bounds(study: CheckedStudy, old: Data, group: int) -> Data:
    """A blank row where the last period of counting ended, so that new rows do not prolong it."""
    dated = [one for one in study.columns if one.is_dated_by_start]
    ends = np.unique([one.time[one.group == group].max(initial=study.rows.t0) for one in dated])
    rows = old.rows(np.full(len(ends), study.rows.members[group][-1]))
    blank = {name: np.full(len(ends), np.nan) for name in rows.values}
    turn = None if old.turn is None else np.zeros(len(ends), np.int64)
    return _uncensored(replace(rows, time=ends, values=blank, turn=turn))


def _uncensored(rows: Data) -> Data:
    below = {name: np.zeros(len(rows.time), bool) for name in rows.below}
    return replace(rows, below=below, far={k: np.full(len(rows.time), np.nan) for k in rows.far})


def _latest(times: Floats, values: Floats, wanted: Floats) -> Floats:
    """The last value given by each of the wanted times, or else the first; NaN if there is none."""
    times, values = times[~np.isnan(values)], values[~np.isnan(values)]
    return np.append(values, np.nan)[(np.searchsorted(times, wanted, "right") - 1).clip(0)]
