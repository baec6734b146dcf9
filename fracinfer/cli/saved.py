"""The commands that start from saved fits: forecast, compare, report and export."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from fracinfer.cli import common
from fracinfer.cli.common import Doses, Force, Rivals
from fracinfer.errors import InputError

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a saved fit.")]


def forecast(
    folder: Folder,
    end: Annotated[
        str | None,
        typer.Option(metavar="T", help="The last time or date; by default half the span further."),
    ] = None,
    points: Annotated[
        int, typer.Option(min=1, max=100_000, help="How many evenly spaced times, after the data.")
    ] = 20,
    times: Annotated[
        str | None, typer.Option(metavar="T,T,...", help="These times instead.")
    ] = None,
    params: Annotated[
        list[str] | None,
        typer.Option(
            "--param", "-p", metavar="NAME=VALUE", help="A what-if value, date or formula."
        ),
    ] = None,
    starting: Annotated[
        str | None,
        typer.Option(metavar="T", help="When what-if values begin; by default after the data."),
    ] = None,
    doses: Doses = None,
    new_groups: common.NewGroups = None,
    means: Annotated[
        bool, typer.Option("--means", help="Add the noise-free means and the definitions.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the bands as CSV.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Save a picture.")] = None,
    force: Force = False,
) -> None:
    """Forecast the states and new observations, solving from t0."""
    from fracinfer.api.study import checked, load
    from fracinfer.cli.study_output import show_table
    from fracinfer.data.files.csv_text import as_csv
    from fracinfer.study.predictions.forecast import band_table, times_after_the_data
    from fracinfer.study.results.storage import check_destination

    common.check_plot(plot)
    for path in filter(None, (out, plot)):
        check_destination(path.parent, force, (path.name,))
    if times is not None and end is not None:
        raise InputError("Give --times or --end, not both.")
    fit = load(folder)
    study = checked(fit.study)
    data = study.rows.data

    time_in = partial(common.time_in, data)

    wanted = (
        times_after_the_data(study, None if end is None else time_in(end, "--end"), points)
        if times is None
        else [time_in(text, "Each of --times") for text in times.split(",")]
    )
    start = None if starting is None else time_in(starting, "--starting")
    values, groups = common.what_if_in(params), common.new_groups_in(new_groups)
    result = fit.forecast(
        wanted, values, start, doses=common.doses_in(doses) or None, new_groups=groups
    )
    table = band_table(result, means)
    if out is None:
        show_table(table.assign(time=table["time"].map("{:.7g}".format)), 400)
    else:
        common.write_file(out, as_csv(table))
        common.say(f"Wrote {out}.")
    if not fit.checks.passed:
        common.say(
            "Caution: this fit failed a check, so its forecast is in doubt too. See its report."
        )
    if plot is not None:
        from fracinfer.api.plots import plot_forecast

        common.save_plot(plot_forecast(fit, result), plot)


def compare(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR DIR...", help="Saved fits of the same data.")
    ],
    rivals: Rivals = True,
) -> None:
    """Rank fits by leave-one-out prediction, and say whether memory is needed."""
    if len({folder.resolve() for folder in folders}) < max(len(folders), 2):
        raise InputError("Give two or more different folders of saved fits.")
    from fracinfer.api.study import compare as compare_fits
    from fracinfer.api.study import load
    from fracinfer.cli.study_output import show_table
    from fracinfer.study.analysis.comparison import RULE

    found = compare_fits({str(folder): load(folder) for folder in folders}, rivals=rivals)
    show_table(found.table.round(1).reset_index())
    common.say(f"\n{found.verdict}")
    if found.memory_detected is not None:
        common.say(RULE)
    for text in found.warnings:
        common.say(f"Caution: {text}")


def report(folder: Folder) -> None:
    """Make a saved fit's report and summary again."""
    from fracinfer.api.study import load
    from fracinfer.data.files.csv_text import as_csv
    from fracinfer.study.results.storage import REPORT, SUMMARY

    fit, folder = load(folder), folder if folder.is_dir() else folder.parent
    common.write_file(folder / SUMMARY, as_csv(fit.summary().reset_index()))
    common.write_file(folder / REPORT, fit.report())
    common.say(f"Wrote {folder / REPORT}.")


def export(
    folder: Folder,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the files.")],
    format: Annotated[str, typer.Option(metavar="pdf|svg|png", help="Of the figures.")] = "pdf",
    force: Force = False,
) -> None:
    """Write the report's figures, LaTeX tables and methods as files for a paper."""
    from fracinfer.api.study import load

    fit = load(folder)
    files = fit.export(out, format=format, force=force)
    common.say(f"Wrote {', '.join(path.name for path in files)} in {out}.")
    if not fit.checks.passed:
        common.say("Caution: this fit failed a check, so do not publish it yet. See its report.")
