"""The ``fracinfer`` command. Argument handling only; heavy imports wait inside each command."""

import gc
import io
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import typer

from fracinfer._version import __version__
from fracinfer.cli import decisions, forward, planning, recovery, rivals, saved, studies, theory
from fracinfer.errors import FracinferError, FracinferWarning

BAD_INPUT = 2

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
_COMMANDS: dict[str, tuple[Callable[..., None], ...]] = {
    "Fit a study": (studies.init, studies.check, studies.optimize, studies.fit),
    "Is it memory?": (rivals.rivals, rivals.rival),
    "Use saved fits": (
        saved.forecast,
        saved.compare,
        saved.report,
        saved.export,
        theory.thresholds,
    ),
    "Decide": (decisions.scenarios, decisions.best_action, decisions.backtest),
    "Plan": (planning.identifiability, planning.best_times, planning.next_experiment),
    "Try a design on synthetic data": (recovery.recover, recovery.synthesise),
    "Explore a model": (forward.models, forward.simulate, forward.equilibria, forward.sweep),
    "Analyse a model": (theory.theory, theory.formulas, theory.basins),
}
for panel, commands in _COMMANDS.items():
    for command in commands:
        app.command(rich_help_panel=panel)(command)


def _show_version(is_wanted: bool) -> None:
    if is_wanted:
        print(f"fracinfer {__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Bayesian fitting of fractional-order differential equations."""


def run() -> None:
    """The installed command."""
    # Importing makes a great many objects that live to the end. Looking for garbage among them,
    # then and again on leaving, would add a fifth to the wait.
    gc.set_threshold(100_000)
    try:
        main()
    finally:
        gc.freeze()


def main(arguments: Sequence[str] | None = None) -> None:
    """Exit status: 0 done; 2 bad input; 3 saved, but a check failed; 130 stopped by Ctrl-C."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a Windows pipe has a narrow code page
            stream.reconfigure(errors="backslashreplace")
    usual = warnings.showwarning

    def show(message: Any, category: type[Warning], *rest: Any, **options: Any) -> None:
        if issubclass(category, FracinferWarning):
            print(f"Warning: {message}", file=sys.stderr)
        else:
            usual(message, category, *rest, **options)

    with warnings.catch_warnings():
        warnings.showwarning = show
        try:
            app(arguments, prog_name="fracinfer")
        except FracinferError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(BAD_INPUT)
        except MemoryError:
            print("Error: memory ran out. Ask for fewer steps, times or draws.", file=sys.stderr)
            sys.exit(BAD_INPUT)
