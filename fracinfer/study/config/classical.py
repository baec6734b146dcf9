"""The same study with ordinary differential equations."""

from copy import deepcopy
from typing import Any

from fracinfer.equations.expressions.outcomes import names_written
from fracinfer.equations.latent import noises
from fracinfer.equations.model import plain_model
from fracinfer.errors import InputError
from fracinfer.inference.model.unknowns.formulas import names_in, with_sources
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.config.outcomes import read_outcomes
from fracinfer.study.config.reading import restored


def classical_of(study: CheckedStudy) -> CheckedStudy:
    return restored(classical_tables(study), study.rows.data)


def classical_tables(study: CheckedStudy, with_outcomes: bool = True) -> dict[str, Any]:
    """The study at q = 1, without what only its orders, slopes or kernel needed."""
    raw, plain = deepcopy(study.raw), plain_model(study.model)
    shared = {one.name for one in study.free_orders} & set(raw.get("parameters", ()))
    others = [
        p for p in study.parameters if p.role not in ("order", "slope") and p.name not in shared
    ]
    expressions = [*plain.rhs, *(e for one in study.columns for e in one.expressions)]
    expressions += [path.scale for path in noises(study.paths)]
    direct = names_in(*expressions) | (set(plain.parameters) - set(plain.derivative.parameters))
    direct |= {one.name for one in others if one.role in ("initial", "dose", "process")}
    direct |= {name for column in study.columns for name in column.parameters.values()}
    direct |= {one.delay.mean for one in study.columns if one.delay}
    needed = with_sources(direct, others)

    of_memory = [one.name for one in study.parameters if one.role in ("order", "slope")]
    gone = with_sources([*of_memory, *plain.derivative.parameters], study.parameters) - needed
    gone |= {one.spread_name for one in study.parameters if one.name in gone | shared}
    for name in list(raw.get("derived", ())):
        sources = with_sources(_uses(study, name), study.parameters)
        if sources & gone or (name in study.outcomes and not with_outcomes):
            del raw["derived"][name]
            gone.add(name)
        else:
            needed |= sources
    _drop_mentions(raw, study, gone | {one.name for one in study.parameters} - needed)
    orders = {one.name for one in study.orders}
    if "parameters" in raw:
        kept = {k: v for k, v in raw["parameters"].items() if k in needed - orders}
        raw["parameters"] = kept | dict.fromkeys(shared & set(kept), 1.0)
    q: Any = dict.fromkeys(plain.states, 1.0) if needed & (orders - {"q"}) else 1.0
    dropped = ("derivative", "kernel", "normalisation")
    raw["model"] = {k: v for k, v in raw["model"].items() if k not in dropped} | {"q": q}
    raw.pop("initial_slope", None)
    if "start" in raw:
        left = {name for one in others if one.name in needed for name in one.posterior_priors}
        raw["start"] = {name: value for name, value in raw["start"].items() if name in left}
    if not any(p.shared_variables or p.group_variable for p in others if p.name in needed):
        raise InputError(
            "With q = 1 this study has nothing left to fit, so there is no classical fit to "
            "compare with. Give a prior to another quantity, such as the noise's sigma."
        )
    return raw


def _uses(study: CheckedStudy, derived: str) -> set[str]:
    if derived not in study.outcomes:
        return {derived}
    found = read_outcomes(study, {derived: study.outcomes[derived]})
    return found.names(found.formulas.values()) | names_written(study.outcomes[derived])


def _drop_mentions(raw: dict[str, Any], study: CheckedStudy, gone: set[str]) -> None:
    """Remove the labels and scenarios of names that are gone."""
    gone = gone | {k for one in study.parameters if one.name in gone for k in one.posterior_priors}
    has_outcomes = any(name in raw["derived"] for name in study.outcomes)
    for name, keywords in list(raw.get("scenarios", {}).items()):
        if not has_outcomes or names_written(keywords.get("params")) & gone:
            del raw["scenarios"][name]
    for name in gone.intersection(raw.get("labels", ())):
        del raw["labels"][name]


def classical_rival(study: CheckedStudy) -> CheckedStudy:
    """The study at q = 1, for a comparison. Refuses one that is classical already."""
    if all(order.number == 1 for order in study.orders):
        raise InputError(
            "This study fixes q = 1, so it is the classical one. Give q a prior to compare."
        )
    return classical_of(study)
