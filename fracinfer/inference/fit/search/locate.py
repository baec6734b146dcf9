"""Find where a posterior lies, by the strategy that suits it."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from fracinfer.arrays import Floats
from fracinfer.inference.fit.mode import Mode
from fracinfer.inference.fit.progress import Progress
from fracinfer.inference.fit.search.latent import Latent
from fracinfer.inference.fit.search.multistart import Optima
from fracinfer.inference.fit.search.plain import Plain
from fracinfer.inference.fit.settings import Sampler
from fracinfer.inference.model.statistical_model import StatisticalModel
from fracinfer.inference.model.unknowns.parameter_space import Draws
from fracinfer.solver.discretisation.mesh import Mesh
from fracinfer.solver.error_control.accuracy import Accuracy


class Strategy(Protocol):
    """What a search found. Plain and latent fits differ in nothing else."""

    peak: Floats  # of the heaviest mode
    wide: Floats  # points spread more widely than the posterior
    typical: Floats  # points from which a chain could start
    short_runs: int  # the most, before the first round
    passes: int  # of learning, after each run that did not go easily

    @property
    def search(self) -> Optima | None:
        """The optima of the model without its latent variables; None if guesses were given."""

    def modes_on(self, mesh: Mesh) -> list[Mode]:
        """The modes on this mesh, the heaviest first; none if it is too coarse for them."""


def locate(
    model: StatisticalModel,
    accuracy: Accuracy,
    random: np.random.Generator,
    sampler: Sampler,
    progress: Progress,
    guesses: Sequence[Draws] = (),
) -> Strategy:
    """Search for the modes. The study's method and step play no part, so cannot mislead it."""
    with progress.task("Searching for the posterior's modes") as update:
        if model.space.has_latent_variables:
            return Latent(model, accuracy, random, sampler, update, guesses)
        plain = Plain(model, accuracy, random, sampler, update)
    search = plain.search
    progress.say(f"{search.reached:,} of {search.starts:,} starts reached the best mode")
    return plain
