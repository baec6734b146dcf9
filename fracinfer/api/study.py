"""`Study` and `Fit`, each of which leads to the other. The work is done in `fracinfer.study`.

Heavy imports wait until a method needs them, so that a wrong study is refused at once.
"""

import os
import warnings
from collections.abc import Mapping, Sequence
from copy import deepcopy
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fracinfer.equations.doses import Dose
from fracinfer.equations.model import Model, plain_model
from fracinfer.errors import FracinferWarning, InputError, shown
from fracinfer.solver.conservation import warn_if_orders_break_a_law
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.config.classical import classical_of
from fracinfer.study.config.reading import check_study, read_toml
from fracinfer.values import as_path

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from numpy.typing import ArrayLike

    from fracinfer.api.planning import NextExperiment
    from fracinfer.api.rivals import Rivals
    from fracinfer.inference.diagnostics import Checks
    from fracinfer.study.analysis.comparison import Comparison
    from fracinfer.study.decisions.action import BestAction
    from fracinfer.study.planning.identifiability import Identifiability
    from fracinfer.study.planning.times import BestTimes
    from fracinfer.study.results.best_fit import BestFit
    from fracinfer.study.results.record import FitRecord
    from fracinfer.study.results.stress_test import StressTest


class Study:
    """A checked study. From `from_file` or `from_dict`; docs/study-file.md has the keys."""

    def __init__(self, checked: CheckedStudy) -> None:
        self._checked = checked

    @classmethod
    def from_file(
        cls, path: str | os.PathLike[str], *, data: "pd.DataFrame | None" = None
    ) -> "Study":
        """Read a study file. A DataFrame as ``data`` takes the place of its data file."""
        path = as_path(path, "The study file")
        return cls(check_study(read_toml(path), str(path), path.parent, data))._warn()

    @classmethod
    def from_dict(cls, study: Mapping[str, Any], *, data: "pd.DataFrame | None" = None) -> "Study":
        """The tables of a study file as a dict. Its data file is relative to the working folder."""
        return cls(check_study(study, "The study", Path(), data))._warn()

    def _warn(self) -> "Study":
        for text in self._checked.warnings:
            warnings.warn(text, FracinferWarning, stacklevel=3)
        kinds = [order.expression for order in self._checked.orders]
        if len(set(kinds)) > 1:
            warn_if_orders_break_a_law(plain_model(self.model), kinds)
        return self

    def __repr__(self) -> str:
        return f"<Study: {self.title}>"

    def _repr_markdown_(self) -> str:
        from fracinfer.report.notebook import study_display

        return study_display(self._checked)

    @property
    def model(self) -> Model:
        """The study's equations."""
        return self._checked.model

    @property
    def title(self) -> str:
        """The heading of its reports."""
        return self._checked.title

    def to_dict(self) -> dict[str, Any]:
        """The study's tables, to change and hand to `from_dict`."""
        return deepcopy(self._checked.raw)

    def classical(self) -> "Study":
        """The same study with ordinary differential equations: q = 1."""
        return Study(classical_of(self._checked))

    def stressed(self) -> "Study":
        """The same study with process noise and correlated errors, as in `Fit.stress_test`."""
        from fracinfer.study.config.stressed import stressed_of

        return Study(stressed_of(self._checked).study)

    def rival(self, kind: str) -> "Study":
        """One of the classical studies that `Fit.rivals` fits, to read, to change or to fit.

        Its priors follow the scales of this study's best fit, which takes a moment to find.

        Args:
            kind: "form" (flows of another form), "pool" (a hidden pool), "trend" (rates that
                change in time) or "lag" (a delayed feedback).
        """
        from fracinfer.study.analysis.rivals.kinds import rival_of

        return Study(rival_of(self._checked, kind).study)

    def identifiability(self, *, at: Mapping[str, float] | None = None) -> "Identifiability":
        """What the study's times, groups and columns can determine. It needs only a ``[design]``.

        Args:
            at: Values to assume, by their names in a posterior. The others follow their priors.
        """
        from fracinfer.study.planning.identifiability import identifiability

        return identifiability(self._checked, at)

    def best_times(
        self,
        count: int,
        between: "ArrayLike",
        *,
        of: Sequence[str] | None = None,
        at: Mapping[str, float] | None = None,
        gap: float = 0.0,
    ) -> "BestTimes":
        """The times at which samples tell most, in place of the study's own.

        Args:
            count: How many. Every column is sampled at each, in every group.
            between: The first and the last time allowed.
            of: The unknowns to learn about; by default all that set the means.
            at: Values to assume, with the others at their medians. By default the prior is
                averaged over.
            gap: The least time between two samples.
        """
        from fracinfer.study.planning.times import best_times

        return best_times(self._checked, None, count, between, of, at, gap)

    def fit(self, *, progress: bool = True, **sampler: Any) -> "Fit":
        """Find starting points, choose a mesh, sample, and check the result.

        Keywords such as ``seed``, ``chains`` and ``draws`` override the study's ``[sampler]``.
        A failed check gives a warning; see ``fit.checks``. Ctrl-C during sampling returns the draws
        so far, as a fit that fails the check "complete".
        """
        from fracinfer.inference.fit.progress import Progress
        from fracinfer.inference.fit.sampling.rounds import get_ready
        from fracinfer.study.planning.identifiability import warn_if_inseparable
        from fracinfer.study.results.run import StoppedFit, fit_study, require_data, sampler_for

        study = self._checked
        require_data(study)
        settings = sampler_for(study, sampler)
        get_ready(study.statistical_model, settings, Progress(progress))  # the next line solves
        warn_if_inseparable(study)
        try:
            fit = Fit(self, fit_study(study, settings, progress))
        except StoppedFit as stop:
            fit = Fit(self, stop.record)
        if failed := [check.message for check in fit.checks.values() if not check]:
            message = " ".join(["This fit failed a check, so do not trust it yet.", *failed])
            warnings.warn(message, FracinferWarning, stacklevel=2)
        return fit

    def optimize(self, *, seed: int | None = None, progress: bool = False) -> "BestFit":
        """The best fit, without sampling: to try a model, or to compare with a published table.

        It has the highest likelihood that the bounds of the priors allow. With pooled parameters or
        latent paths, it is the mode of the posterior instead. `plot_fit` draws it.
        """
        from fracinfer.study.results.best_fit import best_fit

        return best_fit(self._checked, seed, progress)

    def pymc_model(self) -> Any:
        """The study as a ``pymc.Model``, to sample or extend yourself.

        Its mesh serves the posterior, and steps that adapt serve values far from it. Its solution
        is the Deterministic ``trajectory``. After sampling, call
        ``fi.check_solver(model["trajectory"], draws)``.
        """
        from fracinfer.inference.logp.pymc_model import build_pymc_model, initial_point
        from fracinfer.study.pymc_mesh import mesh_for_pymc
        from fracinfer.study.results.run import require_data, sampler_for

        study = self._checked
        require_data(study)
        model, start = study.statistical_model, initial_point(study.space)
        sampler = sampler_for(study, {"starts": study.sampler.starts or 8, "draws": 10})
        mesh = mesh_for_pymc(model, study.accuracy, sampler, start)
        return build_pymc_model(model, mesh)

    def outcomes(
        self, draws: "xr.Dataset", formulas: Mapping[str, str] | None = None
    ) -> "xr.Dataset":
        """Peaks, integrals and the like, for draws of `pymc_model` such as ``idata.posterior``.

        By default they are those under ``[derived]``; see `Fit.outcomes`.
        """
        from fracinfer.study.results.outcomes import outcome_dataset

        return outcome_dataset(self._checked, draws, formulas)

    def simulate(
        self, truth: Mapping[str, Any] | None = None, *, seed: int | None = None
    ) -> "pd.DataFrame":
        """One synthetic data set with this study's times, groups and noise.

        ``truth`` fixes variables by their names in the posterior; the others are drawn from the
        prior, as are any latent paths. Their values are in the result's ``attrs["truth"]``.
        """
        from fracinfer.study.predictions.synthetic import synthetic_table

        return synthetic_table(self._checked, truth, seed)


