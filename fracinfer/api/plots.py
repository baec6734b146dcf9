"""The plots of fits and of recovery runs."""

from collections.abc import Sequence
from functools import partial

import xarray as xr
from matplotlib.figure import Figure

from fracinfer.api.recovery import Recovery, recovery_record
from fracinfer.api.rivals import Rivals
from fracinfer.api.study import Fit, record_of
from fracinfer.errors import InputError, shown
from fracinfer.report.plots import draws, functions, predictions, rivals, sensitivity
from fracinfer.report.plots import recovery as of_recovery
from fracinfer.study.results.best_fit import BestFit, study_and_draw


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


def plot_posterior(fit: Fit, variables: Sequence[str] | None = None) -> Figure:
    """Each variable's posterior, with its prior on the same scale."""
    return draws.plot_posterior(record_of(fit), variables)


def plot_pairs(fit: Fit, variables: Sequence[str] | None = None) -> Figure:
    """The draws of each pair of variables. Divergent transitions are orange."""
    return draws.plot_pairs(record_of(fit), variables)


def plot_traces(fit: Fit, variables: Sequence[str] | None = None) -> Figure:
    """Each chain's draws in order. Chains that agree form one level band."""
    return draws.plot_traces(record_of(fit), variables)


def plot_fit(fit: Fit | BestFit) -> Figure:
    """The data, with 95% bands for the mean and for new observations. A best fit has one mean."""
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


def plot_forecast(fit: Fit, forecast: xr.Dataset) -> Figure:
    """The bands of ``fit.forecast(...)``: new observations beside the data, then the states."""
    return predictions.plot_forecast(record_of(fit), forecast)


def plot_recovery(recovery: Recovery) -> Figure:
    """Each replicate's posterior mean and 90% interval against its truth. Misses are orange."""
    return of_recovery.plot_recovery(recovery_record(recovery))


def plot_ranks(recovery: Recovery) -> Figure:
    """How far the ranks' distribution is from uniform, with the band that chance allows."""
    return of_recovery.plot_ranks(recovery_record(recovery))
