"""A study's best fit, without sampling."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.errors import SolverError, listed
from fracinfer.inference.fit.progress import Progress
from fracinfer.inference.fit.search.maximum_likelihood import best_point
from fracinfer.inference.fit.search.multistart import lone_start
from fracinfer.inference.model.unknowns.parameter_space import Draws
from fracinfer.solver.error_control.budget import FOR_ONE_SOLVE
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.results.inference_data import draws_dataset
from fracinfer.study.results.outcomes import with_outcomes
from fracinfer.study.results.reproduction import with_r0
from fracinfer.study.results.run import require_data, sampler_for
from fracinfer.study.results.summary import scalar_draws
from fracinfer.threads import serial_linear_algebra

_RTOL = 1e-8  # of the solve behind the figures that are reported
_TAIL = 1e-3  # of a prior: a value further out is at a bound, or has run away


@dataclass(frozen=True, eq=False, repr=False)
class BestFit:
    """The result of `Study.optimize`.

    Attributes:
        values: By the names in a fit's summary, with those of formulas and derived quantities.
        log_likelihood: Of all the observations, with every constant.
        rmse: For each observed column, in its own unit. Values below a limit are left out.
        cautions: Reasons not to take the values as they stand.
    """

    values: dict[str, float]
    log_likelihood: float
    rmse: dict[str, float]
    cautions: tuple[str, ...]
    _study: CheckedStudy = field(kw_only=True)
    _draw: Draws = field(kw_only=True)

    def __repr__(self) -> str:
        values = ", ".join(f"{name} = {value:.4g}" for name, value in self.values.items())
        return f"<Best fit: {values}; log-likelihood {self.log_likelihood:.6g}>"


def study_and_draw(best: BestFit) -> tuple[CheckedStudy, Draws]:
    return best._study, best._draw


def best_fit(study: CheckedStudy, seed: int | None, progress: bool = False) -> BestFit:
    require_data(study)
    # Without any seed the search is still the same each time, as users expect of an optimiser.
    sampler = sampler_for(study, {"seed": (study.sampler.seed or 0) if seed is None else seed})
    model, random = study.statistical_model, np.random.default_rng(sampler.seed)
    with serial_linear_algebra():
        point, search = best_point(model, study.accuracy, random, sampler, Progress(progress))
    draw = study.space.draws_at(point[None])
    values = study.space.values(draw)
    fitted = model.evaluate(
        values, model.solve(values, study.accuracy.automatic(_RTOL), FOR_ONE_SOLVE)
    )
    if not np.isfinite(total := sum(float(one.log_likelihood().sum()) for one in fitted)):
        raise SolverError(
            "The search ended where the equations cannot be solved accurately. Bound the priors, "
            "or use study.fit(), in which they hold the parameters back."
        )
    errors = {
        x.column.name: (x.centre() - x.column.value)[0, ~x.column.is_censored] for x in fitted
    }
    rmse = {name: _root_mean_square(own) for name, own in errors.items()}
    names, table = scalar_draws(
        draws_dataset(study, with_outcomes(study, with_r0(study, draw)[0]), 1)
    )
    named = dict(zip(names, table.ravel().tolist(), strict=True))
    cautions = *lone_start(search and search._asdict()), *_cautions(study, draw)
    return BestFit(named, total, rmse, cautions, _study=study, _draw=draw)


def _root_mean_square(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2))) if errors.size else np.nan


def _cautions(study: CheckedStudy, draw: Draws) -> Iterator[str]:
    if study.space.has_latent_variables:
        yield (
            "With pooled parameters or latent paths, this is the mode of the posterior, so the "
            "priors count. The log-likelihood depends on those variables: compare no models by it."
        )
    shares = {k: p.distribution.cdf(draw[k]) for k, p in study.space.priors.items() if p}
    if extreme := [k for k, share in shares.items() if (np.abs(share - 0.5) > 0.5 - _TAIL).any()]:
        yield (
            f"The search took {listed(extreme, 12)} to a bound of the prior, or far into its tail. "
            "Either the prior is too narrow, or the data do not determine that value."
        )
