"""Run, or resume, a recovery study."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

import pandas as pd

from fracinfer.api.study import Study, checked
from fracinfer.data.files.csv_text import as_csv
from fracinfer.errors import FracinferWarning, InputError
from fracinfer.files import remedy_for, write_atomically
from fracinfer.inference.diagnostics import Checks
from fracinfer.study.recovery.checkpoint import OUTCOMES, TABLE, Checkpoint, seed_in
from fracinfer.study.recovery.result import RecoveryRecord
from fracinfer.study.recovery.run import plan, run_job
from fracinfer.study.results.storage import REPORT
from fracinfer.study.workers import check_executor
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
    if workers is not None and executor is not None:
        raise InputError(
            "workers is the size of the local pool. Leave it out with an executor or a scheduler."
        )
    workers = None if workers is None else whole(workers, "workers", 1, 4096)
    check_executor(executor)
    if seed is None and fitted.sampler.seed is None and folder is not None and not force:
        seed = seed_in(folder)
    generator = None if simulate_from is None else checked(simulate_from)
    job = plan(fitted, generator, truth, against_classical, seed, bool(rivals))
    checkpoint = None if folder is None else Checkpoint(folder, job, force)
    records = run_job(job, count, checkpoint, executor, workers, progress)
    recovery = Recovery(study, RecoveryRecord(fitted, job, records))
    if folder is not None:
        try:
            write_atomically(folder / TABLE, as_csv(recovery.table))
            write_atomically(folder / OUTCOMES, as_csv(recovery.replicates))
            write_atomically(folder / REPORT, recovery.report())
        except OSError as error:
            message = f"The tables cannot be saved in {folder}: {error}. {remedy_for(error)}"
            warnings.warn(message, FracinferWarning, stacklevel=2)
    if not recovery.checks["fits"] and folder is None:
        warnings.warn(recovery.checks["fits"].message, FracinferWarning, stacklevel=2)
    return recovery
