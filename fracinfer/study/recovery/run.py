"""Plan a recovery run."""

from typing import Any

from fracinfer.errors import InputError
from fracinfer.study.checkpoint import Layout
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.config.classical import classical_rival
from fracinfer.study.config.reading import restored
from fracinfer.study.predictions.synthetic import check_truth
from fracinfer.study.recovery.replicate import Job
from fracinfer.study.results.run import sampler_for
from fracinfer.study.results.storage import REPORT

TABLE, REPLICATES = "recovery.csv", "replicates.csv"
LAYOUT = Layout("replicate", "recovery.json", (TABLE, REPLICATES, REPORT))


def plan(
    study: CheckedStudy,
    simulate_from: CheckedStudy | None,
    truth: Any,
    against_classical: bool,
    seed: int | None,
    rivals: bool = True,
) -> Job:
    if against_classical:
        classical_rival(study)  # refused now, and not in every replicate
    generator = study if simulate_from is None else _on_design_of(study, simulate_from)
    seed = sampler_for(study, {"seed": seed}).seed
    truth = check_truth(generator, truth)
    return Job(study.raw, generator.raw, study.rows.data, truth, against_classical, seed, rivals)


def _on_design_of(ours: CheckedStudy, theirs: CheckedStudy) -> CheckedStudy:
    columns = [sorted(one.name for one in study.columns) for study in (ours, theirs)]
    if columns[0] != columns[1] or not set(theirs.rows.data.values) <= set(ours.rows.data.values):
        raise InputError(
            "The simulating study must use the columns of the fitted one, "
            f"{list(ours.rows.data.values)}; it uses {list(theirs.rows.data.values)}."
        )
    return restored(theirs.raw, ours.rows.data)
