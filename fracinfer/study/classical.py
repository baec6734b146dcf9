"""The same study with ordinary differential equations."""

from copy import deepcopy

from fracinfer.equations.model import symbolic
from fracinfer.errors import InputError
from fracinfer.study.checked import CheckedStudy
from fracinfer.study.reading import restored


def classical_of(study: CheckedStudy) -> CheckedStudy:
    raw, form, spec = deepcopy(study.raw), symbolic(study.model), study.spec
    dropped = ("derivative", "kernel", "normalisation")
    raw["model"] = {k: v for k, v in raw["model"].items() if k not in dropped} | {"q": 1.0}
    raw.pop("initial_slope", None)
    in_means = {name for one in spec.observed for name in one.mean.names}
    for name in form.derivative.parameters:
        if not form.uses(name) and name not in in_means:
            del raw["parameters"][name]
    others = [one for one in spec.settings if one not in spec.orders]
    if all(one.is_fixed or one.name in form.derivative.parameters for one in others):
        raise InputError(
            "With q = 1 this study has nothing left to fit, so there is no classical fit to "
            "compare with. Give a prior to another quantity, such as the noise's sigma."
        )
    return restored(raw, study.rows.data)


def classical_rival(study: CheckedStudy) -> CheckedStudy:
    """The same, to compare with: so the study must not be classical itself."""
    if all(order.given == 1 for order in study.spec.orders):
        raise InputError(
            "This study fixes q = 1, so it is the classical one. Give q a prior to compare."
        )
    return classical_of(study)
