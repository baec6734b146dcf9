"""The elasticities of R0, of the equilibria and of the derived quantities, in each draw."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fracinfer.arrays import Floats
from fracinfer.dynamics.equilibria.elasticities import STEP, Response, branches, central, precise_r0
from fracinfer.dynamics.equilibria.equilibrium_table import tabulate_equilibria
from fracinfer.dynamics.probabilities.draws import DIMS
from fracinfer.equations.layout import initial_name
from fracinfer.errors import FracinferWarning, InputError, listed
from fracinfer.study.analysis.perturbation import Perturbations, Setting
from fracinfer.study.config.checked import CheckedStudy
from fracinfer.study.results.reproduction import R0
from fracinfer.study.results.summary import INTERVAL

MAX_NUMBERS = 100_000_000  # draws times quantities times parameters
_ROUNDING = 1e-9  # an elasticity below this is the error of a difference
_NEGLIGIBLE = 1e-6  # and one that never exceeds this is not worth a row of a table


class Quantities(NamedTuple):
    """Quantities whose elasticities are computed together. Arrays are (draw, quantity)."""

    kind: str
    names: list[str]
    uses: list[str]
    values: Floats
    elasticities: Callable[[Setting, Setting], Floats]


def _reproduction(given: Perturbations) -> Iterator[Quantities]:
    starts = [initial_name(state) for state in given.model.states]
    given.require(uses := given.in_equations + starts)

    def r0(setting: Setting) -> Floats:
        initial = np.column_stack([setting[name] for name in starts])
        return precise_r0(given.field(setting), initial)[:, None]

    if np.isnan(values := r0(given.base)).all():
        raise InputError("The next-generation matrix does not apply. Check [model.infected].")
    is_taken = R0 in given.parameters and given.parameters[R0].role == "derived"
    name = f"{R0} (next generation)" if is_taken else R0
    yield Quantities(R0, [name], uses, values, lambda a, b: central(r0(a), r0(b), values))


def _derived(given: Perturbations, name: str) -> Iterator[Quantities]:
    given.require([name])
    values = given.base[name][:, None]

    def elasticities(below: Setting, above: Setting) -> Floats:
        return central(below[name][:, None], above[name][:, None], values)

    yield Quantities("derived", [name], [name], values, elasticities)


def _equilibria(given: Perturbations, notes: list[str]) -> Iterator[Quantities]:
    given.require(given.in_equations)
    table = tabulate_equilibria(given.field(given.base))
    if (~table.complete & ~table.count(table.dimension > 0).any(axis=1)).any():
        _warn(" ".join(["The search may have missed an equilibrium.", *table.notes]), notes)
    if table.dimension.any():
        notes.append(
            "Equilibria that are not isolated have no elasticities. If that is because a total is "
            "conserved, write one state as that total less the others."
        )
    names, responses = [], []
    found = [one for one in branches(table) if table.faces[one.face]]
    # A plot has room for only the first, so the stable ones lead, and then the commonest.
    found.sort(key=lambda one: (-table.stable[one.rows].sum(), -len(one.rows), -one.face))
    for branch in found:
        which = f" ({branch.rank} of {branch.among})" * (branch.among > 1)
        responses.append(response := Response(table, branch))
        states = [given.model.states[k] for k in response.states]
        names += [f"{state} at {table.names[branch.face]}{which}" for state in states]

    def by_draw(arrays: Iterable[Floats]) -> Floats:
        found, start = np.full((given.count, len(names)), np.nan), 0
        for one, array in zip(responses, arrays, strict=True):
            found[one.cases, start : (start := start + len(one.states))] = array
        return found

    def elasticities(below: Setting, above: Setting) -> Floats:
        fields = given.field(below), given.field(above)
        return by_draw(one(*fields) for one in responses)

    if names:
        values = by_draw(one.values for one in responses)
        yield Quantities("equilibrium", names, given.in_equations, values, elasticities)


def _quantities(given: Perturbations, equilibria: bool, notes: list[str]) -> list[Quantities]:
    """R0, the derived ones, and the equilibria. A note says why any is left out."""
    derived = [one.name for one in given.study.parameters if one.role == "derived"]
    parts = [(R0, _reproduction(given))] if given.model.infected else []
    parts += [(name, _derived(given, name)) for name in derived]
    parts += [("the equilibria", _equilibria(given, notes))] if equilibria else []
    found: list[Quantities] = []
    refused: dict[str, list[str]] = {}
    for name, part in parts:
        try:
            found += part
        except InputError as error:
            refused.setdefault(str(error), []).append(name)
    for why, names in refused.items():
        _warn(f"Left out: {listed(names)}. {why}", notes, bool(found))
    return found


def _warn(text: str, notes: list[str], is_shown: bool = True) -> None:
    notes.append(text)
    if is_shown:
        warnings.warn(text, FracinferWarning, stacklevel=5)


def sensitivity_of(
    study: CheckedStudy, draws: xr.Dataset, group: str | None = None, equilibria: bool = True
) -> xr.Dataset:
    """See `Fit.sensitivity`."""
    given, notes = Perturbations(study, draws, group), list[str]()
    if not (parts := _quantities(given, equilibria, notes)):
        reason = " ".join(notes) or (
            "The model declares no infections"
            + ", and has no equilibrium with a positive state" * equilibria
            + "."
        )
        raise InputError(
            f"There is nothing to give elasticities of. {reason} A quantity of your own can go "
            "under [derived]."
        )
    used = [given.sources(part.uses) for part in parts]
    parameters = [
        name
        for name, one in given.parameters.items()
        if one.role != "derived" and name in given.base and name in set().union(*used)
        if not one.key.startswith("functions.")
    ]
    values = np.concatenate([part.values for part in parts], axis=1)
    if (size := values.size * len(parameters)) > MAX_NUMBERS:
        raise InputError(
            f"Draws times quantities times parameters come to {size:,}; the limit is "
            f"{MAX_NUMBERS:,}. Pass equilibria=False, or fit with fewer draws."
        )
    found = np.zeros((*values.shape, len(parameters)))
    blocks = np.split(found, np.cumsum([len(part.names) for part in parts])[:-1], axis=1)
    for k, name in enumerate(parameters):
        below, above = given.scaled(name, 1 - STEP), given.scaled(name, 1 + STEP)
        for part, sources, block in zip(parts, used, blocks, strict=True):
            if name in sources:
                block[..., k] = np.nan
                with suppress(InputError):  # the equations are not defined on one side
                    block[..., k] = part.elasticities(below, above)
    is_defined = np.isfinite(values) & (values != 0)
    found[~is_defined] = np.nan
    if (is_lost := np.isnan(found[is_defined]).any(axis=0)).any():
        notes.append(
            f"Some elasticities by {listed(np.array(parameters)[is_lost], 8)} are NaN: the "
            "quantity has no derivative there, as at a bifurcation or at the end of a range."
        )
    found[np.abs(found) < _ROUNDING] = 0
    shape = tuple(draws.sizes[dim] for dim in DIMS)
    variables = {
        "elasticity": ((*DIMS, "quantity", "parameter"), found.reshape(*shape, *found.shape[1:])),
        "value": ((*DIMS, "quantity"), values.reshape(*shape, -1)),
    }
    coords = {dim: draws[dim].values for dim in DIMS} | {
        "quantity": [name for part in parts for name in part.names],
        "kind": ("quantity", [part.kind for part in parts for _ in part.names]),
        "parameter": np.array(parameters, str),
    }
    if study.outcomes:
        notes.append(f"For the outcomes {listed(study.outcomes, 8)}, compare scenarios instead.")
    for dim in ("quantity", "parameter") if study.raw.get("labels") else ():
        coords[f"{dim}_label"] = dim, [study.label(name) for name in coords[dim]]
    return xr.Dataset(variables, coords, {"notes": " ".join(notes)})


def elasticity_table(result: xr.Dataset) -> pd.DataFrame:
    """The median and 95% interval of each elasticity that is not always zero, largest first.

    ``share`` is that of the draws in which it has a value.
    """
    rows, elasticities = [], result["elasticity"].transpose("quantity", "parameter", ...)
    for quantity, block in zip(result["quantity"].values, elasticities.values, strict=True):
        own: list[list[Any]] = []
        for parameter, draws in zip(result["parameter"].values, block, strict=True):
            if (np.abs(known := draws[np.isfinite(draws)]) > _NEGLIGIBLE).any():
                low, middle, high = np.quantile(known, [INTERVAL[0], 0.5, INTERVAL[1]])
                own.append(
                    [str(quantity), str(parameter), middle, low, high, known.size / draws.size]
                )
        rows += sorted(own, key=lambda row: -round(abs(row[2]), 6))
    return pd.DataFrame(rows, columns=["quantity", "parameter", "50%", "2.5%", "97.5%", "share"])
