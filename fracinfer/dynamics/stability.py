"""Existence and stability of the equilibria as probabilities, over prior or posterior draws."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from fracinfer.dynamics.census import Census, take_census
from fracinfer.dynamics.draws import DIMS, Draws
from fracinfer.dynamics.long_run import check_long_run, long_run
from fracinfer.dynamics.reproduction import reproduction_numbers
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
    census = take_census(given.field)

    variables = _probabilities(census, given.shape) | _places(census, given.shape)
    if starts is not None:
        variables |= _invasion(census, starts, given.shape)
        if horizon is not None:
            variables |= long_run(census, starts, horizon, simulations)
    result = xr.Dataset(
        variables,
        {
            **given.coords,
            "face": np.array(census.names, str),
            "label": ("face", np.array(census.labels, str)),
            "state": list(model.states),
            "quantile": list(QUANTILES),
        },
        {"notes": " ".join(census.notes)} | ({} if horizon is None else {"horizon": horizon}),
    )
    if (unexplained := ~census.complete & ~census.count(census.dimension > 0).any(axis=1)).any():
        warnings.warn(
            f"In {unexplained.sum():,} of {given.count:,} draws the search may have missed an "
            f"equilibrium; the probabilities count those found. {result.attrs['notes']}",
            FracinferWarning,
            stacklevel=2,
        )
    return result


def _probabilities(census: Census, shape: tuple[int, ...]) -> dict[str, Any]:
    counts, stable = census.count(census.dimension == 0), census.count(census.stable)
    continuum, undecided = census.count(census.dimension > 0) > 0, census.open_cases()
    memory = census.count(census.stable & (census.critical_order < 1 - 1e-9)) > 0
    by_face = (*shape, len(census.faces))
    return {
        "p_exists": ("face", ((counts > 0) | continuum).mean(axis=0)),
        "p_stable": ("face", (stable > 0).mean(axis=0)),
        "p_stable_by_memory": ("face", memory.mean(axis=0)),
        "p_undecided_by_face": ("face", (census.count(census.verdict == "undecided") > 0).mean(0)),
        "p_continuum": ("face", continuum.mean(axis=0)),
        "p_multistable": (stable.sum(axis=1) > 1).mean(),
        "p_none_stable": (~stable.any(axis=1) & ~undecided).mean(),
        "p_undecided": undecided.mean(),
        "p_complete": census.complete.mean(),
        "n_equilibria": ((*DIMS, "face"), counts.reshape(by_face)),
        "n_stable": ((*DIMS, "face"), stable.reshape(by_face)),
        "undecided": (DIMS, undecided.reshape(shape)),
        "complete": (DIMS, census.complete.reshape(shape)),
    }


def _places(census: Census, shape: tuple[int, ...]) -> dict[str, Any]:
    """Of several equilibria on a face, the stable one is described; failing that, the first."""
    rows = np.flatnonzero(census.dimension == 0)
    rows = rows[np.argsort(~census.stable[rows], kind="stable")]
    slot = census.case[rows] * len(census.faces) + census.face[rows]
    rows = rows[np.unique(slot, return_index=True)[1]]

    variables: dict[str, Any] = {}
    columns = {"location": census.points, "critical_order": census.critical_order, "r0": census.r0}
    for name, column in columns.items():
        table = np.full((census.field.cases, len(census.faces), *column.shape[1:]), np.nan)
        table[census.case[rows], census.face[rows]] = column[rows]
        variables |= _with_interval(name, table, ("face", "state")[: column.ndim], shape)
    return variables


def _invasion(census: Census, starts: np.ndarray, shape: tuple[int, ...]) -> dict[str, Any]:
    """Where equilibria form a continuum, as in SIR, the start says at which one R0 is wanted."""
    field, cases = census.field, np.arange(census.field.cases)
    if not field.folded.infected or not census.dimension.any():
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
        quantiles[:, known] = np.nanquantile(table[:, known], QUANTILES, axis=0)
    return {
        name: ((*DIMS, *dims), table.reshape(*shape, *table.shape[1:])),
        f"{name}_interval": (("quantile", *dims), quantiles),
    }
