"""The options that the forward commands share, and how their text is read."""

from collections.abc import Mapping
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fracinfer.cli.common import assignments, number, numbers
from fracinfer.errors import InputError, shown

if TYPE_CHECKING:
    from fracinfer.equations.model import Model

MAX_POINTS = 100_000


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


def _option(panel: str, metavar: str, text: str, *names: str) -> Any:
    return typer.Option(
        *names, metavar=metavar, help=text, rich_help_panel=panel, show_default=False
    )


Texts = list[str] | None
Name = Annotated[
    str | None,
    typer.Argument(help="A model of the catalogue.", metavar="MODEL", show_default=False),
]
Equations = Annotated[
    Texts, _option("Model", "STATE=RATE", "Your own model: one for each state.", "--equation", "-e")
]
Definitions = Annotated[
    Texts, _option("Model", "NAME=TEXT", "A definition for your equations to use.", "--define")
]
History = Annotated[
    Texts, _option("Model", "STATE=TEXT", "A delayed state before t0, in terms of t.", "--history")
]
Infected = Annotated[
    Texts,
    _option("Model", "STATE=TERM", "An infected state's new infections, for R0.", "--infected"),
]
Derivative = Annotated[
    str,
    _option(
        "Model",
        "NAME",
        "caputo (the default), conformable, caputo_fabrizio or atangana_baleanu.",
        "--derivative",
    ),
]
Kernel = Annotated[str | None, _option("Model", "TEXT", "The derivative's kernel.", "--kernel")]
Raised = Annotated[
    Texts, _option("Model", "NAME", "A parameter to raise to the order.", "--raised")
]
Set = Annotated[str | None, _option("Values", "NAME", "A parameter set of the catalogue.", "--set")]
Params = Annotated[Texts, _option("Values", "NAME=VALUE", "A parameter.", "--param", "-p")]
Start = Annotated[str | None, _option("Values", "NAME", "A start of the catalogue.", "--start")]
Initial = Annotated[Texts, _option("Values", "STATE=VALUE", "An initial state.", "--initial", "-i")]
Orders = Annotated[
    Texts,
    _option("Values", "Q", "The order (1 by default), or STATE=Q for each state.", "--order", "-q"),
]
Output = Annotated[
    Format, typer.Option("--format", help="csv and json are for scripts.", rich_help_panel="Output")
]
Plot = Annotated[
    Path | None, _option("Output", "FILE", "Save a plot: .png, .pdf or .svg.", "--plot")
]


def read_model(
    name: str | None,
    equations: Texts,
    definitions: Texts,
    infected: Texts,
    derivative: str,
    kernel: str | None,
    raised: Texts,
    history: Texts = None,
) -> "Model":
    from fracinfer.equations.model import Model, with_history
    from fracinfer.models.lookup import catalogue_model

    if (name is None) == (not equations):
        raise InputError(
            "Give either a model's name (see `fracinfer models`) or your own equations, as in "
            '-e "x = r*x*(1 - x/K)".'
        )
    model: Model
    if name is None:
        model = Model(
            assignments(equations, "--equation"),
            infected=assignments(infected, "--infected"),
            definitions=assignments(definitions, "--define"),
        )
    elif definitions:
        raise InputError("A catalogue model uses no definitions. Leave --define out.")
    elif infected:
        raise InputError("A catalogue model declares its own infections. Leave --infected out.")
    else:
        model = catalogue_model(name)
    if history:
        model = with_history(model, assignments(history, "--history"))
    return model.raised_to_order(raised or []).with_derivative(derivative, kernel=kernel)


def read_values(
    model: "Model", option: str, chosen: str | None, given: Texts, varied: tuple[str, ...] = ()
) -> dict[str, float]:
    """The values for ``--set`` or ``--start``: a named set, with the given values laid over it."""
    is_set = option == "--set"
    sets: Mapping[str, Mapping[str, float]]
    sets = getattr(model, "parameter_sets" if is_set else "starts", {})
    values = numbers(given, "--param" if is_set else "--initial")
    if chosen is not None and not sets:
        raise InputError(f"Only catalogue models have named values. Leave {option} out.")
    if chosen is None and sets and set(next(iter(sets.values()))) - {*values, *varied}:
        chosen = next(iter(sets))
        typer.echo(f"Using {option} {chosen} for the values not given.", err=True)
    return values if chosen is None else {**sets[chosen], **values}


def read_orders(texts: Texts) -> list[float | dict[str, float]]:
    """Several plain orders, or one order for each state."""
    if any("=" in text for text in texts or ()):
        return [numbers(texts, "--order")]
    return list(dict.fromkeys(number(text, "--order") for text in texts or ["1"]))


def read_order(texts: Texts) -> float | dict[str, float]:
    first, *others = read_orders(texts)
    if others:
        raise InputError("Give one --order. To vary it, use `fracinfer sweep --over q=0.5:1`.")
    return first


def read_axes(texts: Texts, points: int | None = None) -> dict[str, Any]:
    """``NAME=LOW:HIGH[:COUNT][:log]``, once for a sweep or twice for a map."""
    import numpy as np

    ranges, axes = assignments(texts, "--over"), {}
    if len(ranges) not in (1, 2):
        raise InputError("Give --over once for a sweep, or twice for a map, as in --over q=0.5:1.")
    for name, text in ranges.items():
        parts = text.removesuffix(":log").split(":")
        if len(parts) not in (2, 3):
            raise InputError(
                f"--over takes NAME=LOW:HIGH, then :COUNT and :log if wanted; got {shown(text)}."
            )
        low, high, *rest = (number(part, f"Each part of --over {name}") for part in parts)
        count = rest[0] if rest else points or (200 if len(ranges) == 1 else 60)
        if count % 1 or not 2 <= count <= MAX_POINTS:
            raise InputError(
                f"--over {name}: COUNT must be a whole number from 2 to {MAX_POINTS:,}."
            )
        if text.endswith(":log") and min(low, high) <= 0:
            raise InputError(f"--over {name}: a logarithmic range needs positive ends.")
        axes[name] = (np.geomspace if text.endswith(":log") else np.linspace)(low, high, int(count))
    return axes


def read_times(t0: float, end: float, points: int) -> Any:
    import numpy as np

    if not -np.inf < t0 < end < np.inf:
        raise InputError(f"--end must be a finite time after --t0 ({t0:g}); got {end:g}.")
    if not 2 <= points <= MAX_POINTS:
        raise InputError(f"--points must be from 2 to {MAX_POINTS:,}; got {points}.")
    return np.linspace(t0, end, points)
