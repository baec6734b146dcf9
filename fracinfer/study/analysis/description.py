"""A study in words, for the terminal and for the pages."""

import numpy as np

from fracinfer.data.files.grid import counted
from fracinfer.data.times.dating import as_texts
from fracinfer.equations.display import as_text
from fracinfer.equations.model import as_typed, as_written, plain_model
from fracinfer.errors import listed
from fracinfer.inference.model.column import ObservedColumn
from fracinfer.inference.model.noise import Constant
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.config.tables.doses import Dosing


def equations(study: CheckedStudy) -> list[tuple[str, str]]:
    """Each state and its right-hand side."""
    return [(state, _shown(text, study)) for state, text in study.model.equations.items()]


def definitions(study: CheckedStudy) -> list[tuple[str, str]]:
    return [(name, _shown(text, study)) for name, text in study.model.definitions.items()]


def _shown(text: str, study: CheckedStudy) -> str:
    """An equation as it was written, unless rates in it were raised to the order."""
    raised = as_written(study.model, text)
    return text if as_typed(study.model, text) == raised else as_text(raised)


def derivative(study: CheckedStudy) -> str:
    used, rows = plain_model(study.model).derivative, study.rows
    text = f"D^q is the {used.title} derivative"
    text += f" with kernel {used.kernel_text}" if used.kernel_text else ""
    text += f" with normalisation {used.normalisation_text}" if used.normalisation_text else ""
    text += f", from t0 = {rows.t0:g} ({rows.data.time_label})."
    if study.statistical_model.system.has_instant:
        text += (
            " Below q = 1 its solutions jump just after t0, unless the right-hand side is zero "
            "there."
        )
    return text


def delays(study: CheckedStudy) -> list[str]:
    """Each delay in a full sentence, as ``x(t - 1)`` may have been meant as a product."""
    found, history = plain_model(study.model).delays, study.model.history
    if not found:
        return []
    sentences = [
        f"{as_text(one)} is a delay: the value of {one.state} at a time {as_text(one.lag)} earlier."
        for one in found
    ]
    product = as_text(found[0]).replace("(", "*(", 1)
    before = [
        f"{state} = {history[state]}" if state in history else f"{state} is at its initial value"
        for state in dict.fromkeys(one.state for one in found)
    ]
    sentences[-1] += f" A product would be written {product}."
    return [*sentences, f"Before t0, {listed(before)}."]


def paths(study: CheckedStudy) -> list[str]:
    return [f"{path}, on knots {path.spacing:g} apart." for path in study.paths]


def functions(study: CheckedStudy) -> list[str]:
    return [
        f"{one.name} is an unknown positive function. Its logarithm is a Gaussian process with the "
        f"sd {one.sigma_name}, on {one.knots} knots between {one.between[0]:g} and "
        f"{one.between[1]:g} on the {one.on} scale, and goes on straight beyond them."
        for one in study.functions
    ]


def additions(study: CheckedStudy) -> list[str]:
    """All that acts on the states beside the plain equations."""
    return [*functions(study), *delays(study), *doses(study), *paths(study)]


def doses(study: CheckedStudy) -> list[str]:
    sentences = [_dosing(one) for one in study.dosings]
    if study.doses:
        boluses = np.concatenate([table.duration == 0 for table in study.doses])
        sentences.append(
            f"Boluses: {boluses.sum():,}. Infusions: {(~boluses).sum():,}. The memory is kept "
            "across them."
        )
    return sentences


