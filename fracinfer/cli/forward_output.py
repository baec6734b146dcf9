"""What the forward commands print: a table for people, or CSV or JSON for scripts."""

import json
import math
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import typer
import xarray as xr

from fracinfer import models
from fracinfer.cli.forward_options import Format
from fracinfer.dynamics.bounds.claims import Claim
from fracinfer.dynamics.equilibria.listing import NO_EIGENVALUES, Equilibria, column_name
from fracinfer.dynamics.sweeps.sweep import Sweep
from fracinfer.equations.model import plain_model
from fracinfer.models.entry import CatalogueModel, raised_in
from fracinfer.models.lookup import catalogue_model


def _plain(value: Any) -> Any:
    """A value in JSON's types. A number that is not finite becomes null."""
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, complex):
        value = value.real, value.imag
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.map(lambda cell: " and ".join(cell) if isinstance(cell, tuple) else cell)


def _table(frame: pd.DataFrame) -> str:
    """Numbers align right and text left. Nothing is cut to fit the terminal."""
    columns = []
    for name, column in _flat(frame).items():
        is_number = column.dtype.kind in "fi"
        cells = [str(name)]
        cells += ["" if pd.isna(c) else f"{c:.7g}" if is_number else str(c) for c in column]
        width = max(map(len, cells))
        columns.append([cell.rjust(width) if is_number else cell.ljust(width) for cell in cells])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def _emit(
    output: Format,
    frame: pd.DataFrame,
    data: Any,
    blocks: list[pd.DataFrame | str] | None = None,
    notes: tuple[str, ...] = (),
) -> None:
    """Print ``frame`` as CSV, ``data`` as JSON, or ``blocks`` as text. Notes are never dropped."""
    if output == Format.JSON:
        typer.echo(json.dumps(_plain(data), indent=2))
    elif output == Format.CSV:
        from fracinfer.data.files.csv_text import as_csv

        typer.echo(as_csv(_flat(frame)), nl=False)
    else:
        page = [b if isinstance(b, str) else _table(b) for b in blocks or [frame]]
        typer.echo("\n\n".join(filter(None, page)))
    for note in notes:
        typer.echo(note, err=output != Format.TABLE)


def show_catalogue(output: Format) -> None:
    entries = map(catalogue_model, models.__all__)
    rows = [(m.name, len(m.states), len(m.parameters), m.title) for m in entries]
    frame = pd.DataFrame(rows, columns=["name", "states", "parameters", "title"])
    _emit(output, frame, frame)


def show_model(model: CatalogueModel, output: Format) -> None:
    rows = [
        (name, "state" if name in model.states else "parameter", one.range, one.prior, one.meaning)
        for name, one in model.quantities.items()
    ]
    frame = pd.DataFrame(rows, columns=["name", "kind", "range", "prior", "meaning"])
    named = [("--set", name) for name in model.parameter_sets]
    named += [("--start", name) for name in model.starts]
    sources = [(f"{option} {name}", model.sources[name]) for option, name in named]
    facts = {
        "Raised to the order": raised_in(model),
        "New infections": [f"{state}: {term}" for state, term in model.infected.items()],
        "Data can determine these only as a whole": model.combinations,
        "Equilibria": [f"{label} ({face})" for face, label in model.labels.items()],
    }
    blocks: list[pd.DataFrame | str] = [
        f"{model.name}: {model.title}\n{textwrap.fill(model.citation, 100)}",
        "\n".join(f"D^q {state} = {rate}" for state, rate in model.equations.items()),
        frame,
        "\n".join(f"{what}: {', '.join(items)}" for what, items in facts.items() if items),
        pd.DataFrame(sources, columns=["named values", "source"]),
    ]
    keys = ("name", "title", "citation", "equations", "infected", "combinations", "labels")
    data = {key: getattr(model, key) for key in (*keys, "parameter_sets", "starts", "sources")}
    _emit(output, frame, data | {"raised_to_order": raised_in(model), "quantities": frame}, blocks)


def show_solutions(runs: list[tuple[Any, xr.DataArray]], output: Format) -> None:
    frames = []
    for q, run in runs:
        columns = [column_name(state, ("time",)) for state in run["state"].values.tolist()]
        frame = pd.DataFrame(run.values, columns=columns)
        frame.insert(0, "time", run["time"].values)
        if len(runs) > 1:
            frame.insert(0, "q", q)
        frames.append(frame)
    data = [
        {"q": q, "time": run["time"].values, "solver": run.attrs}
        | {"states": dict(zip(run["state"].values, run.values.T, strict=True))}
        for q, run in runs
    ]
    _emit(output, pd.concat(frames, ignore_index=True), data)


