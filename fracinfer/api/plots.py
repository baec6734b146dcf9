"""The plots of fits and of recovery runs."""

from collections.abc import Mapping, Sequence
from functools import partial

import xarray as xr
from matplotlib.figure import Figure

from fracinfer.api.planning import NextExperiment
from fracinfer.api.recovery import Recovery, recovery_record
from fracinfer.api.rivals import Rivals
from fracinfer.api.study import Fit, Study, record_of
from fracinfer.errors import InputError, shown
from fracinfer.report.plots import (
    decisions,
    draws,
    forecasts,
    functions,
    planning,
    population,
    predictions,
    rivals,
    sensitivity,
)
from fracinfer.report.plots import recovery as of_recovery
from fracinfer.report.plots.style import COLOURS
from fracinfer.study.decisions.action import BestAction
from fracinfer.study.decisions.backtest import Backtest
from fracinfer.study.planning.identifiability import Identifiability
from fracinfer.study.planning.times import BestTimes
from fracinfer.study.results.best_fit import BestFit, study_and_draw
from fracinfer.study.results.record import FitRecord


def show(*figures: Figure) -> None:
    """Open figures in windows. ``plt.show()`` does not know them, as they are not from pyplot."""
    from matplotlib import pyplot

    for figure in figures:
        if not isinstance(figure, Figure):
            raise InputError(f"show takes what a plot function returns; got {shown(figure)}.")
        pyplot.figure(FigureClass=partial(_existing, figure))  # type: ignore[arg-type]
    pyplot.show()


def _existing(figure: Figure, **_: object) -> Figure:
    return figure


def _records(fits: Mapping[str, Fit]) -> dict[str, FitRecord]:
    if not 1 <= len(fits) <= len(COLOURS):
        raise InputError(f"One figure takes from 1 to {len(COLOURS)} fits; got {len(fits)}.")
    return {str(name): record_of(one) for name, one in fits.items()}


def plot_posterior(fit: Fit | Mapping[str, Fit], variables: Sequence[str] | None = None) -> Figure:
    """Each variable's posterior, with its prior on the same scale; or several fits', by name."""
    if isinstance(fit, Mapping):
        return draws.plot_posteriors(_records(fit), variables)
    return draws.plot_posterior(record_of(fit), variables)


def plot_pairs(fit: Fit, variables: Sequence[str] | None = None) -> Figure:
    """The draws of each pair of variables. Divergent transitions are orange."""
    return draws.plot_pairs(record_of(fit), variables)


def plot_traces(fit: Fit, variables: Sequence[str] | None = None) -> Figure:
    """Each chain's draws in order. Chains that agree form one level band."""
    return draws.plot_traces(record_of(fit), variables)


def plot_fit(fit: Fit | BestFit | Mapping[str, Fit]) -> Figure:
    """The data, with 95% bands for the mean and for new observations. A best fit has one mean.

    Several fits, by name, each have the band of their mean.
    """
    if isinstance(fit, Mapping):
        return predictions.plot_fits(_records(fit))
    if isinstance(fit, BestFit):
        return predictions.plot_draws(*study_and_draw(fit))
    return predictions.plot_fit(record_of(fit))


def plot_residuals(fit: Fit) -> Figure:
    """Each column's residuals against time, which are standard normal if the model is right."""
    return predictions.plot_residuals(record_of(fit))


def plot_function(fit: Fit, name: str) -> Figure:
    """An unknown function with its 50% and 90% bands. Ticks show where the data lie."""
    return functions.plot_functions(record_of(fit), [name])


def plot_rivals(found: "Rivals[Fit] | Fit") -> Figure:
    """The order under each assumption, each rival's score, and what a better rival found."""
    return rivals.plot_rivals(found._record if isinstance(found, Rivals) else record_of(found))


def plot_sensitivity(result: xr.Dataset, quantities: Sequence[str] | None = None) -> Figure:
    """The elasticities of ``fit.sensitivity()``, with 95% intervals: a panel for each quantity."""
    return sensitivity.plot_sensitivity(result, quantities)


def plot_forecast(
    fit: Fit, forecast: xr.Dataset | Mapping[str, xr.Dataset], names: Sequence[str] | None = None
) -> Figure:
    """The bands of ``fit.forecast(...)``: new observations beside the data, then the states.

    Args:
        fit: Whose data and labels are drawn.
        forecast: One; or several by name, of scenarios or of other fits, to lay over each other.
        names: The columns, states and definitions to draw, in place of the first two.
    """
    return forecasts.plot_forecast(record_of(fit), forecast, names)


def plot_scenarios(found: xr.Dataset) -> Figure:
    """The outcomes of ``fit.scenarios(...)`` and their differences, with 50% and 95% intervals."""
    return decisions.plot_scenarios(found)


def plot_action(best: BestAction) -> Figure:
    """The best action, and the outcome under it. One number is drawn with all its alternatives."""
    return decisions.plot_action(best)


def plot_backtest(found: Backtest) -> Figure:
    """Each study's forecasts from each origin with their 95% bands, over the data."""
    return decisions.plot_backtest(found)


def plot_predictive_check(fit: Fit, *, bins: int | None = None, seed: int = 0) -> Figure:
    """The data's median and 5% and 95% quantiles over time, in the bands of simulated studies.

    Each simulated study has the data's design and covariates, and new groups.
    """
    return population.plot_predictive_check(record_of(fit), bins, seed)


def plot_observed_predicted(fit: Fit) -> Figure:
    """The data against the predictions for a typical group, and against each group's own."""
    return population.plot_observed_predicted(record_of(fit))


def plot_identifiability(found: Identifiability) -> Figure:
    """Each unknown's expected sd, as a share of its prior's."""
    return planning.plot_identifiability(found)


def plot_best_times(found: BestTimes) -> Figure:
    """The best times on the expected means, and how much is lost if one sample moves."""
    return planning.plot_best_times(found)


def plot_next_experiment(found: "NextExperiment[Study]") -> Figure:
    """Each candidate's chance of settling the verdict, and the sd of the order after it."""
    planning.require(found, NextExperiment, "plot_next_experiment", "fit.next_experiment")
    return planning.plot_experiments(found.table)


def plot_recovery(recovery: Recovery) -> Figure:
    """Each replicate's posterior mean and 90% interval against its truth. Misses are orange."""
    return of_recovery.plot_recovery(recovery_record(recovery))


def plot_ranks(recovery: Recovery) -> Figure:
    """How far the ranks' distribution is from uniform, with the band that chance allows."""
    return of_recovery.plot_ranks(recovery_record(recovery))
