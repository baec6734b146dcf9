"""Check a study's ``[start]``: one more place from which to search for the posterior's modes."""

from fracinfer.errors import InputError, listed, suggestion
from fracinfer.inference.model.unknowns.formulas import with_sources
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.config.mistakes import Mistakes
from fracinfer.values import finite


def check_start(study: CheckedStudy, mistakes: Mistakes) -> None:
    priors = {name: prior for name, prior in study.space.priors.items() if prior}
    for name, given in mistakes.table(study.raw.get("start", {}), "start").items():
        with mistakes.under(f"start.{name}"):
            if name in study.space.formulas:
                sources = sorted(with_sources([name], study.parameters) & set(priors))
                raise InputError(
                    f"that is a formula. Give a start to what it uses: {listed(sources)}."
                )
            if name not in priors:
                raise InputError(f"nothing of that name has a prior. {suggestion(name, priors)}")
            low, high = priors[name].support
            if not low <= finite(given, "it") <= high or given == low == 0:
                raise InputError(
                    f"{given:g} is outside its prior, {priors[name]}. Change one of them."
                )
