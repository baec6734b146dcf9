"""Read a study's latent paths: its ``[process_noise.STATE]`` tables, and each ``drift``."""

import math
from collections.abc import Mapping
from typing import Any, TypeVar

from fracinfer.equations.latent import Drift, LatentPath, ProcessNoise
from fracinfer.equations.model import Model, plain_model
from fracinfer.errors import InputError, suggestion
from fracinfer.inference.model.unknowns.parameter import Parameter
from fracinfer.study.config.mistakes import Mistakes
from fracinfer.study.config.schema import ByGroupTable, ProcessNoiseTable
from fracinfer.study.config.tables.linking import Scope
from fracinfer.study.config.tables.parameters import read_given, require_positive

Kind = TypeVar("Kind", bound=LatentPath)
Read = list[tuple[Kind, Parameter]]  # each path, still without knots, and its sd


def read_process_noise(given: Any, scope: Scope | None, mistakes: Mistakes) -> Read[ProcessNoise]:
    """Read ``[process_noise]``. ``scope`` is None if the model has a mistake."""
    found = []
    for state, entry in mistakes.table(given, "process_noise").items():
        key = f"process_noise.{state}"
        if scope is not None and state not in scope.states:
            mistakes.add(key, f"the model has no such state. {suggestion(state, scope.states)}")
        elif (table := mistakes.section(ProcessNoiseTable, entry, key)) is not None and scope:
            spacing = table.spacing or math.nan
            text = state if table.scale is None else table.scale
            with mistakes.under(f"{key}.scale"):
                scale = scope.parse(text, "The scale").expression
                path = ProcessNoise(state, key, spacing, scale=scale, scale_text=text)
                found += _with_sd(path, table.sigma, f"{key}.sigma", mistakes)
    return found


def read_drifts(parameters: Any, model: Model | None, mistakes: Mistakes) -> Read[Drift]:
    found, of_memory = [], () if model is None else plain_model(model).derivative.parameters
    for name, entry in mistakes.table(parameters, "parameters").items():
        key = f"parameters.{name}"
        table = mistakes.section(ByGroupTable, entry, key) if isinstance(entry, Mapping) else None
        if table is None or table.drift is None:
            continue
        if name in of_memory:
            mistakes.add(key, "it defines the derivative itself, so it cannot drift. Remove drift.")
        elif table.prior == 0:
            mistakes.add(key, "drift multiplies the value by a factor, so it cannot start at 0.")
        path = Drift(name, key, table.spacing or math.nan)
        found += _with_sd(path, table.drift, f"{key}.drift", mistakes)
    return found


def _with_sd(path: Kind, given: Any, key: str, mistakes: Mistakes) -> Read[Kind]:
    with mistakes.under(key):
        if given is None:
            raise InputError('is missing. Give a prior such as "HalfNormal(0.2)", or a number.')
        require_positive(sd := read_given(given), "a standard deviation")
        return [(path, Parameter(path.sd_name, key, "process", sd))]
    return []
