"""Check what a study says of its results: its outcomes, scenarios and labels."""

from fracinfer.errors import shown, suggestion
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.config.mistakes import Mistakes
from fracinfer.study.config.outcomes import check_inputs_reach, doubts_of_raised, read_outcomes
from fracinfer.study.config.scenario import MAX_SCENARIOS, scenario_of

MAX_LABEL = 200


def check_results(study: CheckedStudy, mistakes: Mistakes) -> None:
    for name, text in study.outcomes.items():
        with mistakes.under(f"derived.{name}"):
            check_inputs_reach(study, found := read_outcomes(study, {name: text}))
            for doubt in doubts_of_raised(study, found, text):
                mistakes.warn(f"derived.{name}: {doubt}")
    scenarios = mistakes.table(study.raw.get("scenarios", {}), "scenarios")
    if scenarios and not study.outcomes:
        remedy = 'Add one under [derived], such as highest = "peak(I)".'
        mistakes.add("scenarios", f"they are compared by outcomes, and there is none. {remedy}")
    if len(scenarios) > MAX_SCENARIOS:
        mistakes.add("scenarios", f"there are {len(scenarios):,}; the limit is {MAX_SCENARIOS}.")
    for name, keywords in list(scenarios.items())[:MAX_SCENARIOS]:
        with mistakes.under(f"scenarios.{name}"):
            scenario_of(study, keywords)
    for name, text in mistakes.table(study.raw.get("labels", {}), "labels").items():
        if name not in (known := study.names):
            mistakes.add(f"labels.{name}", f"the study has no such name. {suggestion(name, known)}")
        elif not (isinstance(text, str) and 0 < len(text) <= MAX_LABEL):
            problem = f"must be text of 1 to {MAX_LABEL} characters; got {shown(text)}."
            mistakes.add(f"labels.{name}", problem)
