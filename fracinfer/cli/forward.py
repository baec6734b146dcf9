"""The commands that need no data: models, simulate, equilibria and sweep.

Heavy imports stay inside the functions, so that ``--help`` is instant.
"""

from pathlib import Path
from typing import Annotated, Any

import typer

from fracinfer.cli import forward_options as options
from fracinfer.cli.common import Doses, check_plot, doses_in, save_plot
from fracinfer.cli.forward_options import Format
from fracinfer.errors import InputError


def models(name: options.Name = None, output: options.Output = Format.TABLE) -> None:
    """List the catalogue, or describe one model."""
    from fracinfer.cli.forward_output import show_catalogue, show_model
    from fracinfer.models.lookup import catalogue_model

    if name is None:
        show_catalogue(output)
    else:
        show_model(catalogue_model(name), output)


def simulate(
    name: options.Name = None,
    equations: options.Equations = None,
    definitions: options.Definitions = None,
    history: options.History = None,
    derivative: options.Derivative = "caputo",
    kernel: options.Kernel = None,
    raised: options.Raised = None,
    parameter_set: options.Set = None,
    params: options.Params = None,
    start: options.Start = None,
    initial: options.Initial = None,
    orders: options.Orders = None,
    doses: Doses = None,
    t0: Annotated[float, typer.Option(help="The first time, where memory starts.")] = 0.0,
    end: Annotated[float, typer.Option(help="The last time.")] = 20.0,
    points: Annotated[int, typer.Option(help="How many evenly spaced times to give.")] = 201,
    method: Annotated[str, typer.Option(help="auto, adams, implicit, pece or euler.")] = "auto",
    rtol: Annotated[float | None, typer.Option(help="The tolerance; 1e-6 by default.")] = None,
    step: Annotated[float | None, typer.Option(help="A step, in place of a tolerance.")] = None,
    output: options.Output = Format.TABLE,
    plot: options.Plot = None,
    phase: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Save a phase portrait.", rich_help_panel="Output"),
    ] = None,
) -> None:
    """Solve a model. Repeat --order to compare orders."""
    from fracinfer.cli.forward_output import show_solutions
    from fracinfer.solver.solve import solve

    check_plot(plot, phase)
    model = options.read_model(
        name, equations, definitions, None, derivative, kernel, raised, history
    )
    if phase and not 2 <= len(model.states) <= 6:
        raise InputError("A phase portrait needs from 2 to 6 states. Leave --phase out.")
    values = options.read_values(model, "--set", parameter_set, params)
    state = options.read_values(model, "--start", start, initial)
    times = options.read_times(t0, end, points)
    given: Any = {"doses": doses_in(doses), "method": method, "rtol": rtol, "step": step}
    runs = [
        (q, solve(model, times, values, state, q, **given)) for q in options.read_orders(orders)
    ]
    if plot or phase:
        from fracinfer.report.plots.dynamics.equilibria import (
            plot_phase_portrait,
            plot_trajectories,
        )

        named = {f"q = {q}" if len(runs) > 1 else "": run for q, run in runs}
        if plot:
            save_plot(plot_trajectories(named), plot)
        if phase:
            save_plot(plot_phase_portrait(named), phase)
    show_solutions(runs, output)


def equilibria(
    name: options.Name = None,
    equations: options.Equations = None,
    definitions: options.Definitions = None,
    infected: options.Infected = None,
    derivative: options.Derivative = "caputo",
    kernel: options.Kernel = None,
    raised: options.Raised = None,
    parameter_set: options.Set = None,
    params: options.Params = None,
    orders: options.Orders = None,
    output: options.Output = Format.TABLE,
    plot: options.Plot = None,
) -> None:
    """Find every non-negative equilibrium, with its stability and R0."""
    from fracinfer.cli.forward_output import show_equilibria
    from fracinfer.dynamics.bounds.attraction import global_stability
    from fracinfer.dynamics.bounds.orthant import orthant_invariance
    from fracinfer.dynamics.equilibria.listing import equilibria as find

    check_plot(plot)
    model = options.read_model(name, equations, definitions, infected, derivative, kernel, raised)
    values = options.read_values(model, "--set", parameter_set, params)
    q = options.read_order(orders)
    found = find(model, values, q)
    claims = {"orthant_invariance": orthant_invariance(model, values, q)}
    claims["global_stability"] = global_stability(model, values, q)
    if plot:
        from fracinfer.report.plots.dynamics.equilibria import plot_eigenvalues

        save_plot(plot_eigenvalues(found), plot)
    show_equilibria(found, claims, output)


def sweep(
    name: options.Name = None,
    over: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=LOW:HIGH",
            help="A parameter or q, and its range; add :COUNT or :log if wanted. Twice for a map.",
        ),
    ] = None,
    equations: options.Equations = None,
    definitions: options.Definitions = None,
    infected: options.Infected = None,
    derivative: options.Derivative = "caputo",
    kernel: options.Kernel = None,
    raised: options.Raised = None,
    parameter_set: options.Set = None,
    params: options.Params = None,
    orders: options.Orders = None,
    branches: Annotated[
        bool,
        typer.Option(
            "--branches", help="Give each equilibrium at each value.", rich_help_panel="Output"
        ),
    ] = False,
    cycles: Annotated[
        bool, typer.Option("--cycles", help="Simulate the oscillations, for their envelope.")
    ] = False,
    output: options.Output = Format.TABLE,
    plot: options.Plot = None,
) -> None:
    """Locate the thresholds along one parameter, or map stability over two."""
    from fracinfer.cli.forward_output import show_map, show_sweep
    from fracinfer.dynamics.sweeps.sweep import stability_map
    from fracinfer.dynamics.sweeps.sweep import sweep as sweep_one

    check_plot(plot)
    model = options.read_model(name, equations, definitions, infected, derivative, kernel, raised)
    axes, q = options.read_axes(over), options.read_order(orders)
    values = options.read_values(model, "--set", parameter_set, params, varied=tuple(axes))
    if plot:
        from fracinfer.report.plots.dynamics.sweeps import plot_bifurcation, plot_stability_map
    if len(axes) == 1:
        result = sweep_one(model, values, axes, q, cycles=cycles)
        if plot:
            save_plot(plot_bifurcation(result), plot)
        show_sweep(result, branches, output)
    elif branches or cycles:
        raise InputError("A map has no branches or cycles. Leave that out, or one --over.")
    else:
        grid = stability_map(model, values, axes, q)
        if plot:
            save_plot(plot_stability_map(grid), plot)
        show_map(grid, output)
