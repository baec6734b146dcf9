"""Existence and stability of the equilibria as probabilities, over prior or posterior draws."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from fracinfer.dynamics.equilibria.equilibrium_table import EquilibriumTable, tabulate_equilibria
from fracinfer.dynamics.equilibria.reproduction import reproduction_numbers
from fracinfer.dynamics.long_run.shares import check_long_run, long_run
from fracinfer.dynamics.probabilities.draws import DIMS, Draws
from fracinfer.equations.model import Model
from fracinfer.errors import FracinferWarning

QUANTILES = (0.05, 0.5, 0.95)


def stability(
    model: Model,
    draws: xr.Dataset,
    params: Mapping[str, float] | None = None,
    q: float | Mapping[str, float] | None = None,
    *,
    initial: Mapping[str, float] | None = None,
    horizon: float | None = None,
    simulations: int = 100,
) -> xr.Dataset:
    """Find every equilibrium for each draw, and give the share of draws in which it is stable.

    Args:
        model: A model that does not depend on ``t`` or on inputs.
        draws: With dimensions chain and draw. Each parameter goes by its name, the order is ``q``
            or ``q_<state>``, and an initial state is ``<state>_0``.
        params: The parameters that the draws lack.
        q: The order, or the states' orders, that the draws lack.
        initial: The initial states that the draws lack. Only the simulation needs them.
        horizon: How long to simulate, to see which equilibrium is approached. By default
            nothing is simulated.
        simulations: How many of the draws to simulate, evenly spaced among them.

    Returns:
        A Dataset in which equilibria are matched by ``face``. It holds ``p_exists`` and
        ``p_stable`` for each face, the scalars ``p_multistable`` and ``p_none_stable``, and the
        further variables that docs/stability.md lists.
    """
    given = Draws(model, draws, params, q)
    check_long_run(horizon, simulations)
    needs_start = horizon is not None or initial is not None or given.has_initial()
    starts = given.initial(initial) if needs_start else None
    table = tabulate_equilibria(given.field)

    variables = _probabilities(table, given.shape) | _locations(table, given.shape)
    if starts is not None:
        variables |= _r0_at_start(table, starts, given.shape)
        if horizon is not None:
            variables |= long_run(table, starts, horizon, simulations)
    lags = [lag.text for lag in given.field.folded.lags]
    faces = {"face": np.array(table.names, str), "label": ("face", np.array(table.labels, str))}
    coords = {**given.coords, **faces, "state": list(model.states), "quantile": list(QUANTILES)}
    attrs = {"notes": " ".join(table.notes)} | ({} if horizon is None else {"horizon": horizon})
    result = xr.Dataset(variables, coords, attrs | ({"lags": ", ".join(lags)} if lags else {}))
    if (unexplained := ~table.complete & ~table.count(table.dimension > 0).any(axis=1)).any():
        warnings.warn(
            f"In {unexplained.sum():,} of {given.count:,} draws the search may have missed an "
            f"equilibrium; the probabilities count those found. {result.attrs['notes']}",
            FracinferWarning,
            stacklevel=2,
        )
    return result


def _probabilities(table: EquilibriumTable, shape: tuple[int, ...]) -> dict[str, Any]:
    counts, stable = table.count(table.dimension == 0), table.count(table.stable)
    continuum, undecided = table.count(table.dimension > 0) > 0, table.undecided_cases()
    memory = table.count(table.stable & (table.critical_order < 1 - 1e-9)) > 0
    by_face = (*shape, len(table.faces))
    return {
        "p_exists": ("face", ((counts > 0) | continuum).mean(axis=0)),
        "p_stable": ("face", (stable > 0).mean(axis=0)),
        "p_stable_by_memory": (
            "face",
            memory.mean(axis=0) * (np.nan if table.field.lags.size else 1),
        ),
        "p_undecided_by_face": ("face", (table.count(table.verdict == "undecided") > 0).mean(0)),
        "p_continuum": ("face", continuum.mean(axis=0)),
        "p_multistable": (stable.sum(axis=1) > 1).mean(),
        "p_none_stable": (~stable.any(axis=1) & ~undecided).mean(),
        "p_undecided": undecided.mean(),
        "p_complete": table.complete.mean(),
        "n_equilibria": ((*DIMS, "face"), counts.reshape(by_face)),
        "n_stable": ((*DIMS, "face"), stable.reshape(by_face)),
        "undecided": (DIMS, undecided.reshape(shape)),
        "complete": (DIMS, table.complete.reshape(shape)),
    }


def _locations(table: EquilibriumTable, shape: tuple[int, ...]) -> dict[str, Any]:
    """Where each face's equilibrium lies: the stable one of several, or else the first."""
    rows = np.flatnonzero(table.dimension == 0)
    rows = rows[np.argsort(~table.stable[rows], kind="stable")]
    slot = table.case[rows] * len(table.faces) + table.face[rows]
    rows = rows[np.unique(slot, return_index=True)[1]]

    variables: dict[str, Any] = {}
    columns = {"location": table.points, "critical_order": table.critical_order, "r0": table.r0}
    if table.field.lags.shape[1] == 1:
        columns["critical_delay"] = table.critical_delay
        variables |= _with_interval("lag", table.field.lags[:, 0], (), shape)
    for name, column in columns.items():
        by_face = np.full((table.field.cases, len(table.faces), *column.shape[1:]), np.nan)
        by_face[table.case[rows], table.face[rows]] = column[rows]
        variables |= _with_interval(name, by_face, ("face", "state")[: column.ndim], shape)
    return variables


def _r0_at_start(
    table: EquilibriumTable, starts: np.ndarray, shape: tuple[int, ...]
) -> dict[str, Any]:
    """R0 at the initial state without its infected, for a continuum of equilibria as in SIR."""
    field, cases = table.field, np.arange(table.field.cases)
    if not field.folded.infected or not table.dimension.any():
        return {}
    points = starts.copy()
    points[:, field.folded.infected] = 0
    numbers = np.where(
        field.at_rest(points, cases), reproduction_numbers(field, points, cases), np.nan
    )
    return {} if np.isnan(numbers).all() else _with_interval("r0_at_start", numbers, (), shape)


def _with_interval(
    name: str, table: np.ndarray, dims: tuple[str, ...], shape: tuple[int, ...]
) -> dict[str, Any]:
    """The values for each draw, and their quantiles over the draws that have one."""
    quantiles = np.full((len(QUANTILES), *table.shape[1:]), np.nan)
    known = ~np.isnan(table).all(axis=0)
    if known.any():
        method: Any = "nearest" if np.isinf(table).any() else "linear"
        quantiles[:, known] = np.nanquantile(table[:, known], QUANTILES, axis=0, method=method)
    return {
        name: ((*DIMS, *dims), table.reshape(*shape, *table.shape[1:])),
        f"{name}_interval": (("quantile", *dims), quantiles),
    }
