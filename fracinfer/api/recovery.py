"""Run, or resume, a recovery study."""

import os
import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from fracinfer.api.study import Study, checked
from fracinfer.data.files.csv_text import as_csv
from fracinfer.errors import FracinferWarning, InputError
from fracinfer.inference.diagnostics import Checks
from fracinfer.study.checkpoint import Checkpoint, Tasks, run_tasks, seed_in, write_outputs
from fracinfer.study.recovery.replicate import failure, run_replicate
from fracinfer.study.recovery.result import RecoveryRecord
from fracinfer.study.recovery.run import LAYOUT, REPLICATES, TABLE, plan
from fracinfer.study.results.storage import REPORT
from fracinfer.study.workers import KILLED, pool_size
from fracinfer.values import as_path, whole

MAX_REPLICATES = 100_000


class Recovery:
    """What `recover` returns."""

    def __init__(self, study: Study, record: RecoveryRecord) -> None:
        self._study, self._record = study, record

    def __repr__(self) -> str:
        return f"{self.summary().round(3).to_string()}\n\n{self.checks!r}"

    @property
    def study(self) -> Study:
        """The study that was fitted."""
        return self._study

    @property
    def seed(self) -> int:
        """The seed from which each replicate's own was made."""
        return self._record.job.seed

    @property
    def table(self) -> pd.DataFrame:
        """One row for each replicate and variable: the truth, the posterior's mean, sd and
        quantiles, and the truth's rank. They are NaN where a replicate ended in an error.
        """
        return self._record.table

    @property
    def replicates(self) -> pd.DataFrame:
        """One row for each replicate: its status and message, the rank of the truth's
        log-likelihood and, if asked for, whether memory was detected.
        """
        return self._record.replicates

    @property
    def checks(self) -> Checks:
        """fits, coverage, ranks (if the truths came from the prior) and contraction."""
        return self._record.checks

    def summary(self) -> pd.DataFrame:
        """For each variable: bias, error, contraction, and coverage with its 95% interval."""
        return self._record.summary()

    def report(self) -> str:
        """The report: one self-contained HTML page."""
        from fracinfer.report.recovery_page import recovery_page

        return recovery_page(self._record)


def recovery_record(recovery: Recovery) -> RecoveryRecord:
    """The private record of a Recovery. Refuses any other argument."""
    if not isinstance(recovery, Recovery):
        raise InputError(f"Expected the result of fi.recover; got {type(recovery).__name__}.")
    return recovery._record


def recover(
    study: Study,
    replicates: int = 100,
    executor: Any = None,
    *,
    seed: int | None = None,
    truth: Mapping[str, float] | None = None,
    against_classical: bool = False,
    rivals: bool = True,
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
        rivals: False leaves them out of that, which is quicker and counts only an order below 1.
        simulate_from: Another study whose model, priors and noise make the data, on this
            study's design: for seeing what a wrong assumption costs.
        out: A folder in which each replicate is saved as it ends. The same call resumes there.
        force: Discard the run in ``out`` and start again.
        workers: The size of the local pool; by default one for each core.
        progress: Whether to show it.
    """
    fitted, folder = checked(study), None if out is None else as_path(out, "out")
    count = whole(replicates, "replicates", 1, MAX_REPLICATES)
    workers = pool_size(workers, executor)
    if seed is None and fitted.sampler.seed is None and folder is not None and not force:
        seed = seed_in(folder, LAYOUT)
    generator = None if simulate_from is None else checked(simulate_from)
    job = plan(fitted, generator, truth, against_classical, seed, bool(rivals))
    checkpoint = None if folder is None else Checkpoint(folder, LAYOUT, job.fingerprint(), force)
    work, lost = partial(run_replicate, job), partial(failure, message=KILLED)
    records = run_tasks(
        Tasks(LAYOUT.task, count, work, lost, executor, workers), checkpoint, progress
    )
    recovery = Recovery(study, RecoveryRecord(fitted, job, records))
    if folder is not None:
        write_outputs(
            folder, {TABLE: as_csv(recovery.table), REPLICATES: as_csv(recovery.replicates)}
        )
        write_outputs(folder, {REPORT: recovery.report()})
    if not recovery.checks["fits"] and folder is None:
        warnings.warn(recovery.checks["fits"].message, FracinferWarning, stacklevel=2)
    return recovery
