"""Run, or resume, a recovery study."""

import os
import warnings
from collections.abc import Mapping
from contextlib import closing
from typing import Any

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from fracinfer.data.csv_text import as_csv
from fracinfer.equations.values import as_path, whole
from fracinfer.errors import FracinferWarning, InputError
from fracinfer.study.recovery.ledger import OUTCOMES, TABLE, Ledger, seed_in
from fracinfer.study.recovery.replicate import Job, Record
from fracinfer.study.recovery.result import Recovery
from fracinfer.study.recovery.workers import as_executor, records
from fracinfer.study.storage import REPORT, write_atomically
from fracinfer.study.study import Study, parts_of, require_fractional, restored, sampler_for
from fracinfer.study.synthetic import check_truth

MAX_REPLICATES = 100_000


def recover(
    study: Study,
    replicates: int = 100,
    executor: Any = None,
    *,
    seed: int | None = None,
    truth: Mapping[str, float] | None = None,
    against_classical: bool = False,
    simulate_from: Study | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    workers: int | None = None,
    progress: bool = True,
) -> Recovery:
    """Simulate data with the study's design many times, fit each, and compare with the truth.

    Args:
        study: With data, whose times and gaps are used, or with a planned ``[design]``.
        replicates: How many data sets.
        executor: Any ``concurrent.futures`` executor or a Dask client; by default a local pool.
        seed: By default the study's, else that of the run in ``out``, else a fresh one.
        truth: Variables to fix, by their names in the posterior. The rest come from the prior.
        against_classical: Also fit q = 1 each time, and count how often memory is detected.
        simulate_from: Another study whose model, priors and noise make the data, on this
            study's design: for seeing what a wrong assumption costs.
        out: A folder in which each replicate is saved as it ends. The same call resumes there.
        force: Discard the run in ``out`` and start again.
        workers: The size of the local pool; by default one for each core.
        progress: Whether to show it.
    """
    parts, folder = parts_of(study), None if out is None else as_path(out, "out")
    indices = range(whole(replicates, "replicates", 1, MAX_REPLICATES))
    if workers is not None and executor is not None:
        raise InputError(
            "workers is the size of the local pool. Leave it out with an executor or a scheduler."
        )
    workers, executor = (
        None if workers is None else whole(workers, "workers", 1, 4096),
        as_executor(executor),
    )
    if seed is None and parts.sampler.seed is None and folder is not None and not force:
        seed = seed_in(folder)
    if against_classical:
        require_fractional(study)
    generator = study if simulate_from is None else _on_design_of(study, simulate_from)
    seed = sampler_for(study, {"seed": seed}).seed
    job = Job(
        parts.raw,
        parts_of(generator).raw,
        parts.rows.data,
        check_truth(generator, truth),
        against_classical,
        seed,
    )

    ledger = None if folder is None else Ledger(folder, job, force)
    done: dict[int, Record] = {k: record for k in indices if ledger and (record := ledger.read(k))}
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
            if ledger is not None:
                ledger.write(record)
            done[record["replicate"]] = record
            bar.advance(task)

    recovery = Recovery(study, job, [done[k] for k in indices])
    if folder is not None:
        write_atomically(folder / TABLE, as_csv(recovery.table))
        write_atomically(folder / OUTCOMES, as_csv(recovery.replicates))
        write_atomically(folder / REPORT, recovery.report())
    if not recovery.checks["fits"] and folder is None:
        warnings.warn(recovery.checks["fits"].message, FracinferWarning, stacklevel=2)
    return recovery


def _on_design_of(study: Study, other: Study) -> Study:
    ours, theirs = parts_of(study), parts_of(other)
    columns = [sorted(one.column for one in parts.spec.observed) for parts in (ours, theirs)]
    if columns[0] != columns[1] or not set(theirs.rows.data.values) <= set(ours.rows.data.values):
        raise InputError(
            "The simulating study must use the columns of the fitted one, "
            f"{list(ours.rows.data.values)}; it uses {list(theirs.rows.data.values)}."
        )
    return restored(theirs.raw, ours.rows.data)
