"""The commands that plan measurements: identifiability, best-times and next-experiment."""

from pathlib import Path
from typing import Annotated

import typer

from fracinfer.cli import common
from fracinfer.cli.common import Force, Plot, Quiet, StudyFile
from fracinfer.cli.saved import Folder
from fracinfer.errors import InputError

At = Annotated[
    list[str] | None, typer.Option(metavar="NAME=VALUE", help="A value to assume. Repeat it.")
]


def identifiability(
    path: StudyFile, at: At = None, plot: Plot = None, force: Force = False
) -> None:
    """Show what a study's design can determine, and the sd to expect. It needs no data."""
    from fracinfer.api.study import Study

    common.check_files(force, None, plot)
    found = Study.from_file(path).identifiability(at=common.numbers(at, "--at"))

    from fracinfer.api.plots import plot_identifiability
    from fracinfer.cli.study_output import show_identifiability

    show_identifiability(found)
    if plot is not None:
        common.save_plot(plot_identifiability(found), plot)


def best_times(
    path: Annotated[
        Path, typer.Argument(metavar="STUDY|DIR", help="A study file; or a saved fit, to add to.")
    ],
    count: Annotated[int, typer.Argument(metavar="N", help="How many times.")],
    between: Annotated[str, typer.Option(metavar="T,T", help="The first and last time or date.")],
    of: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Learn about this, and not about all.")
    ] = None,
    at: At = None,
    gap: Annotated[float, typer.Option(metavar="T", help="The least time between samples.")] = 0,
    plot: Plot = None,
    force: Force = False,
) -> None:
    """Find the times at which samples tell most."""
    from fracinfer.api.study import Fit, Study, checked, load

    common.check_files(force, None, plot)
    source = load(path) if path.is_dir() or path.suffix == ".nc" else Study.from_file(path)
    data = checked(source.study if isinstance(source, Fit) else source).rows.data
    ends = [common.time_in(data, one, "Each of --between") for one in between.split(",")]
    found = source.best_times(count, ends, of=of, at=common.numbers(at, "--at") or None, gap=gap)

    from fracinfer.api.plots import plot_best_times
    from fracinfer.cli.study_output import show_table
    from fracinfer.study.planning.times import rounded_times

    common.say(f"{found.message}\n")
    show_table(rounded_times(found))
    if plot is not None:
        common.save_plot(plot_best_times(found), plot)


def next_experiment(
    folder: Folder,
    file: Annotated[
        Path | None,
        typer.Argument(metavar="FILE", help="A TOML file of experiments; by default usual ones."),
    ] = None,
    plot: Plot = None,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Find the experiment that would settle whether there is memory."""
    from fracinfer.api.plots import plot_next_experiment
    from fracinfer.api.study import load
    from fracinfer.cli.study_output import show_table
    from fracinfer.report.tables import rounded_experiments
    from fracinfer.study.config.reading import read_toml
    from fracinfer.study.planning.next_experiment import METHOD

    common.check_files(force, None, plot)
    given = None if file is None else read_toml(file).get("experiments")
    if file is not None and not given:
        raise InputError(
            f"{file} has no experiments. Give each a table, as in [experiments.again]."
        )
    found = load(folder).next_experiment(given, progress=not quiet)
    common.say(f"{found.message}\n")
    show_table(rounded_experiments(found.table), 50)
    common.say(f"\n{METHOD}")
    if plot is not None:
        common.save_plot(plot_next_experiment(found), plot)