def _dosing(one: Dosing) -> str:
    amounts = [a if isinstance(a, str) else f"{a:g}" for a in dict.fromkeys(one.amounts)]
    if one.column is None:
        times = listed((f"{time:g}" for time in one.times), 8)
        text = f"{one.state} is given {listed(amounts, 8)} at the times {times}"
    else:
        text = f"{one.state} is given the amounts in the column {one.column}"
        text += "" if one.compartment is None else f" where CMT is {one.compartment}"
        text += "" if one.amounts == (1.0,) else f", times {amounts[0]}"
        text += f" (which scales an infusion's {one.factor_scales})" * bool(one.factor_scales)
    for words, given in (("over a time of", one.duration), ("at a rate of", one.rate)):
        if isinstance(given, str):
            text += f", {words} the column {given}"
        elif np.any(given):
            text += f", {words} {listed((f'{x:g}' for x in np.unique(given or 0)), 8)}"
    return f"{text}."


def settings(study: CheckedStudy) -> list[tuple[str, str]]:
    found = [(one.name, f"{one}{' (derived)' * (one.role == 'derived')}") for one in study.stated]
    return found + [(name, f"{study.raw['derived'][name]} (derived)") for name in study.outcomes]


def observations(study: CheckedStudy) -> list[str]:
    sentences = []
    for column in study.columns:
        text = f"{column.name}: {len(column.rows):,} values"
        if not study.is_planned:
            text += f" from {column.value.min():g} to {column.value.max():g}"
        if below := column.is_below.sum():
            text += f" ({below:,} below a detection limit)"
        if above := column.is_above.sum():
            text += f" ({above:,} above a limit)"
        sentences.append(f"{text}, modelled as {observation_model(column)}.")
    return sentences


def observation_model(column: ObservedColumn) -> str:
    mean = column.mean_text
    if column.is_increase:
        period = "until the next" if column.is_dated_by_start else "since the previous"
        mean = f"the {'integral of' if column.is_flow else 'increase in'} {mean} {period} time"
    if column.delay:
        stages = counted(column.delay.stages, "stage")
        mean += f" (after an Erlang delay of {stages}, with the mean {column.delay.mean})"
    return f"{mean} with {'correlated ' * column.is_correlated}{_noise(column)} noise"


def _noise(column: ObservedColumn) -> str:
    details = [f"{key} = {formula}" for key, formula in column.formulas.items()]
    for key, given in column.constants.items():
        value = f"the column {given}" if isinstance(given, str) else f"{given:.10g}"
        constant = column.noise.constants.get(key, Constant(key + " from {}"))
        details.append(constant.phrase.format(value))
    details += [f"its mean kept above zero, with a floor of {column.floor}"] * bool(column.floor)
    return column.noise.title + f" ({'; '.join(details)})" * bool(details)


def groups_of(study: CheckedStudy) -> str:
    grouping = study.rows.grouping
    if grouping.occasions > 1:
        return f"{grouping.groups:,} occasions of {counted(grouping.subjects, 'subject')}"
    return counted(grouping.groups, "group")


def data_notes(study: CheckedStudy) -> list[str]:
    rows = study.rows
    time, groups = rows.data.time, f" in {groups_of(study)}" if rows.labels else ""
    return [
        f"{len(time):,} rows{groups}, from {time.min():g} to {time.max():g} "
        f"({rows.data.time_label}).",
        *first_times(study),
        *rows.data.notes,
    ]


def first_times(study: CheckedStudy) -> list[str]:
    """The first times as they were read, and their gaps, where a misreading would show."""
    data = study.rows.data
    times = np.unique(data.time[study.rows.members[0]])
    gaps = np.concatenate([np.diff(np.unique(data.time[own])) for own in study.rows.members])
    if study.is_planned or len(times) < 2:
        return []
    first = [f"{time:.10g}" for time in times[:6]]
    if data.dating is not None:
        first = as_texts(data.dating.dates(times[:6]))
    between = listed(f"{gap:.4g}" for gap in np.diff(times[:6]))
    low, high = (f"{gap:.4g}" for gap in (gaps.min(), gaps.max()))
    unit = f" {data.dating.unit}" if data.dating else ""
    span = f"All gaps are {low}" if low == high else f"The gaps range from {low} to {high}"
    return [f"The first times are {listed(first)}, with gaps of {between}{unit}. {span}."]