class Fit:
    """Posterior draws with their study, data and checks. Get one from `Study.fit` or `load`."""

    def __init__(self, study: Study, record: "FitRecord") -> None:
        self._study, self._record = study, record

    def __repr__(self) -> str:
        verdict = "all checks passed" if self.checks.passed else "a check FAILED"
        return f"<Fit: {self.study.title}; {verdict}>"

    def _repr_markdown_(self) -> str:
        from fracinfer.report.notebook import fit_display

        return fit_display(self._record)

    @property
    def study(self) -> Study:
        """The study that was fitted, with its data."""
        return self._study

    @property
    def tree(self) -> "xr.DataTree":
        """All the groups, under ArviZ's names."""
        return self._record.tree

    @property
    def posterior(self) -> "xr.Dataset":
        """The draws, with the dimensions chain and draw."""
        return self._record.posterior

    @property
    def checks(self) -> "Checks":
        """Whether the computation can be trusted: ``checks.passed``, and each check by name."""
        return self._record.checks

    @property
    def cautions(self) -> tuple[str, ...]:
        """What the data did not determine, and signs that the model does not fit them."""
        from fracinfer.study.analysis.cautions import cautions

        return tuple(cautions(self._record))

    def to_arviz(self, *, by_column: bool = False, group_dim: str = "group") -> Any:
        """The groups as the installed ArviZ takes them, for its summaries, plots, loo and compare.

        ``log_likelihood`` holds the scores that `compare` uses. With several columns its one data
        variable is ``observations``, and each column's own is a coordinate under the column's name.
        ``by_column`` makes those the data variables instead, as ``arviz.plot_loo_interval`` needs.
        ``group_dim`` renames the dimension of the groups: ``arviz.plot_prior_posterior`` wants the
        name "group" for itself.

        With process noise or drift, the first call takes some seconds, and that group and
        ``posterior_predictive`` keep about 400 of the draws. `tree` has the groups as saved.
        """
        from fracinfer.inference import compat
        from fracinfer.study.analysis.arviz_groups import arviz_groups

        return compat.to_arviz(arviz_groups(self._record, by_column, group_dim))

    @property
    def mode_weights(self) -> tuple[float, ...]:
        """The probability of each separate mode of the posterior, the heaviest first."""
        return self._record.mode_weights

    def summary(self, *, mode: int | None = None) -> "pd.DataFrame":
        """Each variable's mean, sd, median, central 95% interval, sample sizes and R-hat.

        Where a covariate is in a pooled formula, the population's rows come first, and a last
        column says what each row is.

        Args:
            mode: The one mode to describe, from 1 for the heaviest. By default all the draws count,
                and with several modes a mean may then lie in none of them.
        """
        return (self._record.summary if mode is None else self._record.summary_of(mode)).copy()

    def function(self, name: str, at: "ArrayLike | None" = None) -> "xr.DataArray":
        """An unknown function of the study in each draw, as (chain, draw, argument).

        Args:
            name: As under ``[functions]``.
            at: Its arguments; by default, 100 over the range in which it may bend.
        """
        from fracinfer.study.predictions.functions import function_draws

        return function_draws(self._record, name, at)

    def stress_test(self, *, progress: bool | None = None) -> "StressTest":
        """What is left of the order if process noise and correlated errors are allowed?

        It samples ``study.stressed()`` until the orders pass their checks, and warns if they do
        not. The result is kept: `report` shows it, and `save` stores it. Progress is shown if the
        fit showed it, unless ``progress`` says otherwise.
        """
        from fracinfer.study.analysis.stress import stress_test

        tested = stress_test(
            self._record, self._record.shows_progress if progress is None else progress
        )
        if not tested.passed:
            warnings.warn(tested.finding, FracinferWarning, stacklevel=2)
        return tested

    def rivals(
        self,
        extra: Mapping[str, Study] | None = None,
        *,
        executor: Any = None,
        progress: bool | None = None,
    ) -> "Rivals[Fit]":
        """Is it memory? Compare with classical models that have other freedoms instead.

        The stress test runs first, and no rival is needed unless the order stays below 1 there.
        Each rival is kept as it ends: `report` shows it, `save` stores it, and it is not run again.

        Args:
            extra: Studies of the same data, by name, as rivals besides those of `Study.rival`.
            executor: Any ``concurrent.futures`` executor or a Dask client; by default a local pool.
            progress: By default it is shown if the fit showed it.
        """
        from fracinfer.api.rivals import Rivals, try_rivals

        if extra is not None and not isinstance(extra, Mapping):
            raise InputError(
                f'extra takes studies by name, as in {{"mine": study}}; got {shown(extra)}.'
            )
        studies = {name: checked(one) for name, one in (extra or {}).items()}
        try_rivals(self._record, studies, executor, progress)
        return Rivals(self._record, lambda one: Fit(Study(one.study), one))

    def next_experiment(
        self,
        candidates: Mapping[str, Mapping[str, Any]] | None = None,
        *,
        seed: int = 0,
        progress: bool | None = None,
    ) -> "NextExperiment[Study]":
        """Which experiment would settle whether there is memory?

        Args:
            candidates: By name. Each is a new run from t0 with the same parameters, and may give
                ``times``, further ``doses``, ``initial``, ``params``, a number of ``groups`` and
                further columns to ``observe``. With ``"continues": True`` the old runs go on
                instead. By default some usual ones are tried, and the result is kept with the fit.
            seed: Of the simulated errors.
            progress: By default it is shown if the fit showed it.
        """
        from fracinfer.api.planning import NextExperiment
        from fracinfer.study.planning.next_experiment import advise

        progress = self._record.shows_progress if progress is None else progress
        return NextExperiment(self._record, advise(self._record, candidates, seed, progress), Study)

    def best_times(
        self,
        count: int,
        between: "ArrayLike",
        *,
        of: Sequence[str] | None = None,
        at: Mapping[str, float] | None = None,
        gap: float = 0.0,
    ) -> "BestTimes":
        """The times at which further samples of the same groups tell most, given the data.

        The arguments are those of `Study.best_times`, with the posterior in place of the prior.
        """
        from fracinfer.study.planning.times import best_times

        return best_times(self._record.study, self._record, count, between, of, at, gap)

    def stability(
        self, *, group: str | None = None, horizon: float | None = None, simulations: int = 100
    ) -> "xr.Dataset":
        """`fracinfer.stability` over the posterior, with the study's fixed values.

        It is that of the equations without process noise, and with drifting parameters as at t0.

        Args:
            group: The group whose own values to use; by default, the typical pooled ones.
            horizon: How long to simulate, to see which equilibrium is approached.
            simulations: How many of the draws to simulate.
        """
        from fracinfer.study.analysis.stability import stability_of

        return stability_of(
            self._study._checked, self._record.with_hidden, group, horizon, simulations
        )

    def sweep(
        self, over: Mapping[str, "ArrayLike"], *, group: str | None = None, draws: int = 200
    ) -> "xr.Dataset":
        """How probable each stable state is along one parameter, and where the thresholds lie.

        `plot_thresholds` draws the result.

        Args:
            over: The parameter or order, with its values. Formulas that use it follow it.
            group: The group whose own values to use; by default, the typical pooled ones.
            draws: How many posterior draws to use, at most.

        Returns:
            ``p_stable`` and ``p_exists`` for each value and ``face``. For each ``change`` of what
            is stable: its ``threshold`` in each draw, the median and 95% ``threshold_interval``,
            and the share ``p_threshold`` of the draws that have it within the range.
        """
        from fracinfer.study.analysis.theory import sweep_of

        return sweep_of(self._record, over, group, draws)

    def sensitivity(self, *, group: str | None = None, equilibria: bool = True) -> "xr.Dataset":
        """The elasticities of R0, of each equilibrium's states and of each derived quantity.

        An elasticity is ``d log(quantity) / d log(parameter)``: at 2, a rise of 1% in the parameter
        raises the quantity by 2%. Formulas that use the parameter follow it. `plot_sensitivity`
        draws the result.

        Args:
            group: The group whose own values to use; by default, the typical pooled ones.
            equilibria: False leaves them out, as finding them is slow with many states.

        Returns:
            ``elasticity`` (chain, draw, quantity, parameter), and each quantity's ``value``. Both
            are NaN in a draw that lacks the equilibrium. ``attrs["notes"]`` says what was left out.
        """
        from fracinfer.study.analysis.sensitivity import sensitivity_of

        return sensitivity_of(self._record.study, self._record.with_hidden, group, equilibria)

    def forecast(
        self,
        times: "ArrayLike",
        params: Mapping[str, Any] | None = None,
        starting: float | str | date | None = None,
        *,
        inputs: Mapping[str, Any] | None = None,
        doses: "Sequence[Dose] | Mapping[str, Sequence[Dose]] | None" = None,
        draws: int = 1000,
        seed: int = 0,
        new_groups: "int | pd.DataFrame | None" = None,
    ) -> "xr.Dataset":
        """The states and new observations at ``times``, solved from t0 so that memory is kept.

        Args:
            times: Any times from t0 on, on the data's time axis; or dates, for dated data.
            params: What-if values for some parameters: numbers, dates, formulas of each draw's own
                values such as ``"t_c - 7"``, or steps as an `Input`.
            starting: When they take effect; by default at the last observation.
            inputs: Measured inputs that replace the study's, and so can reach further.
            doses: Given as well as the study's own: to every group, or by the groups' labels.
            draws: How many posterior draws to use, at most.
            seed: Of the noise in new observations, and of process noise and drift after the data.
            new_groups: Forecast groups that were not in the data, drawn from the population: their
                number, or a row of covariates for each.

        Returns:
            ``states`` (draw, time, state), ``observations`` and their noise-free ``means`` (draw,
            time, column), and ``definitions`` (draw, time, definition); and their quantiles
            ``state_bands``, ``observation_bands``, ``mean_bands`` and ``definition_bands``. The
            coordinate ``posterior_draw`` counts the posterior's draws chain after chain. Groups add
            a dimension ``group``, and dated data a coordinate ``date``.
        """
        from fracinfer.study.predictions.forecast import forecast

        return forecast(
            self._record, times, params, starting, inputs, doses, draws, seed, new_groups
        )

    def outcomes(self, formulas: Mapping[str, str] | Sequence[str] | None = None) -> "xr.Dataset":
        """Numbers that sum up the solution, in every draw and for each group.

        Args:
            formulas: By name, as in ``{"AUC": "integral(C, 0, 24)"}``; by default those under
                ``[derived]``. They may call peak, peak_time, trough, trough_time, integral,
                value_at and time_above.
        """
        from fracinfer.study.results.outcomes import outcome_dataset

        record = self._record
        latent = record.tree["latent"].to_dataset() if "latent" in record.tree else {}
        return outcome_dataset(record.study, record.posterior.merge(latent), formulas)

    def scenarios(
        self,
        scenarios: Mapping[str, Mapping[str, Any]] | None = None,
        outcomes: Mapping[str, str] | Sequence[str] | None = None,
        *,
        draws: int = 1000,
        seed: int = 0,
        new_groups: "int | pd.DataFrame | None" = None,
    ) -> "xr.Dataset":
        """Outcomes under several scenarios. All use the same draws and the same process noise.

        Args:
            scenarios: By name, each with `forecast`'s keywords params, starting, inputs and doses.
                By default the study's own, after one that changes nothing.
            outcomes: As in `outcomes`.
            draws: How many posterior draws to use, at most.
            seed: Of new groups, and of process noise and drift after the data.
            new_groups: As in `forecast`.

        Returns:
            ``outcome`` (scenario, draw, quantity), its ``difference`` from the first scenario, and
            their quantiles ``outcome_bands`` and ``difference_bands``. Groups add ``group``.
        """
        from fracinfer.study.decisions.scenarios import compare_scenarios

        return compare_scenarios(self._record, scenarios, outcomes, draws, seed, new_groups)

    def best_action(
        self,
        choose: Mapping[str, Any],
        *,
        maximise: str | None = None,
        minimise: str | None = None,
        subject_to: Mapping[str, float] | None = None,
        starting: float | str | date | None = None,
        classical: "Fit | None" = None,
        inputs: Mapping[str, Any] | None = None,
        group: str | None = None,
        new_groups: "int | pd.DataFrame | None" = None,
        draws: int = 1000,
        seed: int = 0,
    ) -> "BestAction":
        """The action with the best expected outcome over the posterior.

        Args:
            choose: For a parameter, its bounds, as in ``{"E": (0, 2)}``. With
                ``{"between": (0, 2), "times": [0, 10, 20]}``, a parameter or an input takes a new
                value at each time, and a state gets a dose at each. Doses may have a "duration",
                and share one amount unless "each" is true.
            maximise: An outcome, as in `outcomes`.
            minimise: In place of that.
            subject_to: Constraints such as ``"trough(x, 20, 100) > 30"``, each with the least
                probability with which it must hold.
            starting: When a parameter takes its new value; by default at the last observation.
            classical: A fit at q = 1, to see what its advice would cost.
            inputs: As in `forecast`.
            group: The one group to act for. By default, one action serves them all.
            new_groups: Or act for new groups, as in `forecast`.
            draws: How many posterior draws to use, at most. Several groups share this number.
            seed: Of new groups, and of process noise and drift after the data.
        """
        from fracinfer.study.decisions.action import Arguments, best_action

        goal, whom = (maximise, minimise, subject_to), (group, new_groups, draws, seed)
        asked = Arguments(choose, *goal, starting, inputs, *whom)
        return best_action(self._record, asked, None if classical is None else record_of(classical))

    def shrinkage(self) -> "pd.Series":
        """For each pooled parameter, 1 less the sd of the groups' estimates over the spread.

        Near 0, each group's own data set its value. Above about 0.3 the population does much of
        that, so the groups' own predictions look better than the data warrant.
        """
        from fracinfer.study.predictions.population import shrinkage

        return shrinkage(self._record)

    def report(self) -> str:
        """The report: one self-contained HTML page."""
        from fracinfer.report.page import fit_page

        return fit_page(self._record)

    def methods(self) -> str:
        """A paragraph for a paper: model, solver, sampler, checks, stress test and versions."""
        from fracinfer.study.analysis.methods import methods_paragraph

        return methods_paragraph(self._record)

    def to_latex(self) -> str:
        """`summary` as a LaTeX tabular, rounded as in the report. It needs the package booktabs."""
        from fracinfer.report.latex import tabular
        from fracinfer.report.tables import rounded_summary

        return tabular(rounded_summary(self._record.summary_by_mode, self._record.study.label))

    def export(
        self, folder: str | os.PathLike[str], *, format: str = "pdf", force: bool = False
    ) -> list[Path]:
        """Write the report's figures, its tables as LaTeX and its methods as text, for a paper.

        Args:
            folder: It is made if need be.
            format: Of the figures: "pdf", "svg" or "png".
            force: Replace the files of an earlier export.

        Returns:
            The files that were written.
        """
        from fracinfer.report.export import export

        return export(self._record, as_path(folder, "The folder"), format, force)

    def save(self, folder: str | os.PathLike[str], *, force: bool = False) -> Path:
        """Write ``posterior.nc``, ``summary.csv`` and ``report.html``; earlier ones need ``force``.

        The draws go first. If the report then fails, they stay, and a warning says so.
        """
        from fracinfer.study.results.storage import save_folder

        folder = as_path(folder, "The folder")
        save_folder(self._record.to_save(), self._record.summary, self.report, folder, force)
        return folder