def _complex(values: np.ndarray) -> str:
    """Complex numbers as text, with each conjugate pair written once."""
    if np.isnan(values).any():
        return "no Jacobian"
    upper = values[values.imag >= 0]
    return ", ".join(f"{v.real:.4g}" + (f" +/- {v.imag:.4g}i" if v.imag else "") for v in upper)


def show_equilibria(found: Equilibria, claims: dict[str, Claim], output: Format) -> None:
    frame = found.to_frame()
    keys = ["label", "face", "state", "verdict", "critical_order", "r0", "kind"]
    if has_delays := bool(plain_model(found.model).delays):
        keys += ["critical_delay"]
    else:
        keys += ["eigenvalues", "characteristic_polynomial", "hurwitz_determinants", "discriminant"]
        eigenvalues = [_complex(one.eigenvalues) for one in found]
        frame.insert(frame.shape[1], "eigenvalues", eigenvalues, True)
    data = {
        "orders": found.orders,
        "equilibria": [{key: getattr(one, key) for key in keys} for one in found],
        "complete": found.complete,
        "continua": [vars(one) for one in found.continua],
        "notes": found.notes,
        **{name: {"verdict": c.verdict, "reason": c.reason} for name, c in claims.items()},
    }
    lines = [f"{name.replace('_', ' ').capitalize()}, {claim}" for name, claim in claims.items()]
    lines += ["These are all the non-negative equilibria."] * found.complete
    lines += [NO_EIGENVALUES] * has_delays
    table = frame.dropna(axis=1, how="all") if found else "No isolated equilibrium was found."
    _emit(output, frame, data, [table, "\n".join(lines)], found.notes)


def show_sweep(result: Sweep, branches: bool, output: Format) -> None:
    keys = ("parameter", "thresholds", "all_thresholds", "ranges", "complete", "notes")
    data = {key: getattr(result, key) for key in keys + ("branches",) * branches}
    data |= {} if result.envelope is None else {"envelope": result.envelope}
    ranges = result.ranges.drop(columns=["multistable", "undecided"])
    ranges["stable"] = [
        (" and ".join(labels) or "nothing") + ("; some undecided" if undecided else "")
        for labels, undecided in zip(
            result.ranges["stable"], result.ranges["undecided"], strict=True
        )
    ]
    thresholds = result.thresholds.drop(columns=["stable_below", "stable_above"])
    blocks: list[pd.DataFrame | str] = [
        f"Along {result.parameter}:\n{_table(ranges)}",
        f"Thresholds:\n{_table(thresholds)}" if len(thresholds) else "No threshold was found.",
        result.branches if branches else "",
    ]
    if (envelope := result.envelope) is not None:
        blocks.append(f"Oscillations:\n{_table(envelope)}" if len(envelope) else "None oscillates.")
    _emit(output, result.branches if branches else result.thresholds, data, blocks, result.notes)


def show_basins(result: xr.Dataset, output: Format) -> None:
    starts, shares = (result[name].to_dataframe().reset_index() for name in ("attractor", "share"))
    _emit(output, starts, {"starts": starts, "shares": shares}, [shares])


def show_thresholds(result: xr.Dataset, output: Format) -> None:
    chances = result["p_stable"].to_pandas().set_axis(result["label"].values, axis=1)
    chances = chances.loc[:, chances.any()].assign(nothing=result["p_none_stable"].values)
    chances = chances.reset_index(allow_duplicates=True)
    changes = pd.DataFrame({"change": result["change"], "share of draws": result["p_threshold"]})
    changes[["2.5%", "50%", "97.5%"]] = result["threshold_interval"].values.T
    blocks: list[pd.DataFrame | str] = [
        f"The probability that each equilibrium is stable:\n{_table(chances)}",
        f"Thresholds:\n{_table(changes)}" if len(changes) else "No threshold was found.",
    ]
    notes = tuple(filter(None, [result.attrs["notes"]]))
    _emit(output, chances, {"p_stable": chances, "thresholds": changes}, blocks, notes)


def show_map(result: xr.Dataset, output: Format) -> None:
    frame = result[["undecided", "complete"]].to_dataframe(list(result["undecided"].dims))
    counts = result["n_stable"].values.reshape(len(frame), -1)
    stable = [tuple(np.repeat(result["label"].values, row).tolist()) for row in counts]
    frame = frame.reset_index()
    frame.insert(2, "stable", pd.Series(stable), allow_duplicates=True)
    regions = [
        (" and ".join(labels) or "nothing") + ("; some undecided" if undecided else "")
        for labels, undecided in zip(stable, frame["undecided"], strict=True)
    ]
    summary = pd.Series(regions, name="stable").value_counts().rename("grid points").reset_index()
    notes = tuple(filter(None, [result.attrs["notes"]]))
    _emit(output, frame, {"points": frame, "notes": notes}, [summary], notes)
