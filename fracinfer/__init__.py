"""Bayesian fitting of fractional-order differential equations.

The names in ``__all__`` are the public interface; the subpackages are private. Each name is
imported on first use, so that ``import fracinfer`` does not wait for PyMC.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fracinfer._version import __version__
from fracinfer.errors import FracinferError, FracinferWarning, InputError, SolverError

if TYPE_CHECKING:
    from fracinfer import models as models
    from fracinfer.equations.model import Model as Model
    from fracinfer.solver.solve import solve as solve

_HOMES = {
    "Model": "equations.model",
    "Input": "solver.inputs",
    "solve": "solver.solve",
    "equilibria": "dynamics.equilibria",
    "stability": "dynamics.stability",
    "sweep": "dynamics.sweep",
    "stability_map": "dynamics.sweep",
    "global_stability": "dynamics.attraction",
    "population_bound": "dynamics.bounds",
    "orthant_invariance": "dynamics.orthant",
    "lipschitz_bound": "dynamics.lipschitz",
    "plot_eigenvalues": "report.equilibrium_plots",
    "plot_phase_portrait": "report.equilibrium_plots",
    "plot_trajectories": "report.equilibrium_plots",
    "plot_bifurcation": "report.sweep_plots",
    "plot_stability_map": "report.sweep_plots",
    "plot_stability": "report.stability_plot",
    "read_table": "data.table",
    "trajectory": "inference.trajectory",
    "check_solver": "inference.check_solver",
    "Study": "study.study",
    "Fit": "study.fit",
    "load": "study.fit",
    "recover": "study.recovery.recover",
    "plot_fit": "report.fit_plots",
    "plot_forecast": "report.fit_plots",
    "plot_posterior": "report.draw_plots",
    "plot_pairs": "report.draw_plots",
    "plot_traces": "report.draw_plots",
    "plot_recovery": "report.recovery_page",
    "plot_ranks": "report.recovery_page",
    "compare": "study.comparison",
}

__all__ = ["FracinferError", "FracinferWarning", "InputError", "SolverError", "__version__"]
__all__ += ["models", *_HOMES]


def __getattr__(name: str) -> Any:
    if name == "models":
        return import_module("fracinfer.models")
    if name not in _HOMES:
        raise AttributeError(f"module 'fracinfer' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"fracinfer.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted(__all__)