def checked(study: Study) -> CheckedStudy:
    """The private `CheckedStudy` of a Study. Refuses any other argument."""
    if not isinstance(study, Study):
        raise InputError(
            f"Expected a fi.Study, such as fi.Study.from_file(...); got {type(study).__name__}."
        )
    return study._checked


def record_of(fit: Fit) -> "FitRecord":
    """The private record of a Fit. Refuses any other argument."""
    if not isinstance(fit, Fit):
        raise InputError(
            f"Expected a fit, from study.fit() or fi.load(); got {type(fit).__name__}."
        )
    return fit._record


def load(folder: str | os.PathLike[str]) -> Fit:
    """Open a saved fit. It needs nothing outside its folder."""
    from fracinfer.study.results.record import read_fit

    record = read_fit(as_path(folder, "A saved fit"))
    return Fit(Study(record.study), record)


def compare(fits: Mapping[str, Fit], *, rivals: bool = True) -> "Comparison":
    """Rank fits of the same data by how well each predicts observations that it has not seen.

    Args:
        fits: Two or more, by name. With a fractional and a classical one among them, the result
            also says whether memory is detected. For that it runs the fractional fit's stress test
            and rivals, if they are needed and it lacks them.
        rivals: False fits no rivals. Without them, only ``order_below_one`` can be true.
    """
    from fracinfer.study.analysis.comparison import compare_fits

    if (
        not isinstance(fits, Mapping)
        or len(fits) < 2
        or not all(isinstance(fit, Fit) for fit in fits.values())
    ):
        raise InputError(
            'compare takes two or more fits by name, as in {"fractional": a, "classical": b}; '
            f"got {shown(fits)}."
        )
    records = {name: fit._record for name, fit in fits.items()}
    progress = all(one.shows_progress for one in records.values())
    return compare_fits(records, rivals=rivals, progress=progress)
