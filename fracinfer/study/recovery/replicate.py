"""One replicate: draw a truth, simulate, fit, and keep a few numbers. This runs on the workers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fracinfer._version import __version__
from fracinfer.arrays import Floats
from fracinfer.data.arrays import Data
from fracinfer.errors import FracinferError
from fracinfer.study.analysis.comparison import compare_fits
from fracinfer.study.checkpoint import Record, digest_of, essentials_of
from fracinfer.study.config.classical import classical_of
from fracinfer.study.config.reading import restored
from fracinfer.study.predictions.synthetic import Synthetic, synthesise
from fracinfer.study.results.inference_data import draws_dataset
from fracinfer.study.results.outcomes import with_outcomes
from fracinfer.study.results.record import FitRecord
from fracinfer.study.results.run import fit_study, sampler_for
from fracinfer.study.results.summary import scalar_draws
from fracinfer.study.workers import FAULTS, require_version
from fracinfer.threads import silenced

INTERVALS = {"5%": 0.05, "25%": 0.25, "50%": 0.5, "75%": 0.75, "95%": 0.95}
COMPARED = ["memory_detected", "verdict", "order_below_one"]
_RANKED = 99  # draws, spaced so widely that they are nearly independent


@dataclass(frozen=True)
class Job:
    """All that a worker needs, so that it needs no disk."""

    study: dict[str, Any]
    generator: dict[str, Any]  # the study that makes the data: usually the same one
    data: Data
    truth: dict[str, float]
    against_classical: bool
    seed: int
    rivals: bool = True
    version: str = __version__

    def fingerprint(self) -> dict[str, Any]:
        """A summary of all that decides the results, to tell whether a run can be resumed."""
        return {
            "study": essentials_of(self.study),
            "simulating study": essentials_of(self.generator),
            "data": digest_of(self.data),
            "truth": self.truth,
            "comparison with q = 1": self.against_classical,
            "rivals": self.against_classical and self.rivals,
            "seed": self.seed,
            "version of fracinfer": self.version,
        }


def failure(index: int, message: str) -> Record:
    return {"replicate": index, "status": "error", "message": message, "variables": {}}


def run_replicate(job: Job, index: int) -> Record:
    """Simulate and fit once. Its seeds come from the job's and ``index``, wherever it runs."""
    require_version(job.version)
    random = np.random.default_rng([job.seed, index])
    record = failure(index, "")
    try:
        with silenced():  # what matters is in the checks
            _fill(record, job, random)
    except FracinferError as error:
        record |= {"status": "error", "message": str(error)}
    except FAULTS as error:
        record |= {"status": "error", "message": repr(error).split("\\n")[0]}
    return record


def _fill(record: Record, job: Job, random: np.random.Generator) -> None:
    generator = restored(job.generator, job.data)
    made = synthesise(generator, job.truth, random)
    names, values = scalar_draws(draws_dataset(generator, with_outcomes(generator, made.truth), 1))
    truth = dict(zip(names, values.ravel().tolist(), strict=True))
    record["variables"] = {name: {"truth": value} for name, value in truth.items()}

    study = restored(job.study, made.data)
    sampler = replace(sampler_for(study, {}), seed=int(random.integers(2**31)), cores=1)
    fit = fit_study(study, sampler, progress=False)
    record |= _measure(fit, truth, made, random)
    if job.against_classical:
        classical = fit_study(classical_of(study), sampler, False)
        found = compare_fits({"fractional": fit, "classical": classical}, rivals=job.rivals)
        record |= {key: getattr(found, key) for key in COMPARED}


def _measure(
    fit: FitRecord, truth: dict[str, float], made: Synthetic, random: np.random.Generator
) -> Record:
    names, table = scalar_draws(fit.posterior)
    variables = {}
    for name, draws in zip(names, table.reshape(-1, len(names)).T, strict=True):
        if name in truth:
            quantiles = np.quantile(draws, list(INTERVALS.values())).tolist()
            variables[name] = {
                "truth": truth[name],
                "mean": float(draws.mean()),
                "sd": float(draws.std(ddof=1)),
            }
            variables[name] |= dict(zip(INTERVALS, quantiles, strict=True))
            variables[name]["rank"] = _rank(draws, truth[name], random)
    terms = fit.tree["log_likelihood"].to_dataset().data_vars.values()
    total = np.sum([one.values.sum(axis=2) for one in terms], axis=0).ravel()
    failed = [name for name, check in fit.checks.items() if not check]
    return {
        "status": "failed a check" if failed else "passed",
        "message": ", ".join(failed),
        "variables": variables,
        "log_likelihood_rank": _rank(total, made.log_likelihood, random),
    }


def _rank(draws: Floats, truth: float, random: np.random.Generator) -> float:
    """The truth's rank among the draws: uniform on (0, 1) if all is well (Talts et al. 2018)."""
    some = draws[np.linspace(0, len(draws) - 1, min(_RANKED, len(draws))).round().astype(int)]
    ties = (some == truth).sum()
    return float(((some < truth).sum() + random.uniform(0, 1 + ties)) / (len(some) + 1))
