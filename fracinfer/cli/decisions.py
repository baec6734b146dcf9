"""The commands that lead to a decision: scenarios, best-action and backtest."""

import re
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

from fracinfer.cli import common
from fracinfer.cli.common import Force, NewGroups, Plot, Quiet, Scheduler, Seed
from fracinfer.cli.saved import Folder
from fracinfer.errors import InputError, shown

_CHOICE = re.compile(r"(\S+)\s+to\s+(\S+)(?:\s+at\s+(.+?))?(?:\s+over\s+(\S+))?(\s+each)?")


def scenarios(
    folder: Folder,
    file: Annotated[
        Path | None,
        typer.Argument(metavar="FILE", help="A TOML file of scenarios; by default the study's."),
    ] = None,
    outcome: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=FORMULA", help='As in "highest=peak(I)"; by default the study\'s.'
        ),
    ] = None,
    new_groups: NewGroups = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the table as CSV.")
    ] = None,
    plot: Plot = None,
    force: Force = False,
) -> None:
    """Compare peaks, integrals and other outcomes between scenarios."""
    from fracinfer.api.plots import plot_scenarios
    from fracinfer.api.study import load
    from fracinfer.cli.study_output import show_table
    from fracinfer.data.files.csv_text import as_csv
    from fracinfer.report.tables import rounded_scenarios
    from fracinfer.study.config.reading import read_toml
    from fracinfer.study.decisions.scenarios import scenario_table, with_baseline

    common.check_files(force, out, plot)
    given = None if file is None else read_toml(file).get("scenarios")
    if file is not None and not (isinstance(given, dict) and given):
        raise InputError(f"{file} has no scenarios. Give each a table, as in [scenarios.earlier].")
    fit, formulas = load(folder), common.assignments(outcome, "--outcome") or None
    groups = common.new_groups_in(new_groups)
    found = fit.scenarios(given and with_baseline(given), formulas, new_groups=groups)
    show_table(rounded_scenarios(table := scenario_table(found)), 200)
    whose = " of the mean over the groups" * ("group" in found.dims)
    common.say(f"\nMedians and 95% intervals{whose}. A difference is from the first scenario.")
    if out is not None:
        common.write_file(out, as_csv(table))
        common.say(f"Wrote {out}.")
    if not fit.checks.passed:
        common.say("Caution: this fit failed a check, so these are in doubt too. See its report.")
    if plot is not None:
        common.save_plot(plot_scenarios(found), plot)


def best_action(
    folder: Folder,
    choose: Annotated[
        list[str],
        typer.Option(
            metavar="TEXT",
            help='As in "E=0 to 2"; for steps, "E=0 to 2 at 20,40"; for doses, '
            '"A=0 to 9 at 0,12 over 1 each".',
        ),
    ],
    maximise: Annotated[str | None, typer.Option(metavar="FORMULA", help="An outcome.")] = None,
    minimise: Annotated[str | None, typer.Option(metavar="FORMULA", help="Or this.")] = None,
    subject_to: Annotated[
        list[str] | None,
        typer.Option(metavar="TEXT", help='With its probability, as in "trough(x) > 30: 0.9".'),
    ] = None,
    starting: Annotated[
        str | None, typer.Option(metavar="T", help="When it begins; by default after the data.")
    ] = None,
    classical: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A fit at q = 1, whose advice to compare.")
    ] = None,
    group: Annotated[str | None, typer.Option(metavar="LABEL", help="Act for this group.")] = None,
    new_groups: NewGroups = None,
    plot: Plot = None,
    force: Force = False,
) -> None:
    """Find the harvest, dose or control with the best expected outcome."""
    from fracinfer.api.plots import plot_action
    from fracinfer.api.study import checked, load

    common.check_files(force, None, plot)
    fit, constraints = load(folder), {}
    data = checked(fit.study).rows.data
    for text in subject_to or ():
        constraint, _, chance = text.rpartition(":")
        constraints[constraint] = common.number(chance, "What follows the colon of --subject-to")
    best = fit.best_action(
        {k: _choice(text, data) for k, text in common.assignments(choose, "--choose").items()},
        maximise=maximise,
        minimise=minimise,
        subject_to=constraints,
        starting=None if starting is None else common.time_in(data, starting, "--starting"),
        classical=None if classical is None else load(classical),
        group=group,
        new_groups=common.new_groups_in(new_groups),
    )
    common.say(best.message)
    if plot is not None:
        common.save_plot(plot_action(best), plot)


def _choice(text: str, data: Any) -> dict[str, Any]:
    if not (match := _CHOICE.fullmatch(text)):
        raise InputError(
            '--choose takes NAME=LOW to HIGH, and "at TIME,TIME" for steps or doses, as in '
            f'"E=0 to 2 at 20,40"; got {shown(text)}.'
        )
    *bounds, times, duration, each = match.groups()
    found: dict[str, Any] = {
        "between": [common.time_in(data, x, "A bound of --choose") for x in bounds]
    }
    if times:
        found["times"] = [common.time_in(data, x, "A time of --choose") for x in times.split(",")]
    if duration:
        found["duration"] = common.number(duration, "A dose's duration")
    return found | ({"each": True} if each else {})


def backtest(
    paths: Annotated[
        list[Path], typer.Argument(metavar="STUDY...", help="Studies of the same data.")
    ],
    origins: Annotated[
        str, typer.Option(metavar="T,T,...", help="The times or dates to forecast from.")
    ],
    horizon: Annotated[float, typer.Option(metavar="T", help="How far to forecast.")],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="For the results. The same command resumes there.")
    ],
    against_classical: Annotated[
        bool, typer.Option("--against-classical", help="Add the first study at q = 1.")
    ] = False,
    seed: Seed = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes; by default one for each core.")
    ] = None,
    scheduler: Scheduler = None,
    plot: Plot = None,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Refit at each origin, forecast what followed, and score it beside a naive forecast."""
    from fracinfer.api.study import Study, checked

    common.check_plot(plot)
    is_plain = len({path.stem for path in paths} - {"naive", "classical"}) == len(paths)
    studies = {path.stem if is_plain else str(path): Study.from_file(path) for path in paths}

    from fracinfer.api.backtest import backtest
    from fracinfer.api.plots import plot_backtest
    from fracinfer.cli.study_output import show_table
    from fracinfer.study.config.classical import classical_rival
    from fracinfer.study.workers import connect

    first = checked(next(iter(studies.values())))
    studies |= {"classical": Study(classical_rival(first))} if against_classical else {}
    times = [common.time_in(first.rows.data, x, "Each of --origins") for x in origins.split(",")]
    with nullcontext() if scheduler is None else connect(scheduler) as client:
        options: Any = {"seed": seed, "out": out, "force": force, "workers": workers}
        found = backtest(studies, times, horizon, client, progress=not quiet, **options)
    show_table(found.table.reset_index())
    common.say(f"\n{found.message}\nSaved in {out}.")
    if plot is not None:
        common.save_plot(plot_backtest(found), plot)
    if found.table["failed"].any():
        raise typer.Exit(common.FAILED_CHECK)
