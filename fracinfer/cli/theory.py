"""The commands for a model's analysis: theory, formulas, basins and thresholds."""

from pathlib import Path
from typing import Annotated

import typer

from fracinfer.cli import common
from fracinfer.cli import forward_options as options
from fracinfer.cli.common import Force
from fracinfer.cli.forward_options import Format
from fracinfer.cli.saved import Folder

TimeLimit = Annotated[float, typer.Option(metavar="SECONDS", help="For the symbolic work.")]
_RANGE = "NAME=LOW:HIGH"


def theory(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="For the page, the LaTeX and its figures.")
    ],
    name: options.Name = None,
    equations: options.Equations = None,
    definitions: options.Definitions = None,
    infected: options.Infected = None,
    derivative: options.Derivative = "caputo",
    raised: options.Raised = None,
    parameter_set: options.Set = None,
    params: options.Params = None,
    start: options.Start = None,
    initial: options.Initial = None,
    orders: options.Orders = None,
    over: Annotated[
        str | None, typer.Option(metavar=_RANGE, help="Add a bifurcation diagram along this.")
    ] = None,
    time_limit: TimeLimit = 40,
    force: Force = False,
) -> None:
    """Write a model's formulas, bound, stability and basins, as a page and as LaTeX."""
    from fracinfer.files import write_atomically
    from fracinfer.report.theory_page import FILES, LATEX, PAGE, theory_files
    from fracinfer.study.results.storage import check_destination, saving_in

    check_destination(out, force, FILES)
    model = options.read_model(name, equations, definitions, infected, derivative, None, raised)
    values = options.read_values(model, "--set", parameter_set, params)
    state, axes = (
        options.read_values(model, "--start", start, initial),
        over and options.read_axes([over], 60),
    )
    brief, files = theory_files(
        model, values, options.read_order(orders), state, axes or None, time_limit
    )
    with saving_in(out):
        out.mkdir(parents=True, exist_ok=True)
        for file, content in files.items():
            write_atomically(out / file, content, [out / one for one in FILES if one not in files])
    common.say("\n".join([*brief, f"Wrote {out / PAGE} and {out / LATEX}."]))


def formulas(
    name: options.Name = None,
    equations: options.Equations = None,
    definitions: options.Definitions = None,
    infected: options.Infected = None,
    raised: options.Raised = None,
    latex: Annotated[bool, typer.Option("--latex", help="Print them as LaTeX.")] = False,
    time_limit: TimeLimit = 40,
) -> None:
    """Give the Jacobian, the equilibria, R0 and conditions for stability as formulas."""
    from fracinfer.dynamics.formulas.derivation import formulas

    model = options.read_model(name, equations, definitions, infected, "caputo", None, raised)
    found = formulas(model, time_limit=time_limit)
    print(found.to_latex() if latex else found)


def basins(
    name: options.Name = None,
    over: Annotated[
        list[str] | None,
        typer.Option(
            metavar=_RANGE, help="A state's initial values; add :COUNT or :log. Once or twice."
        ),
    ] = None,
    equations: options.Equations = None,
    definitions: options.Definitions = None,
    derivative: options.Derivative = "caputo",
    raised: options.Raised = None,
    parameter_set: options.Set = None,
    params: options.Params = None,
    start: options.Start = None,
    initial: options.Initial = None,
    orders: options.Orders = None,
    horizon: Annotated[float | None, typer.Option(help="How long to simulate.")] = None,
    output: options.Output = Format.TABLE,
    plot: options.Plot = None,
) -> None:
    """See where the starts on a grid end up."""
    from fracinfer.cli.forward_output import show_basins
    from fracinfer.dynamics.sweeps.basins import basins

    common.check_plot(plot)
    model = options.read_model(name, equations, definitions, None, derivative, None, raised)
    axes, values = (
        options.read_axes(over, 50),
        options.read_values(model, "--set", parameter_set, params),
    )
    state = options.read_values(model, "--start", start, initial, varied=tuple(axes))
    found = basins(model, values, axes, state, options.read_order(orders), horizon=horizon)
    if plot:
        from fracinfer.report.plots.dynamics.long_run import plot_basins

        common.save_plot(plot_basins(found), plot)
    show_basins(found, output)


def thresholds(
    folder: Folder,
    over: Annotated[str, typer.Option(metavar=_RANGE, help="A parameter; add :COUNT or :log.")],
    group: Annotated[str | None, typer.Option(metavar="LABEL", help="For this group.")] = None,
    output: options.Output = Format.TABLE,
    plot: options.Plot = None,
) -> None:
    """Along a parameter of a fit: how probable each stable state is, and each threshold."""
    from fracinfer.api.study import load
    from fracinfer.cli.forward_output import show_thresholds
    from fracinfer.report.plots.dynamics.long_run import plot_thresholds

    common.check_plot(plot)
    found = load(folder).sweep(options.read_axes([over], 21), group=group)
    if plot:
        common.save_plot(plot_thresholds(found), plot)
    show_thresholds(found, output)
