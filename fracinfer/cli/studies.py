"""The commands that start from a study file: init, check, optimize and fit."""

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fracinfer.cli import common
from fracinfer.cli.common import Force, Quiet, Rivals, Seed, StudyFile
from fracinfer.errors import FracinferError

if TYPE_CHECKING:
    from fracinfer.api.job import NotSaved


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write the two files.")],
    model: Annotated[
        str, typer.Option(metavar="NAME", help="From `fracinfer models`.")
    ] = "lotka_volterra",
    force: Force = False,
) -> None:
    """Write a commented study.toml with synthetic example data, ready to fit."""
    from fracinfer.study.starter import DATA, write_starter

    study = write_starter(folder, model, force)
    paths = (shlex.quote(str(path)) for path in (study, folder / "results"))
    print(f"Wrote {study} and {folder / DATA} (synthetic). Next:")
    print("  fracinfer fit {} --out {}".format(*paths))


def check(
    path: StudyFile,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write an HTML page with plots.")
    ] = None,
    force: Force = False,
) -> None:
    """Show the model and the data as read, what the prior expects, and what can be determined."""
    from fracinfer.api.study import Study, checked

    study = checked(Study.from_file(path))

    from fracinfer.cli.study_output import show_identifiability, show_prior, show_study
    from fracinfer.report.sections.stability import long_run
    from fracinfer.study.planning.identifiability import try_identifiability
    from fracinfer.study.predictions.prior_predictive import prior_predictive
    from fracinfer.study.results.storage import check_destination

    if out is not None:
        check_destination(out.parent, force, (out.name,))
    show_study(study)
    found = prior_predictive(study)
    stability = long_run(study, found.prior)
    show_prior(found, stability)
    common.say("\nWhat the design can determine")
    show_identifiability(determined := try_identifiability(study), 2)
    if out is None:
        common.say("\nThe study has no mistakes. For plots of the prior, add --out prior.html.")
        return
    from fracinfer.report.prior_page import prior_page

    common.write_file(out, prior_page(study, found, stability, determined))
    common.say(f"\nThe study has no mistakes. Wrote {out}.")


def optimize(
    path: StudyFile,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save a picture of the fit.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the values as CSV.")
    ] = None,
    seed: Seed = None,
    force: Force = False,
) -> None:
    """Find the best fit without sampling: to try a model, or to compare with a paper."""
    from fracinfer.api.study import Study

    common.check_plot(plot)
    study = Study.from_file(path)

    from fracinfer.api.plots import plot_fit
    from fracinfer.cli.study_output import best_fit_table, show_best_fit
    from fracinfer.data.files.csv_text import as_csv
    from fracinfer.study.results.storage import check_destination

    for file in filter(None, (out, plot)):
        check_destination(file.parent, force, (file.name,))
    show_best_fit(best := study.optimize(seed=seed, progress=True))
    if out is not None:
        common.write_file(out, as_csv(best_fit_table(best)))
        common.say(f"Wrote {out}.")
    if plot is None:
        common.say("For a picture of the fit, add --plot fit.png.")
    else:
        common.save_plot(plot_fit(best), plot)
        common.say(f"Wrote {plot}.")


def fit(
    path: StudyFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    seed: Seed = None,
    against_classical: Annotated[
        bool,
        typer.Option(
            "--against-classical", help="Also fit the same equations at q = 1, and compare."
        ),
    ] = False,
    stress_test: Annotated[
        bool,
        typer.Option(help="Sample a free order again, with process noise and correlated errors."),
    ] = True,
    rivals: Rivals = True,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Fit a study, check the result, and save the draws with a report."""
    from fracinfer.api.study import Study

    study = Study.from_file(path)

    from fracinfer.api.job import NotSaved, fit_and_save
    from fracinfer.api.study import record_of
    from fracinfer.cli.study_output import show_fit

    try:
        options = against_classical, force, not quiet, stress_test, rivals
        fits = fit_and_save(study, seed, out, *options)
    except KeyboardInterrupt as stop:
        typer.echo(f"Stopped. {stop}".strip(), err=True)
        raise typer.Exit(common.STOPPED) from None
    except NotSaved as error:
        show_fit(record_of(error.fit), None)
        _save_elsewhere(error)
        raise typer.Exit(0 if error.fit.checks.passed else common.FAILED_CHECK) from None
    own, folder = fits[0]
    show_fit(record_of(own), folder)
    if not all(one.checks.passed for one, _ in fits):
        raise typer.Exit(common.FAILED_CHECK)


def _save_elsewhere(failed: "NotSaved") -> None:
    """Ask for another folder until the fit is saved, if there is someone to ask."""
    error: FracinferError = failed
    while sys.stdin.isatty():
        typer.echo(f"{error} The fit is still in memory.", err=True)
        try:
            print(f"Saved in {failed.fit.save(typer.prompt('Folder to save it in'))}.")
            return
        except FracinferError as again:
            error = again
    raise error
