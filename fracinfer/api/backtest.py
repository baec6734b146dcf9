"""Run, or resume, a backtest."""

import os
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from fracinfer.api.study import Study, checked
from fracinfer.data.files.csv_text import as_csv
from fracinfer.errors import FracinferWarning, InputError, shown
from fracinfer.study.checkpoint import Checkpoint, Tasks, run_tasks, seed_in, write_outputs
from fracinfer.study.decisions.backtest import EACH, LAYOUT, TABLE, Backtest, plan
from fracinfer.study.decisions.refit import TASK, failure, run_forecast
from fracinfer.study.results.run import sampler_for
from fracinfer.study.workers import KILLED, pool_size
from fracinfer.values import as_path


def backtest(
    studies: Mapping[str, Study] | Study,
    origins: Sequence[Any],
    horizon: float,
    executor: Any = None,
    *,
    seed: int | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    workers: int | None = None,
    progress: bool = True,
) -> Backtest:
    """Fit the data up to each origin, forecast what followed, and score it beside a naive one.

    Args:
        studies: Of the same data, by name.
        origins: Times or dates. A fit sees the observations that were complete by then.
        horizon: How far beyond each origin to forecast, in the data's unit of time.
        executor: Any ``concurrent.futures`` executor or a Dask client; by default a local pool.
        seed: By default the first study's, else that of the run in ``out``, else a fresh one.
        out: A folder in which each forecast is saved as it ends. The same call resumes there.
        force: Discard the run in ``out`` and start again.
        workers: The size of the local pool; by default one for each core.
        progress: Whether to show it.
    """
    given = {"study": studies} if isinstance(studies, Study) else studies
    if not (isinstance(given, Mapping) and given and all(isinstance(k, str) for k in given)):
        raise InputError(
            f'backtest takes studies by name, as in {{"fractional": study}}; got {shown(studies)}.'
        )
    named = {name: checked(one) for name, one in given.items()}
    first, folder = next(iter(named.values())), None if out is None else as_path(out, "out")
    workers = pool_size(workers, executor)
    if seed is None and first.sampler.seed is None and folder is not None and not force:
        seed = seed_in(folder, LAYOUT)
    job = plan(named, origins, horizon, sampler_for(first, {"seed": seed}).seed)
    checkpoint = None if folder is None else Checkpoint(folder, LAYOUT, job.fingerprint(), force)
    work, lost = partial(run_forecast, job), partial(failure, message=KILLED)
    tasks = Tasks(TASK, len(named) * len(job.origins), work, lost, executor, workers)
    found = Backtest(named, job, run_tasks(tasks, checkpoint, progress))
    if folder is not None:
        write_outputs(
            folder, {TABLE: as_csv(found.table.reset_index()), EACH: as_csv(found.scores)}
        )
    if failed := found.table["failed"].sum():
        message = f"{failed} of the {tasks.number} fits failed. See the result's message and fits."
        warnings.warn(message, FracinferWarning, stacklevel=2)
    return found
