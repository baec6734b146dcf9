"""Plan a recovery run, and run whichever of its replicates are not yet done."""

from collections.abc import Generator, Sequence
from contextlib import closing
from functools import partial
from typing import Any

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from fracinfer.errors import InputError
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.config.classical import classical_rival
from fracinfer.study.config.reading import restored
from fracinfer.study.predictions.synthetic import check_truth
from fracinfer.study.recovery.checkpoint import Checkpoint
from fracinfer.study.recovery.replicate import Job, Record, failure, run_replicate
from fracinfer.study.results.run import sampler_for
from fracinfer.study.workers import KILLED, results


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


def records(
    job: Job, indices: Sequence[int], executor: Any, workers: int | None
) -> Generator[Record, None, None]:
    lost = partial(failure, message=KILLED)
    return results(partial(run_replicate, job), lost, indices, executor, workers)


def run_job(
    job: Job,
    count: int,
    checkpoint: Checkpoint | None,
    executor: Any,
    workers: int | None,
    progress: bool,
) -> list[Record]:
    indices = range(count)
    done: dict[int, Record] = {
        k: record for k in indices if checkpoint and (record := checkpoint.read(k))
    }
    console = Console(stderr=True, quiet=not progress)
    if done:
        console.print(
            f"Resuming: {len(done)} of {len(indices)} replicates are done.", highlight=False
        )
    bar = Progress(
        *Progress.get_default_columns(), MofNCompleteColumn(), console=console, disable=not progress
    )
    with (
        bar,
        closing(records(job, [k for k in indices if k not in done], executor, workers)) as finished,
    ):
        task = bar.add_task("Replicates", total=len(indices), completed=len(done))
        for record in finished:
            if checkpoint is not None:
                checkpoint.write(record)
            done[record["replicate"]] = record
            bar.advance(task)
    return [done[k] for k in indices]
